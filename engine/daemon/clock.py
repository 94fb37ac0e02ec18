"""The daemon's time: the wall's, or a rehearsal's."""

import threading
import time
from datetime import UTC, datetime, timedelta
from typing import Protocol


class Clock(Protocol):
    def now(self) -> datetime: ...

    def work(self) -> None:
        """The daemon is busy from now on."""

    def idle_until(self, moment: datetime) -> None:
        """The daemon has nothing to do before `moment`."""

    def real_time_of(self, moment: datetime) -> datetime:
        """When the wall clock will see this one reach `moment`."""


class WallClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def work(self) -> None:
        pass

    def idle_until(self, moment: datetime) -> None:
        pass

    def real_time_of(self, moment: datetime) -> datetime:
        return moment


class RehearsalClock:
    """Only waiting is sped up, and never past the next event.

    Work takes as long as it really does, so a rehearsal meets or misses the same cutoffs at
    any speed.
    """

    def __init__(self, start: datetime, speed: float) -> None:
        self._speed = speed
        self._lock = threading.Lock()
        self._from = self._until = start.astimezone(UTC)
        self._since = time.monotonic()

    def now(self) -> datetime:
        with self._lock:
            return self._reading()

    def work(self) -> None:
        self.idle_until(datetime.min.replace(tzinfo=UTC))

    def idle_until(self, moment: datetime) -> None:
        with self._lock:
            self._from, self._since = self._reading(), time.monotonic()
            self._until = max(moment.astimezone(UTC), self._from)

    def real_time_of(self, moment: datetime) -> datetime:
        with self._lock:
            now = self._reading()
            fast = max(timedelta(0), min(moment, self._until) - now)
            return datetime.now(UTC) + fast / self._speed + (moment - now - fast)

    def _reading(self) -> datetime:
        elapsed = time.monotonic() - self._since
        idle = (self._until - self._from).total_seconds() / self._speed
        if elapsed < idle:
            return self._from + timedelta(seconds=elapsed * self._speed)
        return self._until + timedelta(seconds=elapsed - idle)
