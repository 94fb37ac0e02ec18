"""Loading a file, and starting the command."""

import shutil
import sys
from collections.abc import Iterator
from functools import partial

from bench import synthetic
from bench.plan import Plan
from bench.timing import CLOSEBELL, Ratio, closebell, in_turns, run, timed


def loading(plan: Plan) -> Iterator[Ratio]:
    if not plan.settlements.is_file():
        print(f"load: left out, as there is no {plan.settlements}", file=sys.stderr)
        return
    empty, copy = synthetic.new_workspace(plan.folder / "empty"), plan.folder / "loaded"

    def ours() -> float:
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(empty, copy)
        return timed(closebell, copy, "load", plan.settlements)

    def theirs() -> float:
        return timed(run, sys.executable, "-m", "bench.bare_load", plan.settlements, copy / "bare")

    times = in_turns(plan.repeats, ours, theirs)
    yield Ratio(f"`load {plan.settlements.name}`", "read_csv and executemany", *times, 3)


def starting(plan: Plan) -> Iterator[Ratio]:
    ours = partial(timed, run, CLOSEBELL, "--help")
    theirs = partial(timed, run, sys.executable, "-c", "import pandas")
    yield Ratio("`closebell --help`", "`import pandas`", *in_turns(plan.repeats, ours, theirs), 1)
