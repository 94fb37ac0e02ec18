import signal
from contextlib import ExitStack
from datetime import datetime

import pytest

from engine.cli.common import parse_time
from engine.store.heartbeats import last_heartbeat, standbys
from tests.support.crude import crude_csv
from tests.support.desk import wait_for

pytestmark = pytest.mark.postgres_only

LEVEL = "OIL_2024-01-23_r1_final"
WAITERS = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"


@pytest.fixture
def pair(evening):
    """Starts a leader at 17:50, ten minutes before the cutoff, and a standby with a slow clock."""
    with ExitStack() as stack:

        def start():
            leader = stack.enter_context(evening.daemon("--clock", "2024-01-23T17:50"))
            leader.wait_for("leading")
            standby = stack.enter_context(evening.daemon("--clock", "2024-01-23T09:00"))
            standby.wait_for("standing by")
            return leader, standby

        yield start


def roles(desk):
    """The process ids of the leader and of the standbys."""
    with desk.database() as db:
        beats = [last_heartbeat(db), *standbys(db)]
    return [int(beat.daemon.rpartition(":")[2]) for beat in beats if beat]


def waiters(desk):
    with desk.database() as db:
        return db.exec_driver_sql(WAITERS).scalar()


def assert_published_once_and_on_time(desk, leader, standby):
    (delivered,) = leader.log("delivered") + standby.log("delivered")
    assert delivered["publication"] == LEVEL
    when = datetime.fromisoformat(delivered["timestamp"])
    assert parse_time("2024-01-23T17:50") <= when < parse_time("2024-01-23T18:00")
    assert desk.published(LEVEL)["level"] == "125.00000000"
    assert any("took over from" in each.alert.message for each in desk.alerts("daemon_fault"))
    desk.run("verify")


def test_the_standby_publishes_when_the_leader_is_killed(evening, pair):
    leader, standby = pair()
    wait_for(lambda: roles(evening) == [leader.process.pid, standby.process.pid])
    leader.signal(signal.SIGKILL)
    evening.file(crude_csv(days=["2024-01-23"]), "inbox/prices.csv")
    standby.wait_for("delivered")
    wait_for(lambda: roles(evening) == [standby.process.pid])
    assert_published_once_and_on_time(evening, leader, standby)


def test_a_leader_frozen_in_a_write_is_evicted_and_wakes_as_the_standby(evening, pair):
    leader, standby = pair()
    with evening.workspace() as workspace, workspace.store.exclusive():
        wait_for(lambda: waiters(evening), "the leader to ask for the writer's lock")
        leader.signal(signal.SIGSTOP)
    evening.file(crude_csv(days=["2024-01-23"]), "inbox/prices.csv")
    standby.wait_for("delivered")
    leader.signal(signal.SIGCONT)
    leader.wait_for("lost the lead")
    leader.wait_for("standing by")
    wait_for(lambda: roles(evening) == [standby.process.pid, leader.process.pid])
    assert not leader.log("database unavailable")

    standby.stop()
    leader.wait_for("leading", 2)
    leader.stop()
    assert_published_once_and_on_time(evening, leader, standby)


def test_a_long_pass_outlasts_the_lease_and_only_a_hang_gives_up_the_lead(evening, pair):
    evening.configure("[daemon]\nlease_seconds = 8\nstall_seconds = 20")
    evening.set_database("lock_wait_seconds = 300")
    leader, standby = pair()
    with evening.workspace() as workspace, workspace.store.exclusive():
        standby.wait_for("leading")
        assert leader.log("daemon hangs")
    leader.wait_for("standing by")


def test_a_standby_takes_up_settings_that_only_the_leader_reloaded(evening, pair):
    leader, standby = pair()
    evening.configure('[destinations.second]\ntype = "folder"\npath = "second"')
    leader.stop()
    evening.load(crude_csv(days=["2024-01-23"]))
    assert {each["destination"] for each in standby.wait_for("delivered", 2)} == {
        "outbox",
        "second",
    }
    assert not evening.alerts("daemon_fault")
