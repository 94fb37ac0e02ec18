"""Whether a daemon is alive, and what time it thinks it is."""

from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, delete, insert, select, update

from engine.store.encoding import stamp
from engine.store.tables import heartbeats

SILENT_AFTER = timedelta(seconds=90)

# A leader that goes back to standby must not overwrite the last heartbeat of a leader.
_STANDBY = "standby "
_IS_STANDBY = heartbeats.c.daemon.startswith(_STANDBY)


class DaemonState(StrEnum):
    RUNNING = "running"
    STANDBY = "standby"
    STOPPED = "stopped"


class Heartbeat(NamedTuple):
    daemon: str
    state: DaemonState
    started_at: datetime
    at: datetime
    real_at: datetime

    @property
    def is_alive(self) -> bool:
        is_recent = datetime.now(UTC) - self.real_at < SILENT_AFTER
        return is_recent and self.state is not DaemonState.STOPPED


def write_heartbeat(db: Connection, beat: Heartbeat) -> None:
    """The leader's. It also clears away the standbys that have fallen silent."""
    is_silent = heartbeats.c.real_at < stamp(beat.real_at - SILENT_AFTER)
    is_own = heartbeats.c.daemon == _STANDBY + beat.daemon
    db.execute(delete(heartbeats).where(~_IS_STANDBY | is_silent | is_own))
    db.execute(insert(heartbeats).values(_row(beat.daemon, beat)))


def write_standby(db: Connection, beat: Heartbeat) -> None:
    row = _row(name := _STANDBY + beat.daemon, beat)
    if not db.execute(update(heartbeats).where(heartbeats.c.daemon == name).values(row)).rowcount:
        db.execute(insert(heartbeats).values(row))


def last_heartbeat(db: Connection) -> Heartbeat | None:
    """Of the daemon that leads, or led last."""
    row = db.execute(select(heartbeats).where(~_IS_STANDBY)).first()
    return _beat(row) if row else None


def standbys(db: Connection) -> list[Heartbeat]:
    """Those that are alive."""
    rows = db.execute(select(heartbeats).where(_IS_STANDBY).order_by(heartbeats.c.daemon))
    return [beat for beat in map(_beat, rows) if beat.is_alive]


def _row(name: str, beat: Heartbeat) -> tuple[str, ...]:
    return (name, beat.state.value, *map(stamp, beat[2:]))


def _beat(row: Row[*tuple[Any, ...]]) -> Heartbeat:
    times = map(datetime.fromisoformat, row[2:])
    return Heartbeat(row.daemon.removeprefix(_STANDBY), DaemonState(row.state), *times)
