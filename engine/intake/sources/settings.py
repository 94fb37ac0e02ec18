"""The `[sources.NAME]` tables of closebell.toml."""

from typing import Literal

from pydantic import ConfigDict, Field

from engine.workspace import Workspace, validated
from rules.definition import CalendarName
from rules.rule import Settings


class SourceSettings(Settings):
    """Any other key is the transport's."""

    model_config = ConfigDict(extra="allow")

    type: Literal["sftp", "https", "s3"]
    exchanges: tuple[CalendarName, ...] = Field(min_length=1)
    preference: int = 1
    """The lowest is the most trusted. Among equals, the first in the file is."""
    format: str | None = None
    after_minutes: int = Field(default=0, ge=0, le=1440)
    every_seconds: float = Field(default=60, ge=1)
    timeout: float = Field(default=20, gt=0, le=120)
    attempts: int = Field(default=3, ge=1, le=10)


def ranked_sources(workspace: Workspace) -> dict[str, SourceSettings]:
    """The most trusted first."""
    tables = {
        name: validated(SourceSettings, values, workspace.settings_file, f"sources.{name}")
        for name, values in workspace.settings.sources.items()
    }
    return dict(sorted(tables.items(), key=lambda each: each[1].preference))
