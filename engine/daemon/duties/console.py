"""Serves the console from the daemon that leads, when `[console]` says so."""

from typing import TYPE_CHECKING

import structlog

from engine.console.door import Door
from engine.console.settings import ConsoleSettings
from engine.daemon.duty import Duty, Station

if TYPE_CHECKING:
    from engine.console.server import ConsoleServer

log = structlog.get_logger()

# It outlasts each duty, so that a reload signs nobody out.
_DOOR = Door()


class Console(Duty):
    order = 90

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._settings = station.workspace.section("console", ConsoleSettings)
        self._server: ConsoleServer | None = None

    def run(self) -> None:
        """Started here, where a port that is taken raises an alert and stops no level."""
        if not self._settings.enabled or (self._server and self._server.is_running):
            return
        from engine.console.server import ConsoleServer

        self._server = ConsoleServer(self.station.workspace, self._settings, _DOOR)
        self._server.start()
        log.info("console started", url=self._server.url)

    def stop(self) -> None:
        if self._server:
            self._server.stop()


DUTY = Console
