"""Synthetic prices, baskets on them, and workspaces that hold both."""

import random
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from bench.timing import CLOSEBELL, closebell, run
from calendars import ReferenceData

CALENDAR = ReferenceData().calendar("NYMEX")
LAST_STORED = date(2024, 12, 31)
MOST_COMPONENTS = 24
_COMPONENTS_OF_A_VARIANT = 7
_DAILY_VOLATILITY = 0.012


def years_back(years: int) -> date:
    return CALENDAR.on_or_after(date(LAST_STORED.year - years + 1, 1, 1))


def prices(first: date, last: date, count: int = MOST_COMPONENTS) -> pd.DataFrame:
    """Seeded random walks, a column each. A day's prices are the same whatever span is asked."""
    days = CALENDAR.between(years_back(20), CALENDAR.after(LAST_STORED, 100))
    moves = np.random.default_rng(0).normal(0, _DAILY_VOLATILITY, (len(days), MOST_COMPONENTS))
    walks = pd.DataFrame(
        (1000 * np.exp(moves.cumsum(axis=0))).round(4),
        index=pd.DatetimeIndex(days, name="date"),
        columns=[f"SYNTHETIC{n:02}" for n in range(MOST_COMPONENTS)],
    )
    return walks.loc[pd.Timestamp(first) : pd.Timestamp(last)].iloc[:, :count]


def write_series(frame: pd.DataFrame, path: Path) -> Path:
    frame.reset_index().melt("date", var_name="series").to_csv(path, index=False)
    return path


def basket(weights: Mapping[str, float], start: date) -> str:
    """Rebalanced at each month's first close, on that close's prices, as bt's RunMonthly is."""
    lines = [
        'name = "Synthetic benchmark basket"',
        'family = "index_basket"',
        f"start_date = {start}",
        "[rule]",
        "rebalance_day = 1",
        "unit_days_before = 0",
        *(f"components.{name}.weight = {weight!r}" for name, weight in weights.items()),
    ]
    return "\n".join(lines) + "\n"


def variants(frame: pd.DataFrame, count: int) -> Iterator[str]:
    """Clients' baskets on the same prices, each with its own components and weights."""
    chance, start = random.Random(0), frame.index[0].date()
    for _ in range(count):
        names = chance.sample(list(frame.columns), _COMPONENTS_OF_A_VARIANT)
        sizes = {name: chance.uniform(1, 3) for name in names}
        yield basket({name: size / sum(sizes.values()) for name, size in sizes.items()}, start)


def new_workspace(root: Path) -> Path:
    run(CLOSEBELL, "init", root, "--rehearsal")
    settings = root / "closebell.toml"
    settings.write_text(settings.read_text().replace("synthetic = false", "synthetic = true"))
    return root


def loaded_workspace(root: Path, frame: pd.DataFrame, definitions: Iterator[str]) -> Path:
    """With prices and definitions, and no level yet."""
    new_workspace(root)
    for number, definition in enumerate(definitions):
        (root / "indices" / f"B{number:05}.toml").write_text(definition)
    closebell(root, "load", write_series(frame, root / "synthetic.csv"))
    return root


def running_workspace(root: Path, indices: int, start: date) -> Path:
    """With every level stored up to `LAST_STORED`."""
    frame = prices(start, LAST_STORED)
    loaded_workspace(root, frame, variants(frame, indices))
    closebell(root, "backfill", "--to", LAST_STORED)
    return root
