"""Changing a calendar or an expiry without a release."""

from typing import TYPE_CHECKING, Annotated

import typer

from engine.cli.common import DayArgument, Reason, open_workspace

if TYPE_CHECKING:
    from engine.store.amendments import Amendment

app = typer.Typer()
amend = typer.Typer(help="Change a calendar or an expiry in this workspace.", no_args_is_help=True)
app.add_typer(amend, name="amend")

CalendarName = Annotated[str, typer.Argument(metavar="CALENDAR")]


@amend.command()
def closed(context: typer.Context, name: CalendarName, day: DayArgument, reason: Reason) -> None:
    """Record an unscheduled closure."""
    from calendars import DayAmendment

    _record(context, DayAmendment(name.upper(), day, is_open=False), reason)


@amend.command("open")
def opened(context: typer.Context, name: CalendarName, day: DayArgument, reason: Reason) -> None:
    """Record that a day is open after all."""
    from calendars import DayAmendment

    _record(context, DayAmendment(name.upper(), day, is_open=True), reason)


@amend.command()
def expiry(
    context: typer.Context,
    root: Annotated[str, typer.Argument(metavar="ROOT")],
    month: Annotated[str, typer.Argument(metavar="YYYY-MM")],
    day: DayArgument,
    reason: Reason,
) -> None:
    """Record a last trading day that is not the rule's."""
    from calendars import Contract, ExpiryAmendment, Month

    _record(context, ExpiryAmendment(Contract.of(root.upper(), Month.parse(month)), day), reason)


def _record(context: typer.Context, amendment: "Amendment", reason: str) -> None:
    from engine.corrections.amending import amend_reference

    with open_workspace(context).write("amend", reason=reason) as txn:
        amend_reference(txn, amendment)
    typer.echo("Recorded.")
