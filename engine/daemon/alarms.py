"""Hands the coming moments to APScheduler, as dated jobs that wake the daemon."""

from collections.abc import Callable, Iterable
from datetime import UTC

from apscheduler.executors.debug import DebugExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from engine.daemon.clock import Clock
from engine.daemon.duty import Moment


class Alarms:
    def __init__(self, clock: Clock, wake: Callable[[], None]) -> None:
        self._clock = clock
        self._wake = wake
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            # A job only sets a flag, so it needs no thread of its own.
            executors={"default": DebugExecutor()},
            # By default a job that is one second late is dropped.
            job_defaults={"misfire_grace_time": None, "coalesce": True},
        )

    def start(self) -> None:
        self._scheduler.start()

    def set(self, moments: Iterable[Moment]) -> None:
        """Replace all the jobs: a rehearsal's clock shifts against the wall's at every waking."""
        self._scheduler.remove_all_jobs()
        for at, what in moments:
            self._scheduler.add_job(
                self._wake, "date", run_date=self._clock.real_time_of(at), name=what
            )

    def stop(self) -> None:
        self._scheduler.remove_all_jobs()
        self._scheduler.shutdown()
