"""A backfill in memory, to see where a real one would stop and what the day after needs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date, datetime

from sqlalchemy import Connection

from engine.cycle.advance import Done, Pace, Progress, advance
from engine.cycle.calculation import Close, Day, stored_close
from engine.cycle.catalog import Catalog
from engine.cycle.checks import review
from engine.cycle.index import Index
from engine.cycle.market import Market, StoreSource
from engine.cycle.readiness import Blocked, Waiting
from engine.cycle.stretch import open_market
from engine.intake.doctor.symptom import Gravity, Symptom, some_of
from engine.store.outcomes import heads
from engine.words import counted
from rules.step import EventKind, Hold


def trial_backfill(
    db: Connection,
    catalog: Catalog,
    indices: Sequence[Index],
    last_days: Mapping[str, date | None],
    now: datetime,
) -> Iterator[Symptom]:
    """`indices` has each after its components."""
    if not indices:
        return
    _number_unstored_versions(catalog)
    targets = _targets(indices, last_days)
    market = open_market(StoreSource(db), catalog, targets, max(targets.values()))
    components, stored = {name for each in indices for name in each.components}, heads(db)
    pace = Pace(
        now,
        lambda index, day: day <= targets[index.id],
        review=lambda day, close: review(day, close, holds=False),
    )
    for index in map(catalog.get, targets):
        head, progress = stored.get(index.id), Progress()
        progress.take(advance(index, head, market, pace, is_component=index.id in components))
        yield from _days_calculated(index.id, progress.done)
        if progress.blocked:
            yield _stop(progress.blocked[0])
        elif progress.done:
            yield _next_day(index, progress.done[-1].close, market, now)
        else:
            yield _next_day(index, stored_close(index, head) if head else None, market, now)


def _number_unstored_versions(catalog: Catalog) -> None:
    """The market knows an index's components by its definition's id, so no two may share one."""
    for number, index in enumerate(list(catalog.indices.values()), 1):
        if not index.latest.id:
            versions = [*index.versions[:-1], replace(index.latest, id=-number)]
            catalog.indices[index.id] = Index(index.id, versions)


def _targets(indices: Sequence[Index], last_days: Mapping[str, date | None]) -> dict[str, date]:
    """With no data, an index still tries its start date. A component goes as far as its holder."""
    targets = {
        each.id: last_days[each.id] or each.latest.definition.start_date or date(2000, 1, 1)
        for each in indices
    }
    for index in reversed(indices):
        for name in index.components:
            targets[name] = max(targets[name], targets[index.id])
    return targets


def _days_calculated(index_id: str, days: Sequence[Done]) -> Iterator[Symptom]:
    if not days:
        return
    outcomes = [each.close.outcome for each in days]
    span = f"from {outcomes[0].day} to {outcomes[-1].day}"
    yield Symptom(
        index_id, Gravity.NOTE, f"a backfill would add {counted(len(days), 'day')}, {span}"
    )
    troubles = {
        "not be posted": [f"{x.day} ({x.reason})" for x in outcomes if x.level is None],
        "be disrupted": [
            f"{each.close.outcome.day} ({causes[0]})"
            for each in days
            if each.close.outcome.level is not None and (causes := _disruptions(each.close))
        ],
        "fail a check": [f"{x.close.outcome.day} ({x.doubts[0]})" for x in days if x.doubts],
    }
    for what, found in troubles.items():
        if found:
            told = f"{counted(len(found), 'day')} would {what}: {some_of(found)}"
            yield Symptom(index_id, Gravity.WARNING, told)


def _disruptions(close: Close) -> list[str]:
    return [
        f"{each.subject}: {each.detail}"
        for each in close.events
        if each.kind is EventKind.DISRUPTION and not each.routine
    ]


def _stop(blocked: Blocked) -> Symptom:
    where = f"at {blocked.day}" if blocked.day else "before its start"
    gravity = Gravity.WARNING if isinstance(blocked.why, Waiting) else Gravity.PROBLEM
    return Symptom(blocked.index.id, gravity, f"it would stop {where}: {blocked.why}")


def _next_day(index: Index, last: Close | None, market: Market, now: datetime) -> Symptom:
    on = market.next_day_of[index.id]
    if market.rulings.terminated(index.id, on):
        return Symptom(index.id, Gravity.NOTE, "it has ended")
    try:
        day = Day(index, on, last, market)
        own = [x.instrument for x in day.needs() if x.instrument not in index.components]
        lacking = [each for each in own if day.new_view().quote(each) is None]
    except Hold as why:
        return Symptom(index.id, Gravity.PROBLEM, f"it would stop at {on}: {why}")
    deadline = day.version.deadline_at(on)
    wants = f"still needs {', '.join(lacking)}" if lacking else "lacks no input of its own"
    is_late = bool(lacking) and deadline < now
    told = f"its next day, {on}, {wants} ({'was ' * is_late}due {deadline:%Y-%m-%d %H:%M %Z})"
    return Symptom(index.id, Gravity.WARNING if is_late else Gravity.NOTE, told)
