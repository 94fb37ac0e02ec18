"""Timing two things side by side, and the row of the table that comes of it."""

import gc
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

CLOSEBELL = Path(sys.executable).with_name("closebell")


class Ratio(NamedTuple):
    work: str
    beside: str
    ours: Sequence[float]
    theirs: Sequence[float]
    at_most: float | None
    note: str = ""

    @property
    def value(self) -> float:
        return median(self.ours) / median(self.theirs)

    def __str__(self) -> str:
        target = "none"
        if self.at_most is not None:
            target = f"{self.at_most:g}: {'met' if self.value <= self.at_most else 'MISSED'}"
        cells = (self.work, _spread(self.ours), self.beside, _spread(self.theirs))
        return f"| {' | '.join(cells)} | {self.value:.2f} | {target} | {self.note} |"


HEADING = (
    "| Work | Seconds | Beside | Seconds | Ratio | Target, at most | Note |\n" + "|---" * 7 + "|"
)


def _spread(seconds: Sequence[float]) -> str:
    return f"{median(seconds):.3g} ({min(seconds):.3g} to {max(seconds):.3g})"


def timed(work: Callable[..., object], *arguments: object) -> float:
    gc.collect()
    began = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - began


def in_turns(
    repeats: int, ours: Callable[[], float], theirs: Callable[[], float]
) -> tuple[list[float], list[float]]:
    """Taking turns lets a slow spell of the machine fall on both."""
    pairs = [(ours(), theirs()) for _ in range(repeats)]
    return [first for first, _ in pairs], [second for _, second in pairs]


def run(*command: object) -> str:
    words = [str(each) for each in command]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def closebell(workspace: Path, *arguments: object) -> str:
    return run(CLOSEBELL, "-C", workspace, *arguments)
