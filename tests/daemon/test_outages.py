"""OIL's price deadline is 16:00 and its cutoff 18:00."""

import resource
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from engine.store.heartbeats import DaemonState, Heartbeat, write_heartbeat
from engine.store.tables import deliveries
from tests.support.crude import crude_csv
from tests.support.desk import wait_for
from tests.support.servers import web_server
from tests.support.steering import machine_at

DAY = "2024-01-23"
PRICES = crude_csv(days=[DAY])
ONE_PRICE_SHORT = crude_csv({(DAY, "2024-03"): None}, days=[DAY])
HELD = f"held: no data at all from NYMEX for {DAY}"


@pytest.fixture
def paged(evening, monkeypatch):
    """Says whether a page with some words in it has reached the route for critical alerts."""
    with web_server() as pager:
        monkeypatch.setenv("PAGER_URL", pager.apprise_url)
        evening.configure('[alerts.routes.pager]\nurl.env = "PAGER_URL"\nseverity = "critical"')
        yield lambda words: any(words in each.body.decode() for each in pager.taken)


def faults(desk, words, *, still_open=False):
    found = desk.open_alerts("daemon_fault") if still_open else desk.alerts("daemon_fault")
    return [each for each in found if words in each.alert.message]


def sent(desk):
    return sorted(path.stem for path in (desk.root / "outbox").glob("OIL/*.csv"))


def assert_recovers(desk, machine):
    """No notice went out meanwhile, and the level does when the prices come."""
    desk.load(PRICES)
    machine.wait_for(lambda: sent(desk), "a publication")
    assert sent(desk) == [f"OIL_{DAY}_r1_final"]
    assert desk.published(f"OIL_{DAY}_r1_final")["level"] == "125.00000000"


def test_a_deadline_that_the_daemon_watches_does_pass(evening):
    """What each test below must not lead to."""
    evening.configure("[daemon]\nlease_seconds = 600")
    with machine_at(evening, f"{DAY}T15:55") as machine:
        machine.sleep_until(f"{DAY}T16:01")
        machine.wait_for(lambda: sent(evening) == [f"OIL_{DAY}_r1_not_posted"])


def test_a_suspension_over_the_deadline_is_our_outage(evening):
    with machine_at(evening, f"{DAY}T15:55") as machine:
        machine.sleep_until(f"{DAY}T16:01")
        machine.wait_for(lambda: faults(evening, "did not run for 3"))
        assert HELD in evening.run("status")
        assert_recovers(evening, machine)


@pytest.mark.parametrize(("wrong", "word"), [(f"{DAY}T19:00", "forward"), (f"{DAY}T03:00", "back")])
def test_a_clock_that_is_wrong_for_a_while_alerts_and_changes_nothing(evening, wrong, word):
    evening.load(ONE_PRICE_SHORT)
    with machine_at(evening, f"{DAY}T15:00") as machine:
        machine.step_clock_to(wrong)
        machine.wait_for(lambda: faults(evening, f"stepped {word}"))
        assert_recovers(evening, machine)
        machine.step_clock_to(f"{DAY}T15:00")
        machine.wait_for(lambda: not faults(evening, f"stepped {word}", still_open=True))
    assert not evening.alerts("cutoff_missed")


def test_a_lasting_step_forward_is_our_outage_and_one_back_repeats_nothing(evening):
    evening.configure("[daemon]\nclock_settle_seconds = 0")
    with machine_at(evening, f"{DAY}T15:00") as machine:
        machine.step_clock_to(f"{DAY}T17:00")
        machine.wait_for(lambda: faults(evening, "now follows it"))
        assert HELD in evening.run("status")
        assert_recovers(evening, machine)
        machine.step_clock_to(f"{DAY}T14:29:58")
        machine.wait_for(lambda: faults(evening, "stepped back"))
        machine.settle()
    with evening.database() as db:
        assert list(db.scalars(select(deliveries.c.attempts))) == [1]
    evening.run("verify")


@pytest.mark.postgres_only
def test_a_database_that_is_down_over_the_deadline_is_our_outage(evening, cluster):
    evening.configure("[daemon]\nlease_seconds = 600")
    with machine_at(evening, f"{DAY}T15:55") as machine:
        cluster.stop()
        try:
            machine.sleep_until(f"{DAY}T16:01")
            assert "cannot be used" in evening.refused("status")
        finally:
            cluster.start()
        machine.wait_for(lambda: HELD in evening.run("status"))
        assert_recovers(evening, machine)


@pytest.mark.both_databases
def test_a_database_that_is_locked_over_the_deadline_is_our_outage(evening, paged):
    evening.configure("[daemon]\nlease_seconds = 600")
    evening.set_database("lock_wait_seconds = 2")
    with machine_at(evening, f"{DAY}T15:55") as machine:
        with evening.workspace() as other, other.store.exclusive():
            machine.wait_for(lambda: paged("is locked"), "a page")
            machine.sleep_until(f"{DAY}T16:01")
        machine.wait_for(lambda: HELD in evening.run("status"))
        assert_recovers(evening, machine)
        machine.wait_for(lambda: faults(evening, "the database failed from"))
        machine.wait_for(lambda: not faults(evening, "", still_open=True))


def test_a_failing_inbox_holds_the_deadline_and_says_so(evening):
    evening.configure("[daemon]\nlease_seconds = 600")
    evening.load(ONE_PRICE_SHORT)
    inbox = evening.root / "inbox"
    with machine_at(evening, f"{DAY}T15:55") as machine:
        inbox.rename(evening.root / "unmounted")
        inbox.write_text("not a folder")
        machine.wait_for(lambda: faults(evening, "no price deadline passes", still_open=True))
        machine.sleep_until(f"{DAY}T16:01")
        machine.settle()
        assert not sent(evening)
        inbox.unlink()
        inbox.mkdir()
        machine.wait_for(lambda: sent(evening) == [f"OIL_{DAY}_r1_not_posted"])
        machine.wait_for(lambda: not faults(evening, "", still_open=True))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux to limit another process")
def test_a_full_disk_pages_staff_and_loses_nothing(evening, paged):
    """A file size limit of 0 fails every write: the database's, the outbox's and the log's."""
    with evening.daemon("--clock", f"{DAY}T15:00") as daemon:
        daemon.wait_for("leading")
        pid, size = daemon.process.pid, resource.RLIMIT_FSIZE
        roomy = resource.prlimit(pid, size)
        resource.prlimit(pid, size, (0, roomy[1]))
        prices = evening.file(PRICES, "inbox/prices.csv")
        wait_for(lambda: paged("disk is full"), "a page")
        assert prices.exists()
        assert not sent(evening)
        resource.prlimit(pid, size, roomy)
        wait_for(lambda: sent(evening) and paged("the database failed from"))
        daemon.stop()
    assert evening.published(f"OIL_{DAY}_r1_final")["level"] == "125.00000000"
    evening.run("verify")


@pytest.mark.postgres_only
def test_a_server_that_restarts_read_only_is_ridden_out(evening, cluster, paged):
    """As a hosted one does when its disk is full."""
    database = evening.url.rpartition("/")[2]
    with evening.daemon("--clock", f"{DAY}T15:00") as daemon:
        daemon.wait_for("leading")
        cluster.execute(f"ALTER DATABASE {database} SET default_transaction_read_only = on")
        cluster.stop()
        try:
            daemon.wait_for("database unavailable")
        finally:
            cluster.start()
        evening.file(PRICES, "inbox/prices.csv")
        wait_for(lambda: paged("can publish nothing"), "a page")
        daemon.wait_for("leading", 2)
        cluster.execute(f"ALTER DATABASE {database} RESET default_transaction_read_only")
        daemon.wait_for("delivered")
        daemon.wait_for("database available again")
    assert cluster.password not in daemon.log_file.read_text()
    assert evening.levels("OIL")[DAY] == pytest.approx(125)


def test_a_clock_that_went_back_while_the_daemon_was_down_alerts(evening):
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    with evening.workspace() as workspace, workspace.write("test") as txn:
        write_heartbeat(txn.db, Heartbeat("earlier:1", DaemonState.STOPPED, *[tomorrow] * 3))
    with machine_at(evening, f"{DAY}T09:00"):
        assert faults(evening, "behind the last leader's heartbeat")


@pytest.mark.postgres_only
def test_a_standby_of_an_older_release_ends_loudly_once_the_schema_is_newer(evening, paged):
    with evening.workspace() as workspace:
        lease = workspace.store.take_lead(600)
        with evening.daemon("--clock", f"{DAY}T09:00") as standby:
            standby.wait_for("standing by")
            with workspace.store.exclusive() as db:
                db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
            assert standby.process.wait(90) == 1
        lease.release()
    assert paged("written by a newer closebell")
