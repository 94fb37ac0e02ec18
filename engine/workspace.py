"""A workspace: closebell.toml, indices/, inbox/, outbox/ and the database."""

import tomllib
from collections.abc import Mapping
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self, TypeVar

from pydantic import BaseModel, Field, StrictBool, ValidationError

from engine.errors import UserError, setting_problems
from engine.store.database import Store
from engine.store.heartbeats import last_heartbeat
from engine.store.journal import Transaction
from rules.rule import Settings

M = TypeVar("M", bound=BaseModel)

SETTINGS_FILE = "closebell.toml"
DATABASE_FILE = "closebell.db"

_TEMPLATE = """\
# A rehearsal workspace may run on a made-up clock, and all that it publishes says so.
rehearsal = {rehearsal}
# Set this where the prices are made up: all that is published then says so.
synthetic = {synthetic}

[destinations.outbox]
type = "folder"
path = "outbox"
"""


class _Outline(Settings):
    """The top level of closebell.toml. Each table is checked by the part that uses it."""

    rehearsal: StrictBool = False
    synthetic: StrictBool = False
    database: dict[str, Any] = Field(default_factory=dict)
    daemon: dict[str, Any] = Field(default_factory=dict)
    intake: dict[str, Any] = Field(default_factory=dict)
    sources: dict[str, Any] = Field(default_factory=dict)
    groups: dict[str, Any] = Field(default_factory=dict)
    destinations: dict[str, Any] = Field(default_factory=dict)
    alerts: dict[str, Any] = Field(default_factory=dict)
    shadows: dict[str, Any] = Field(default_factory=dict)
    console: dict[str, Any] = Field(default_factory=dict)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        return tomllib.loads(content.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise UserError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise UserError(f"{path}: line {line} is not UTF-8: save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UserError(f"{path}: not valid TOML: {error}") from None


def validated(model: type[M], values: Mapping[str, Any], source: object, table: str = "") -> M:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        raise UserError(*setting_problems(error, model, str(source), table)) from None


class Workspace:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.settings_file = root / SETTINGS_FILE
        self.indices = root / "indices"
        self.inbox = root / "inbox"
        if not self.settings_file.is_file():
            raise UserError(
                f"{root} is not a workspace (it has no {SETTINGS_FILE}):"
                " name one with -C DIR, or make one with `closebell init DIR`"
            )
        self.settings = validated(_Outline, read_toml(self.settings_file), self.settings_file)
        self.store = Store(root / DATABASE_FILE)

    @classmethod
    def open(cls, root: Path) -> Self:
        workspace = cls(root)
        if not (root / DATABASE_FILE).is_file():
            raise UserError(f"{root / DATABASE_FILE} is missing: restore it from a backup")
        workspace.store.require_current()
        return workspace

    @classmethod
    def create(cls, root: Path, *, rehearsal: bool = False, synthetic: bool = False) -> Self:
        if (root / SETTINGS_FILE).exists():
            raise UserError(f"{root} is already a workspace")
        for folder in ("indices", "inbox", "outbox"):
            (root / folder).mkdir(parents=True, exist_ok=True)
        settings = _TEMPLATE.format(
            rehearsal=str(rehearsal).lower(), synthetic=str(synthetic).lower()
        )
        (root / SETTINGS_FILE).write_text(settings, encoding="utf-8")
        workspace = cls(root)
        workspace.store.upgrade()
        return workspace

    def section(self, name: str, model: type[M]) -> M:
        """One table of closebell.toml."""
        return validated(model, getattr(self.settings, name), self.settings_file, name)

    def now(self) -> datetime:
        """The real time or, once a rehearsal has run here, the time that it reached."""
        if self.settings.rehearsal:
            with self.store.read() as db:
                if beat := last_heartbeat(db):
                    return beat.at
        return datetime.now(UTC)

    def write(
        self, action: str, *, actor: str | None = None, reason: str = ""
    ) -> AbstractContextManager[Transaction]:
        return self.store.write(self.now(), action, actor=actor, reason=reason)
