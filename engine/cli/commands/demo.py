"""The demonstration."""

from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def demo(
    directory: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="A new folder; else a temporary one.")
    ] = None,
) -> None:
    """Rehearse a few evenings on a synthetic market."""
    from engine.demo.show import run_demo

    run_demo(directory)
