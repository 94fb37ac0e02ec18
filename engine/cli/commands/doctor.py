"""Checking data and settings before they are needed."""

from datetime import date
from typing import Annotated

import typer

from engine.cli.common import AsCsv, day_option, open_workspace, print_table

app = typer.Typer()


@app.command()
def doctor(
    context: typer.Context,
    index_ids: Annotated[list[str] | None, typer.Argument(metavar="[ID...]")] = None,
    to: Annotated[date | None, day_option("--to", "Try a backfill up to this day.")] = None,
    as_csv: AsCsv = False,
) -> None:
    """Show what is missing or suspect, for a backfill or for tonight. Exits 1 on a problem."""
    from engine.intake.doctor import Gravity, examine

    symptoms = examine(open_workspace(context), index_ids or [], to)
    rows = ((each.index_id or "(workspace)", each.gravity, each.message) for each in symptoms)
    print_table(("index", "finding", "detail"), rows, as_csv)
    if any(each.gravity is Gravity.PROBLEM for each in symptoms):
        raise typer.Exit(1)
