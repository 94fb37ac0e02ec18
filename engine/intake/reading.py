"""Reads a file in one of our own four layouts. One that has any fault is refused whole."""

import csv
import gzip
import hashlib
import io
import math
import re
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path

from calendars import Contract, Month, ReferenceData
from engine.errors import UserError
from engine.store.amendments import reference_data
from engine.store.encoding import to_json
from engine.store.observations import Kind, Observation
from engine.workspace import Workspace
from rules.definition import NAME, NAME_RULE

_MOST_PROBLEMS = 20
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FLAGS = ("", "limit", "halted", "preliminary")
_LAYOUTS = {
    Kind.SETTLEMENT: (("date", "root", "contract", "settle"), ("volume", "open_interest", "flag")),
    Kind.SERIES: (("date", "series", "value"), ("flag",)),
    Kind.WEIGHTS: (("date", "index", "root", "weight"), ()),
    Kind.HOLDINGS: (("date", "component", "root", "contract", "units"), ()),
}


@dataclass
class Batch:
    """A file's facts, one observation for each."""

    name: str
    sha256: str
    observations: list[Observation] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    source: str = ""


def read_for(workspace: Workspace, path: Path, source: str = "") -> Batch:
    """Read a file as `load` does, with the workspace's calendars and `[intake]` settings."""
    with workspace.store.read() as db:
        reference = reference_data(db)
    batch = read_file(path, reference)
    batch.source = source
    return batch


def read_file(path: Path, reference: ReferenceData) -> Batch:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    batch = Batch(path.name, hashlib.sha256(content).hexdigest())
    reader = csv.reader(io.StringIO(_text(path, content), newline=""), strict=True)
    rows, problems = _Rows(reference), []
    try:
        header = [cell.strip().lower() for cell in next(reader, [])]
        take = rows.taker(_layout_of(header))
        for cells in reader:
            try:
                if any(cells) and len(cells) != len(header):
                    raise ValueError(f"has {len(cells)} columns, and the header has {len(header)}")
                if any(cells):
                    take(dict(zip(header, map(str.strip, cells), strict=True)), reader.line_num)
            except ValueError as error:
                problems.append(f"{path}, line {reader.line_num}: {error}")
                if len(problems) == _MOST_PROBLEMS:
                    break
    except (csv.Error, ValueError) as error:
        problems.append(f"{path}, line {max(1, reader.line_num)}: {error}")
    if problems:
        raise UserError(*problems, f"{path}: nothing was loaded")
    batch.observations = list(rows.observations())
    batch.warnings = [f"{path}, line {line}: {cause}" for line, cause in rows.left_out]
    return batch


def _text(path: Path, content: bytes) -> str:
    try:
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
        return content.decode("utf-8-sig")
    except (OSError, EOFError, zlib.error) as error:
        raise UserError(f"{path}: the gzip file is damaged or cut short: {error}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}, line {line}: not UTF-8 text") from None


def _layout_of(header: list[str]) -> Kind:
    for kind, (required, optional) in _LAYOUTS.items():
        if set(required) <= set(header) <= {*required, *optional} and len(set(header)) == len(
            header
        ):
            return kind
    known = "; ".join(",".join(required) for required, _ in _LAYOUTS.values())
    raise ValueError(f"the header {','.join(header)[:200]!r} is none of ours: {known}")


class _Rows:
    def __init__(self, reference: ReferenceData) -> None:
        self._reference = reference
        self._facts: dict[tuple[str, str, str], Observation] = {}
        self._sets: dict[tuple[Kind, str, str], dict[str, tuple[str, int]]] = {}
        self.left_out: list[tuple[int, str]] = []

    def taker(self, kind: Kind) -> Callable[[dict[str, str], int], None]:
        return {
            Kind.SETTLEMENT: self._settlement,
            Kind.SERIES: self._series,
            Kind.WEIGHTS: self._weight,
            Kind.HOLDINGS: self._holding,
        }[kind]

    def observations(self) -> Iterator[Observation]:
        yield from self._facts.values()
        for (kind, name, day), members in self._sets.items():
            value = to_json({key: members[key][0] for key in sorted(members)})
            yield Observation(
                kind.value, name, "", day, value, line=min(n for _, n in members.values())
            )

    def _settlement(self, row: dict[str, str], line: int) -> None:
        root, day = row["root"], _day(row["date"])
        exchange = self._reference.exchange(root)
        volume, interest = [
            _number(row, key) if row.get(key) else None for key in ("volume", "open_interest")
        ]
        price, item = _number(row, "settle"), str(_month(row["contract"]))
        fact = Observation(
            "settlement", root, item, str(day), price, _flag(row), volume, interest, line
        )
        if exchange.is_open(day):
            self._keep(fact)
        else:
            self.left_out.append(
                (line, f"{fact.subject} left out: {exchange.name} was closed on {day}")
            )

    def _series(self, row: dict[str, str], line: int) -> None:
        day, value = str(_day(row["date"])), _number(row, "value")
        self._keep(
            Observation("series", _name(row, "series"), "", day, value, _flag(row), line=line)
        )

    def _weight(self, row: dict[str, str], line: int) -> None:
        self._add(Kind.WEIGHTS, _name(row, "index"), row, _name(row, "root"), "weight", line)

    def _holding(self, row: dict[str, str], line: int) -> None:
        contract = Contract.of(self._reference.spec(row["root"]).root, _month(row["contract"]))
        self._add(Kind.HOLDINGS, _name(row, "component"), row, str(contract), "units", line)

    def _keep(self, fact: Observation) -> None:
        key = (fact.name, fact.item, fact.day)
        earlier = self._facts.setdefault(key, fact)
        if earlier is fact or (fact.flag == "preliminary" != earlier.flag):
            return
        if earlier.flag == "preliminary":
            self._facts[key] = fact
        elif (float(earlier.value), earlier.flag) != (float(fact.value), fact.flag):
            raise ValueError(f"{fact.subject} on {fact.day} differs from line {earlier.line}")

    def _add(
        self, kind: Kind, name: str, row: dict[str, str], key: str, column: str, line: int
    ) -> None:
        day, number = str(_day(row["date"])), _number(row, column)
        earlier, at = self._sets.setdefault((kind, name, day), {}).setdefault(key, (number, line))
        if float(earlier) != float(number):
            raise ValueError(f"{name}'s {key} on {day} differs from line {at}")


_month = cache(Month.parse)


@cache
def _day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"date {text!r} is not a date: write YYYY-MM-DD") from None


def _number(row: dict[str, str], column: str) -> str:
    text = row[column]
    if not (_NUMBER.fullmatch(text) and math.isfinite(float(text))):
        raise ValueError(f"{column} {text!r} is not a number")
    return text


def _name(row: dict[str, str], column: str) -> str:
    if not NAME.fullmatch(row[column]):
        raise ValueError(f"{column} {row[column]!r} is not a name: {NAME_RULE}")
    return row[column]


def _flag(row: dict[str, str]) -> str:
    flag = row.get("flag", "").lower()
    if flag not in _FLAGS:
        raise ValueError(f"flag {flag!r} must be empty, {', '.join(_FLAGS[1:])}")
    return flag
