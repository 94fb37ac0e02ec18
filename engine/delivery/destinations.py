"""The `[destinations.NAME]` tables of closebell.toml."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from importlib.metadata import entry_points
from typing import Any

from pydantic import ConfigDict, Field

from engine.errors import UserError
from engine.workspace import Workspace, validated
from publishers.layout import Layout
from publishers.protocol import Publisher, Site
from rules.rule import Settings


class _Table(Settings):
    """Any other key is the transport's."""

    model_config = ConfigDict(extra="allow")

    type: str
    indices: tuple[str, ...] = ("*",)
    timeout: float = Field(default=30, gt=0)
    layout: Layout = Layout()


@dataclass(frozen=True)
class Destination:
    name: str
    indices: tuple[str, ...]
    layout: Layout
    publisher: Publisher

    def takes(self, index_id: str) -> bool:
        return any(fnmatchcase(index_id, pattern) for pattern in self.indices)


def load_destinations(workspace: Workspace) -> list[Destination]:
    tables = workspace.settings.destinations
    return [_destination(workspace, name, values) for name, values in tables.items()]


def _destination(workspace: Workspace, name: str, values: Any) -> Destination:
    key = f"destinations.{name}"
    table = validated(_Table, values, workspace.settings_file, key)
    installed = entry_points(group="closebell.publishers")
    if table.type not in installed.names:
        raise UserError(
            f"{workspace.settings_file}: {key}.type: there is no publisher {table.type!r};"
            f" there are {', '.join(sorted(installed.names))}"
        )
    site = Site(workspace.root, table.timeout)
    try:
        publisher = installed[table.type].load()(table.model_extra or {}, site)
    except ValueError as error:
        raise UserError(f"{workspace.settings_file}: {key}: {error}") from None
    return Destination(name, table.indices, table.layout, publisher)
