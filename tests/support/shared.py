"""The real prices and acceptance cases beside the checkout."""

import csv
import gzip
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
SHARED = REPOSITORY.parent / "shared"

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="needs the licensed market data in ../shared"
)


def read_rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as stream:
        return list(csv.DictReader(stream))


def expected_levels(case):
    rows = read_rows(SHARED / "cases" / case / "expected_levels.csv")
    return {row["date"]: float(row["level"]) for row in rows}


def expected_weights(case):
    rows = read_rows(SHARED / "cases" / case / "expected_weights.csv")
    return {(row["date"], row["component"]): float(row["weight"]) for row in rows}
