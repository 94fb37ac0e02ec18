"""Calculates and stores history. It delivers nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import islice

from sqlalchemy import Connection

from engine.cycle.advance import Done, Pace, Progress, advance, close_abandoned_days, record
from engine.cycle.calculation import show_components
from engine.cycle.catalog import load_catalog, store_new_definitions
from engine.cycle.index import Index
from engine.cycle.market import Market, StoreSource
from engine.cycle.phases import Move, Phase
from engine.cycle.readiness import Blocked
from engine.cycle.rulings import read_rulings
from engine.errors import UserError
from engine.store.heartbeats import last_heartbeat
from engine.store.outcomes import heads, outcome_before
from engine.workspace import Workspace

# Each commit keeps what is done, and gives a running daemon its turn at the database.
_DAYS_PER_COMMIT = 2500
_STORED = Move(Phase.STORED, "backfilled")


@dataclass
class Report:
    index_id: str
    posted: int = 0
    not_posted: int = 0
    last_day: date | None = None
    blocked: Blocked | None = None
    warnings: list[str] = field(default_factory=list)


def backfill(
    workspace: Workspace,
    index_ids: Sequence[str],
    to: date,
    on_progress: Callable[[Report], None] = lambda report: None,
) -> list[Report]:
    """The named indices, or all, with their components. `on_progress` follows each commit."""
    run = _Run(workspace, index_ids, to)
    reports = []
    for index_id in run.order:
        reports.append(report := Report(index_id))
        while run.next_stretch(report):
            on_progress(report)
        on_progress(report)
    return reports


class _Run:
    def __init__(self, workspace: Workspace, index_ids: Sequence[str], to: date) -> None:
        self._workspace = workspace
        self._to = to
        self._now = datetime.now(UTC)
        self._seen_entry = -1
        self._next_day_of: dict[str, date] = {}
        with workspace.store.read() as db:
            catalog = load_catalog(db, workspace.indices)
            beat = last_heartbeat(db)
        self._daemon_time = beat.at if beat and beat.is_alive else None
        wanted = catalog.with_components(index_ids or catalog.indices)
        self.order = [index.id for index in wanted]
        if problems := [
            cause for name, cause in catalog.problems.items() if not index_ids or name in self.order
        ]:
            raise UserError(*problems)
        if not wanted:
            raise UserError("this workspace has no index yet: run `closebell add ID`")
        self._components = {name for index in wanted for name in index.components}
        self._catalog = catalog

    def next_stretch(self, report: Report) -> bool:
        """Calculate and commit some days of one index. Returns whether there may be more."""
        with self._workspace.write("backfill") as txn:
            # What is in memory holds only while nobody else has written to the record.
            if txn.entry - 1 != self._seen_entry:
                self._catalog = load_catalog(txn.db, self._workspace.indices)
                store_new_definitions(txn, self._catalog)
                self._open_market(txn.db)
            self._source.db = txn.db
            index = self._catalog.get(report.index_id)
            head = outcome_before(txn.db, index.id)
            pace = Pace(self._now, self._is_due)
            days = advance(
                index, head, self._market, pace, is_component=index.id in self._components
            )
            progress = Progress()
            for each in islice(days, _DAYS_PER_COMMIT):
                if isinstance(each, Done):
                    progress.done.append(each)
                else:
                    progress.blocked.append(each)
                    report.blocked = each
            record(txn, progress, lambda done: _STORED)
            more = len(progress.done) == _DAYS_PER_COMMIT
            if not more:
                close_abandoned_days(txn, self._market, [index])
        self._seen_entry = txn.last_entry
        outcomes = [done.close.outcome for done in progress.done]
        report.posted += sum(each.level is not None for each in outcomes)
        report.not_posted += sum(each.level is None for each in outcomes)
        report.last_day = outcomes[-1].day if outcomes else head.day if head else None
        return more

    def _open_market(self, db: Connection) -> None:
        last_days = {name: head.day for name, head in heads(db).items()}
        starts = (
            last_days.get(name) or self._catalog.get(name).latest.definition.start_date
            for name in self.order
        )
        first = min(self._to, *(start or date(2000, 1, 1) for start in starts))
        self._source = StoreSource(db)
        self._market = Market(
            self._source, self._catalog.reference, read_rulings(db), first - timedelta(7), self._to
        )
        self._market.next_day_of = self._next_day_of
        show_components(self._market, self._catalog.indices.values())

    def _is_due(self, index: Index, day: date) -> bool:
        if day > self._to:
            return False
        if self._daemon_time and index.version_on(day).cutoff_at(day) > self._daemon_time:
            return False  # the daemon must still publish it, and a stored day is never delivered
        return self._workspace.settings.rehearsal or day <= self._now.date()
