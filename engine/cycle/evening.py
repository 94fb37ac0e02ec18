"""The live pass: advance whatever is due now, publish it, and alert on what is not right."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from sqlalchemy import select

from engine.alerts.cutoffs import missed_cutoff
from engine.alerts.ledger import raise_alerts
from engine.cycle.advance import Done, Pace, Progress, advance, close_abandoned_days, record
from engine.cycle.calculation import show_components
from engine.cycle.catalog import Catalog
from engine.cycle.index import Index
from engine.cycle.market import Market, stored_market
from engine.cycle.phases import Move, Path, Phase, read_open_days, record_paths
from engine.cycle.trouble import report_trouble
from engine.delivery.outbox import Outbox
from engine.store.journal import Transaction
from engine.store.outcomes import Outcome, Result, heads, outcome_before
from engine.store.tables import publications
from publishers.publication import Status

# An index that has never published stores what is older than this as history.
_OLDEST_FIRST_PUBLICATION = timedelta(30)


@dataclass(frozen=True)
class Evening:
    catalog: Catalog
    outbox: Outbox
    watching_since: datetime
    inputs_seen_at: datetime

    def advance(self, txn: Transaction) -> Progress:
        now, indices = txn.at, list(self.catalog.indices.values())
        today = now.date()
        market = stored_market(txn.db, self.catalog.reference, today - timedelta(2), today)
        show_components(market, indices)
        components = {name for index in indices for name in index.components}
        pace = Pace(
            self.inputs_seen_at,
            lambda index, day: index.version_on(day).opens_at(day) <= now,
            self.watching_since,
        )
        last: Mapping[str, Outcome] = heads(txn.db)
        progress = Progress()
        for index in indices:
            is_component = index.id in components
            for each in advance(index, last.get(index.id), market, pace, is_component=is_component):
                if isinstance(each, Done):
                    progress.done.append(each)
                else:
                    progress.blocked.append(each)

        self._finalise(txn)
        live = [done for done in progress.done if not self._is_history(txn, done)]
        statuses = {
            id(done): _status(done.index, done.close.outcome, now)
            for done in live
            if done.index.version_on(done.close.outcome.day).definition.publish
        }
        record(txn, progress, lambda done: _ENDINGS[statuses.get(id(done))])
        close_abandoned_days(txn, market, indices)
        self.outbox.enqueue(
            txn,
            [
                self.outbox.announcer.day(
                    done.index, done.close.outcome, done.previous, status, now
                )
                for done in live
                if (status := statuses.get(id(done)))
            ],
        )
        report_trouble(txn, live, progress.blocked)
        late = (
            missed_cutoff(done.index, day, "the day was published after it")
            for done in live
            if id(done) in statuses
            and now > done.index.version_on(day := done.close.outcome.day).cutoff_at(day)
        )
        raise_alerts(txn, late)
        if not progress.blocked:
            progress.quiet_until = min(self._next_moments(txn, market), default=None)
        return progress

    def _next_moments(self, txn: Transaction, market: Market) -> Iterator[datetime]:
        indices = self.catalog.indices
        for index_id, day in market.next_day_of.items():
            if not market.rulings.terminated(index_id, day):
                yield indices[index_id].version_on(day).opens_at(day)
        for index_id, day in read_open_days(txn.db):
            if index_id in indices and (final := indices[index_id].version_on(day).final_at(day)):
                yield final

    def _is_history(self, txn: Transaction, done: Done) -> bool:
        if txn.at.date() - done.close.outcome.day <= _OLDEST_FIRST_PUBLICATION:
            return False
        published = select(publications.c.id).where(publications.c.index_id == done.index.id)
        return txn.db.scalar(published.limit(1)) is None

    def _finalise(self, txn: Transaction) -> None:
        paths, finals = [], []
        for each in read_open_days(txn.db).values():
            index = self.catalog.indices.get(each.index_id)
            if index is None or each.phase is not Phase.INDICATIVE:
                continue
            if (final_at := index.version_on(each.day).final_at(each.day)) and txn.at < final_at:
                continue
            move = Move(Phase.FINAL, "the time for routine updates has passed")
            paths.append(Path(index.id, each.day, each.phase, [move]))
            if outcome := _outcome_on(txn, index, each.day):
                previous = outcome_before(txn.db, index.id, each.day)
                finals.append(
                    self.outbox.announcer.day(index, outcome, previous, Status.FINAL, txn.at)
                )
        record_paths(txn, paths)
        self.outbox.enqueue(txn, sorted(finals, key=lambda each: each.publication.day))


_ENDINGS = {
    Status.INDICATIVE: Move(Phase.INDICATIVE, "published"),
    Status.FINAL: Move(Phase.FINAL, "published"),
    None: Move(Phase.STORED, "not for publication"),
}


def _status(index: Index, outcome: Outcome, now: datetime) -> Status:
    final_at = index.version_on(outcome.day).final_at(outcome.day)
    is_open = outcome.result is Result.POSTED and final_at is not None and now < final_at
    return Status.INDICATIVE if is_open else Status.FINAL


def _outcome_on(txn: Transaction, index: Index, day: date) -> Outcome | None:
    return outcome_before(txn.db, index.id, day + timedelta(1))
