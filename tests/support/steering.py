"""The daemon on a thread of the test, so that the test can move its machine's clocks."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest.mock import patch

from engine.cli.common import parse_time
from engine.daemon.clock import WallClock
from engine.daemon.daemon import Daemon
from engine.store.heartbeats import last_heartbeat
from tests.support.desk import wait_for


class Machine:
    """Times with no offset are New York's."""

    def __init__(self, desk, workspace, start):
        self._desk = desk
        self._slept = 0.0
        self._wrong_by = parse_time(start).timestamp() - time.time()
        self._real_gettime = time.clock_gettime
        self.daemon = Daemon(workspace, WallClock(self._wall))
        self.running = None

    def clock_gettime(self, which):
        return self._real_gettime(which) + self._slept

    def step_clock_to(self, moment):
        self._wrong_by += parse_time(moment).timestamp() - self._wall()

    def sleep_until(self, moment):
        """Time really passes, with the daemon not running."""
        self._slept += parse_time(moment).timestamp() - self._wall()

    def wait_for(self, condition, what="the condition"):
        def holds():
            assert not self.running.done(), self.running.result()
            self.daemon.controls.wake()
            time.sleep(0.2)
            return condition()

        return wait_for(holds, what)

    def settle(self):
        """Returns once a whole pass has begun and ended."""
        beats = {self._beat()}
        self.wait_for(lambda: beats.add(self._beat()) or len(beats) > 2, "two heartbeats")

    def _beat(self):
        with self._desk.database() as db:
            return last_heartbeat(db)

    def _wall(self):
        return time.time() + self._slept + self._wrong_by


@contextmanager
def machine_at(desk, start):
    with desk.workspace() as workspace, ThreadPoolExecutor(1) as thread:
        machine = Machine(desk, workspace, start)
        with patch.object(time, "clock_gettime", machine.clock_gettime):
            machine.running = thread.submit(machine.daemon.run)
            try:
                machine.settle()
                yield machine
            finally:
                machine.daemon.controls.stop()
                machine.running.result()
