"""Loading market data."""

from pathlib import Path
from typing import Annotated

import typer

from engine.cli.common import open_workspace, warn
from engine.errors import UserError

app = typer.Typer()

_MOST_LINES = 20


@app.command()
def load(
    context: typer.Context, files: Annotated[list[Path], typer.Argument(metavar="FILE...")]
) -> None:
    """Load prices, series, weights or compositions. Each file goes in whole or not at all."""
    from engine.intake.loading import load_batch
    from engine.intake.pending import described
    from engine.intake.reading import read_file
    from engine.store.amendments import reference_data

    workspace = open_workspace(context)
    with workspace.store.read() as db:
        reference = reference_data(db)
    problems: list[str] = []
    for path in files:
        try:
            batch = read_file(path, reference)
        except UserError as error:
            problems += error.problems
            continue
        with workspace.write("load") as txn:
            loaded = load_batch(txn, batch)
        for warning in batch.warnings:
            warn(warning)
        for each in loaded.corrections[:_MOST_LINES]:
            warn(f"{path}, line {each.fact.line}: pending correction: {described(each)}")
        typer.echo(
            f"{path}: {loaded.new} new, {loaded.replaced} replaced, {loaded.unchanged} unchanged,"
            f" {len(loaded.corrections)} kept as pending corrections"
        )
    if problems:
        raise UserError(*problems)
