"""Evenings and restatements: beside bare writes, beside fewer indices, and beside less history."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from bench import bare, synthetic
from bench.desk import Desk, Evening
from bench.plan import Plan
from bench.timing import Ratio, closebell, in_turns, timed
from engine.corrections.approvals import submit
from engine.corrections.facts import corrected_file
from engine.corrections.proposal import Proposal
from engine.workspace import Workspace
from publishers.folder import FolderPublisher

_MOST_BYTES = 2e9
_DAYS_AGO = 3


def at_scale(plan: Plan) -> Iterator[Ratio]:
    start, fewer = synthetic.CALENDAR.before(synthetic.LAST_STORED), max(1, plan.indices // 10)
    large = Desk(plan.folder / "large", plan.indices, start)
    small = Desk(plan.folder / "small", fewer, start)
    twin = Path(shutil.copy(large.database, plan.folder / "twin.db"))
    evenings, bare_seconds, small_evenings = [], [], []
    for _ in range(plan.repeats):
        evenings.append(large.evening())
        bare_seconds.append(_bare_evening(large, evenings[-1], twin))
        small_evenings.append(small.evening())
    closebell(small.root, "verify")

    peak = max(each.peak_bytes for each in evenings)
    memory = f"{peak / 1e9:.2f} GB at most; under 2: {'met' if peak < _MOST_BYTES else 'MISSED'}"
    work, seconds = f"an evening of {plan.indices:,} baskets", [e.seconds for e in evenings]
    yield Ratio(work, "bare inserts and writes", seconds, bare_seconds, 4, memory)
    beside = f"{fewer:,} baskets"
    yield Ratio("the same evening", beside, seconds, [e.seconds for e in small_evenings], 11)
    # The wait is the same at any size, so it flatters the row above.
    working = ([e.working_seconds for e in each] for each in (evenings, small_evenings))
    yield Ratio("the same, less the inbox's wait", beside, next(working), next(working), 11)


def with_history(plan: Plan) -> Iterator[Ratio]:
    old = Desk(plan.folder / "old", plan.old_indices, synthetic.years_back(plan.years))
    young = Desk(plan.folder / "young", plan.old_indices, synthetic.years_back(1))
    stored = f"{plan.old_indices} baskets with {plan.years} years stored"
    times = in_turns(
        plan.repeats, lambda: old.evening().working_seconds, lambda: young.evening().working_seconds
    )
    yield Ratio(f"an evening of {stored}", "1 year", *times, 1.2)

    errors = iter(range(1, 2 * plan.repeats + 1))
    times = in_turns(plan.repeats, *(partial(_restate, each, errors) for each in (old, young)))
    closebell(young.root, "verify")
    yield Ratio(f"restating a price in {stored}", "1 year", *times, 1.2)


def _bare_evening(desk: Desk, evening: Evening, twin: Path) -> float:
    rows, parcels = desk.rows_of(evening), desk.files_of(evening, twin.with_suffix(""))
    for folder in {path.parent for files in parcels for path in files}:
        folder.mkdir(parents=True, exist_ok=True)
    os.sync()
    threads = FolderPublisher.default_connections
    return timed(bare.insert, twin, rows) + timed(bare.write, parcels, threads)


def _restate(desk: Desk, errors: Iterator[int]) -> float:
    """In this process, since the time to start a command would hide any growth."""
    day = synthetic.CALENDAR.before(desk.day, _DAYS_AGO)
    corrected = synthetic.prices(day, day, 1) + next(errors)
    path = synthetic.write_series(corrected, desk.root / "corrected.csv")

    def restate() -> None:
        workspace = Workspace.open(desk.root)
        with closing(workspace.store):
            change, _ = corrected_file(workspace, path)
            if not submit(workspace, Proposal(change, "a benchmark"), None).effect.indices:
                raise SystemExit("the corrected price changed no level")

    os.sync()
    return timed(restate)
