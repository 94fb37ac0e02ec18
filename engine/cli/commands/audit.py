"""Proving the record."""

from typing import TYPE_CHECKING, Annotated

import typer

from engine.cli.common import open_workspace
from engine.cli.long_runs import DaskAddress, Workers, progress_bar
from engine.errors import UserError

if TYPE_CHECKING:
    from engine.corrections.audit.verification import Verdict

app = typer.Typer()

_MOST_SHOWN = 20


@app.command()
def verify(
    context: typer.Context,
    head: Annotated[
        str | None, typer.Option(metavar="HASH", help="A hash printed earlier, to check against.")
    ] = None,
    workers: Workers = 1,
    dask: DaskAddress = None,
) -> None:
    """Check the record's hash chain, and recalculate every stored revision."""
    from engine.corrections.audit.verification import verify_record
    from engine.cycle.workers import hire

    workspace = open_workspace(context)
    with hire(workers, dask) as crew, progress_bar("verify") as show, workspace.store.read() as db:
        verdict = verify_record(db, head, crew, show)
    _report(verdict)
    typer.echo(f"head: {verdict.head or 'none: the record is empty'}")


def _report(verdict: "Verdict") -> None:
    if findings := verdict.findings:
        more = [f"and {len(findings) - _MOST_SHOWN} more"] * (len(findings) > _MOST_SHOWN)
        raise UserError(*map(str, findings[:_MOST_SHOWN]), *more)
    indices = verdict.indices
    revisions = sum(each.revisions for each in indices)
    typer.echo(
        f"verified: {verdict.entries} journal entries, {verdict.rows} rows, and"
        f" {revisions} revisions of {len(indices)} indices recalculated"
    )
    if count := sum(each.by_other_code for each in indices):
        typer.echo(f"{count} revisions are by another release, and this one gives the same levels")
    if count := sum(each.inexact for each in indices):
        typer.echo(f"{count} revisions differ in their last digits only, as between processors")
