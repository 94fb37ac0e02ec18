"""Whether a daemon is alive, and what time it thinks it is."""

from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from engine.store.encoding import stamp
from engine.store.tables import heartbeats

SILENT_AFTER = timedelta(seconds=90)


class DaemonState(StrEnum):
    RUNNING = "running"
    STOPPED = "stopped"


class Heartbeat(NamedTuple):
    daemon: str
    state: DaemonState
    started_at: datetime
    at: datetime
    real_at: datetime

    @property
    def is_alive(self) -> bool:
        return self.state is DaemonState.RUNNING and datetime.now(UTC) - self.real_at < SILENT_AFTER


def write_heartbeat(db: Connection, beat: Heartbeat) -> None:
    db.execute(delete(heartbeats))
    db.execute(insert(heartbeats).values((beat.daemon, beat.state.value, *map(stamp, beat[2:]))))


def last_heartbeat(db: Connection) -> Heartbeat | None:
    row = db.execute(select(heartbeats).order_by(heartbeats.c.real_at.desc()).limit(1)).first()
    if row is None:
        return None
    return Heartbeat(row.daemon, DaemonState(row.state), *map(datetime.fromisoformat, row[2:]))
