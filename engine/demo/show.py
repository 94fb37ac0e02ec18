"""Runs the real commands, and the real daemon, through a few evenings."""

import json
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path

from calendars import ReferenceData
from engine.demo.market import settlements
from engine.errors import UserError
from engine.workspace import Workspace

_START, _FIRST_EVENING, _LAST_EVENING = date(2024, 1, 2), date(2024, 1, 22), date(2024, 1, 29)
_LAST_OF_HISTORY = date(2024, 1, 19)
_LIMIT_DAY = date(2024, 1, 24)


def run_demo(directory: Path | None) -> None:
    root = directory or Path(tempfile.mkdtemp(prefix="closebell-demo-"))
    if root.exists() and any(root.iterdir()):
        raise UserError(f"{root} is not empty: name a new folder for the demo")
    Workspace.create(root, rehearsal=True, synthetic=True).store.close()
    print("All prices in this demo are SYNTHETIC, and so are the levels made from them.\n")
    definition = f'extends = "CMDYCLER"\nstart_date = {_START}\n'
    (root / "indices" / "CMDYCLER.toml").write_text(definition, encoding="utf-8")
    _closebell(root, "load", _write_market(root))
    _closebell(root, "backfill", "--to", _LAST_OF_HISTORY)
    _rehearse(root)
    _closebell(root, "levels", "CMDYCLER", "--from", _FIRST_EVENING)
    _closebell(root, "status")
    print(f"The published files are in {root / 'outbox'}")


def _write_market(root: Path) -> Path:
    """The history as one file, which is returned, and each evening as a file in the inbox."""
    history = root / "synthetic-history.csv"
    lines: dict[Path, list[str]] = {}
    for day, contract, price in settlements(ReferenceData(), "CL", _START, _LAST_EVENING):
        path = history if day < _FIRST_EVENING else root / "inbox" / f"synthetic-{day}.csv"
        flag = "limit" if day == _LIMIT_DAY else ""
        lines.setdefault(path, []).append(f"{day},CL,{contract.delivery},{price},{flag}\n")
    for path, rows in lines.items():
        path.write_text("date,root,contract,settle,flag\n" + "".join(rows), encoding="utf-8")
    return history


def _command(root: Path, *arguments: object) -> list[str]:
    words = ["-C", str(root), *map(str, arguments)]
    print("$ closebell", *words, flush=True)
    return [sys.executable, "-m", "engine.cli", *words]


def _closebell(root: Path, *arguments: object) -> None:
    if subprocess.run(_command(root, *arguments), check=False).returncode:
        raise UserError(f"the demo's `{arguments[0]}` failed")
    print()


def _rehearse(root: Path) -> None:
    command = _command(
        root, "run", "--clock", f"{_FIRST_EVENING}T12:00", "--speed", 200_000,
        "--until", f"{_LAST_EVENING}T22:00",
    )  # fmt: skip
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as daemon:
        for line in daemon.stderr or ():
            print(_readable(line), flush=True)
    if daemon.returncode:
        raise UserError("the demo's daemon failed")
    print()


def _readable(line: str) -> str:
    if not line.startswith("{"):
        return line.rstrip()
    entry = json.loads(line)
    when, event, _ = entry.pop("timestamp"), entry.pop("event"), entry.pop("level")
    return f"  {when[:16].replace('T', ' ')} UTC  {event:14}  {'  '.join(map(str, entry.values()))}"
