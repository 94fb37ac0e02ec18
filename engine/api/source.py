"""A market's source that is frames in memory."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Mapping
from datetime import date
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from calendars import CalendarError, Month, ReferenceData
from engine.errors import UserError
from engine.intake.facts import Run, merged
from engine.intake.findings import Findings
from engine.intake.settings import Duplicates
from engine.store.observations import Kind, Observation
from engine.store.outcomes import Outcome
from rules.market import Flag

# The columns of our own files: the name, those that make up the item, and the number.
_COLUMNS = {
    Kind.SETTLEMENT: ("root", ("contract",), "settle"),
    Kind.SERIES: ("series", (), "value"),
    Kind.WEIGHTS: ("index", ("root",), "weight"),
    Kind.HOLDINGS: ("component", ("root", "contract"), "units"),
}
_PRICED = (Kind.SETTLEMENT, Kind.SERIES)


class FrameSource:
    """Implements `engine.cycle.market.Source`. A feed becomes rows only when a rule reads it."""

    def __init__(self, frames: Mapping[Kind, pd.DataFrame], reference: ReferenceData) -> None:
        self._feeds: dict[tuple[Kind, str], pd.DataFrame] = {}
        self.labels: set[str] = set()
        """Those that the frames came with."""
        for kind, frame in frames.items():
            for name, feed in _Checked(kind, frame, reference).facts().groupby("name"):
                self._feeds[kind, str(name)] = feed
            if "labels" in frame.columns and frame["labels"].dtype.kind != "f":
                self.labels.update(" ".join(frame["labels"].dropna().unique()).split())

    def span(self) -> tuple[date, date]:
        """The first and the last day with a price or a value."""
        days = [feed["day"] for (kind, _), feed in self._feeds.items() if kind in _PRICED]
        if not days:
            raise UserError("there is nothing to calculate from: give settlements or series")
        first, last = min(each.iloc[0] for each in days), max(each.iloc[-1] for each in days)
        return date.fromisoformat(first), date.fromisoformat(last)

    def observations(self, kind: Kind, name: str, first: date, last: date) -> Iterable[Observation]:
        if (feed := self._feeds.get((kind, name))) is None:
            return ()
        days = feed["day"].array
        part = feed.iloc[bisect_left(days, str(first)) : bisect_right(days, str(last))]
        cells = zip(
            *(repeat(kind.value), repeat(name), part["item"].tolist(), part["day"].tolist()),
            *(map(repr, part["value"].tolist()), part["flag"].tolist(), repeat(None)),
            [repr(count) if count >= 0 else None for count in part["open_interest"].tolist()],
            repeat(0),
            strict=False,
        )
        rows = map(Observation._make, cells)
        if kind in _PRICED:
            return rows
        return merged([Run(list(rows), Findings(kind.value), Duplicates.REFUSE)])

    def first_observed(self, kind: Kind, name: str) -> date | None:
        feed = self._feeds.get((kind, name))
        return None if feed is None else date.fromisoformat(feed["day"].iloc[0])

    def outcomes(self, index_id: str, first: date, last: date) -> Iterable[Outcome]:
        return ()

    def first_outcome(self, index_id: str) -> date | None:
        return None


class _Checked:
    """One frame, under the names of an observation's fields. Each distinct cell is read once."""

    def __init__(self, kind: Kind, frame: pd.DataFrame, reference: ReferenceData) -> None:
        self._kind, self._reference = kind, reference
        self._name, self._item, self._number = _COLUMNS[kind]
        if not isinstance(frame, pd.DataFrame):
            raise UserError(f"{kind}: give a DataFrame, not a {type(frame).__name__}")
        if "date" not in frame.columns and not isinstance(frame.index, pd.RangeIndex):
            frame = frame.rename_axis(index="date").reset_index()
        if kind is Kind.SERIES and "date" in frame and not {"series", "value"} & set(frame):
            frame = frame.melt("date", var_name="series")
        wanted = ("date", self._name, *self._item, self._number)
        if lacking := [each for each in wanted if each not in frame.columns]:
            raise UserError(f"{kind}: no column {lacking[0]}: it needs {', '.join(wanted)}")
        # A gap in a price is a missing price. One in a set would silently change the set.
        self._frame = frame.dropna(subset=self._number) if kind in _PRICED else frame

    def facts(self) -> pd.DataFrame:
        readers = {"root": self._root, "contract": _month}
        parts = [self._read(each, readers.get(each, str)) for each in self._item]
        facts = pd.DataFrame(
            {
                "name": self._read(self._name, readers.get(self._name, str)),
                "item": parts[0] + " " + parts[1] if parts[1:] else parts[0] if parts else "",
                "day": self._read("date", _day),
                "value": self._numbers(self._number),
                "flag": self._read("flag", _flag) if "flag" in self._frame else "",
                "open_interest": (
                    self._numbers("open_interest") if "open_interest" in self._frame else np.nan
                ),
            }
        )
        self._refuse(facts, ~np.isfinite(facts["value"]), "is not a finite number")
        self._refuse(facts, facts.duplicated(["name", "item", "day"]), "is given twice")
        return facts.sort_values("day", kind="stable")

    def _read(self, column: str, reader: Callable[[Any], str]) -> Any:
        codes, cells = pd.factorize(self._frame[column], use_na_sentinel=False)
        try:
            return np.array([reader(each) for each in cells], dtype=object)[codes]
        except (ValueError, CalendarError) as error:
            raise UserError(f"{self._kind}: {column}: {error}") from None

    def _numbers(self, column: str) -> Any:
        try:
            return self._frame[column].astype(float).to_numpy()
        except (ValueError, TypeError) as error:
            raise UserError(f"{self._kind}: {column}: {error}") from None

    def _root(self, cell: object) -> str:
        if self._kind is not Kind.WEIGHTS:
            self._reference.spec(str(cell))
        return str(cell)

    def _refuse(self, facts: pd.DataFrame, faulty: Any, cause: str) -> None:
        if faulty.any():
            name, item, day = facts[faulty].iloc[0][["name", "item", "day"]]
            raise UserError(f"{self._kind}: {f'{name} {item}'.strip()} on {day} {cause}")


def _day(cell: object) -> str:
    """Text must be ISO: a guess at 01/02/2024 could be a month out."""
    try:
        return date.fromisoformat(str(cell)[:10]).isoformat()
    except ValueError:
        raise ValueError(f"{cell!r} is not a date: write YYYY-MM-DD") from None


def _month(cell: object) -> str:
    return str(Month.parse(str(cell)))


def _flag(cell: Any) -> str:
    return "" if pd.isna(cell) else Flag(cell).value
