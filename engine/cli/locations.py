"""The options that name a PostgreSQL database."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from engine.store.location import Location

DatabaseUrl = Annotated[
    str | None,
    typer.Option("--database", metavar="URL", help="postgresql://USER@HOST:5432/DATABASE"),
]
DatabaseVariable = Annotated[
    str | None,
    typer.Option("--database-env", metavar="NAME", help="The variable that holds that URL."),
]


def chosen_location(url: str | None, variable: str | None) -> "Location | None":
    from engine.store.location import Location
    from engine.workspace import validated

    if url is None and variable is None:
        return None
    return validated(Location, {"url": url, "url_env": variable}, "the database")
