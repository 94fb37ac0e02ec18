"""Twenty years of one basket, beside bt."""

import io
import shutil
import sys
import tomllib
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from bench import synthetic
from bench.plan import Plan
from bench.timing import Ratio, closebell, in_turns, run, timed

_SIZES = (7, 24)
# We round each day's level to eight decimals, and bt does not.
_AGREEMENT = 1e-8


def in_memory(plan: Plan) -> Iterator[Ratio]:
    from bench.peer import levels_by_bt
    from engine.api import calculate

    def our_levels(definition: str, prices: pd.DataFrame) -> "pd.Series[float]":
        return calculate(tomllib.loads(definition), series=prices).levels["level"]

    for size in _SIZES:
        prices, definition = _case(size, plan.years)
        note = _agreement(our_levels(definition, prices), levels_by_bt(prices))
        ours = partial(timed, our_levels, definition, prices)
        times = in_turns(plan.repeats, ours, partial(timed, levels_by_bt, prices))
        yield Ratio(f"{plan.years} years of {size} components, in memory", "bt", *times, 0.2, note)


def backfilled(plan: Plan) -> Iterator[Ratio]:
    for size in _SIZES:
        prices, definition = _case(size, plan.years)
        loaded = synthetic.loaded_workspace(plan.folder / f"of{size}", prices, iter([definition]))
        copy, given, found = (loaded.with_suffix(each) for each in (".copy", ".in", ".out"))
        prices.to_csv(given)
        theirs = partial(timed, run, sys.executable, "-m", "bench.peer", given, found)
        times = in_turns(plan.repeats, partial(_backfill_a_copy, loaded, copy), theirs)
        stored = pd.read_csv(io.StringIO(closebell(copy, "levels", "B00000", "--csv")), index_col=0)
        note = _agreement(stored["level"], pd.read_csv(found, index_col=0).iloc[:, 0])
        work = f"`backfill` of {plan.years} years of {size} components"
        yield Ratio(work, "a process that runs bt", *times, 0.5, note)


def with_workers(plan: Plan) -> Iterator[Ratio]:
    prices, count = synthetic.prices(synthetic.years_back(plan.years), synthetic.LAST_STORED), 32
    loaded = plan.folder / "workers"
    synthetic.loaded_workspace(loaded, prices, synthetic.variants(prices, count))
    copy, workers = loaded.with_suffix(".copy"), ("--workers", "2")
    serial = partial(_backfill_a_copy, loaded, copy)
    times = in_turns(plan.repeats, partial(serial, *workers), serial)
    yield Ratio(f"`backfill --workers 2` of {count} baskets", "one process", *times, None)
    serial = partial(timed, closebell, copy, "verify")
    times = in_turns(plan.repeats, partial(serial, *workers), serial)
    yield Ratio("`verify --workers 2` of the same", "one process", *times, None)


def _case(size: int, years: int) -> tuple[pd.DataFrame, str]:
    start = synthetic.years_back(years)
    prices = synthetic.prices(start, synthetic.LAST_STORED, size)
    return prices, synthetic.basket(dict.fromkeys(prices.columns, 1 / size), start)


def _backfill_a_copy(loaded: Path, copy: Path, *options: str) -> float:
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(loaded, copy)
    return timed(closebell, copy, "backfill", "--to", synthetic.LAST_STORED, *options)


def _agreement(ours: "pd.Series[float]", theirs: "pd.Series[float]") -> str:
    if not pd.to_datetime(ours.index).equals(pd.to_datetime(theirs.index)):
        raise SystemExit("our days are not bt's, so the comparison would not be like for like")
    gap = abs(ours.to_numpy() / theirs.to_numpy() - 1).max()
    if not gap <= _AGREEMENT:
        raise SystemExit(f"our levels differ from bt's by {gap:.1e} of the level")
    return f"levels agree within {gap:.0e}"
