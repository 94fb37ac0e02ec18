import threading
import tomllib
from datetime import UTC, datetime

import pytest
from sqlalchemy import func, select

from engine.store import tables
from engine.store.failures import Deposed
from engine.store.journal import last_entry
from engine.store.location import Location
from tests.support.crude import LEVELS, crude_csv
from tests.support.desk import Desk, closebell, wait_for

NOW = datetime(2024, 1, 23, tzinfo=UTC)
FILE_COUNT = select(func.count()).select_from(tables.files)


def add_file(store, name="a.csv"):
    with store.write(NOW, "test") as txn:
        txn.append(tables.files, [(name, "0", "")])


def test_writers_take_turns_so_ids_follow_the_journal(desk):
    with desk.workspace() as workspace:
        writers = [
            threading.Thread(target=lambda: [add_file(workspace.store) for _ in range(10)])
            for _ in range(4)
        ]
        for each in writers:
            each.start()
        for each in writers:
            each.join()
    with desk.database() as db:
        rows = db.execute(select(tables.files.c.id, tables.files.c.entry).order_by("id"))
        assert list(map(tuple, rows)) == [(n, n) for n in range(1, 41)]


def test_an_unbroken_run_of_commits_does_not_shut_another_writer_out(desk):
    desk.set_database("lock_wait_seconds = 10")
    begun, served = threading.Event(), threading.Event()

    def hog(store):
        while not served.is_set():
            with store.exclusive():
                begun.set()
                served.wait(0.25)

    with desk.workspace() as backfill, desk.workspace() as daemon:
        (thread := threading.Thread(target=hog, args=[backfill.store])).start()
        try:
            for _ in range(3):
                begun.clear()
                begun.wait()
                add_file(daemon.store)
        finally:
            served.set()
            thread.join()
    with desk.database() as db:
        assert db.scalar(FILE_COUNT) == 3


@pytest.mark.parametrize(
    "old",
    [
        '[database]\nurl = "postgresql://a@b/old"\n\n# about groups\n[groups]\nx = ["A"]\n',
        'database.url = "postgresql://a@b/old"\n# about groups\n[groups]\nx = ["A"]\n',
        '# about groups\n[groups]\r\nx = ["A"]\r\n[ database ] # ours\r\nurl_env = "OLD"',
    ],
)
def test_naming_another_database_changes_nothing_else_in_the_settings(old):
    new = Location(url_env="NEW").written_into(old)
    assert tomllib.loads(new) == {"groups": {"x": ["A"]}, "database": {"url_env": "NEW"}}
    assert "# about groups\n[groups]" in new


def test_a_read_is_one_snapshot_and_holds_up_no_writer(desk):
    with desk.workspace() as workspace, workspace.store.read() as db:
        assert db.scalar(FILE_COUNT) == 0
        add_file(workspace.store)
        assert (db.scalar(FILE_COUNT), last_entry(db)) == (0, 0)


def test_awkward_text_comes_back_as_it_went_in(desk):
    names = ["tab\tline\nbreak\r", "back\\slash \\N \\.", "100% 'é' \"€\"", ""]
    with desk.workspace() as workspace, workspace.write("test") as txn:
        txn.append(tables.files, [(name, "0", "") for name in names])
    with desk.database() as db:
        assert list(db.scalars(select(tables.files.c.name).order_by("id"))) == names


def test_a_locked_database_is_a_clear_error_and_then_works(crude):
    crude.set_database("lock_wait_seconds = 0.2")
    prices = crude.file(crude_csv())
    with crude.workspace() as other, other.store.exclusive():
        error = crude.refused("load", prices)
        assert "not started" in crude.run("status")
    assert "is locked" in error
    assert "server process" in error or not crude.url
    crude.run("load", prices)
    crude.run("backfill", "--to", "2024-01-29")
    assert crude.levels("OIL") == pytest.approx(LEVELS)


def test_a_database_from_a_newer_release_is_refused_by_every_command(desk, tmp_path):
    with desk.workspace() as workspace, workspace.store.exclusive() as db:
        db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    for command in (["status"], ["run"], ["db", "upgrade"], ["backup", tmp_path / "b.zip"]):
        assert "written by a newer closebell (it has schema 9999" in desk.refused(*command)


@pytest.mark.sqlite_only
def test_a_missing_or_damaged_file_is_named_and_never_made_afresh(desk):
    file = desk.root / "closebell.db"
    file.write_bytes(b"not a database" * 100)
    assert "restore it from a backup" in desk.refused("status")
    file.unlink()
    assert "closebell.db is missing" in desk.refused("status")
    assert not file.exists()


def test_text_sorts_by_its_bytes_whatever_the_databases_locale(cluster, tmp_path):
    if cluster.version < 15:
        pytest.skip("needs PostgreSQL 15, to give a database a locale that the machine lacks")
    url = cluster.new_database("TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-US'")
    names = ["b", "CL-F3", "CLA", "a", "CL F6", "CL_F0"]
    with Desk(tmp_path / "desk", url=url).workspace() as workspace:
        for name in names:
            add_file(workspace.store, name)
        with workspace.store.read() as db:
            assert db.exec_driver_sql("SELECT 'a' < 'B'").scalar()
            assert list(db.scalars(select(tables.files.c.name).order_by("name"))) == sorted(names)


def test_the_url_may_be_in_a_variable_that_the_settings_name(postgres_url, tmp_path, monkeypatch):
    monkeypatch.setenv("DESK_URL", postgres_url)
    assert closebell("init", tmp_path, "--database-env", "DESK_URL").code == 0
    desk = Desk(tmp_path)
    assert "postgresql" not in (tmp_path / "closebell.toml").read_text()
    assert "never run" in desk.run("status")
    monkeypatch.delenv("DESK_URL")
    assert "DESK_URL must hold the database URL" in desk.refused("status")


@pytest.mark.postgres_only
def test_init_keeps_a_password_private_and_will_not_take_anothers_database(desk, tmp_path):
    assert (desk.root / "closebell.toml").stat().st_mode & 0o077 == 0
    ran = closebell("init", tmp_path / "other", "--database", desk.url)
    assert "already belongs to a workspace" in ran.err
    assert not (tmp_path / "other" / "closebell.toml").exists()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ('database.url = "postgresql://agent:hunter2@{server}/postgres"', "authentication failed"),
        ('database.url = "postgresql://agent@{server}/postgres?password=hunter2"', "failed"),
        ('database.url = "postgresql://agent:a@hunter2@{server}/db"', "%40"),
        ('database.url = "postgresql://agent:hunter2"', "not a database URL"),
        ('database.url = "mysql://agent:hunter2@{server}/db"', "must be like postgresql://"),
        ('database.url = ["postgresql://agent:hunter2@{server}/db"]', "valid string"),
        ('database.url_env = "postgresql://agent:hunter2@{server}/db"', "name of a variable"),
        ('database = "postgresql://agent:hunter2@{server}/db"', "valid dictionary"),
    ],
)
def test_no_error_shows_the_password(cluster, tmp_path, setting, message):
    (tmp_path / "closebell.toml").write_text(setting.format(server=f"127.0.0.1:{cluster.port}"))
    error = Desk(tmp_path).refused("status")
    assert message in error
    assert "hunter2" not in error


@pytest.mark.postgres_only
def test_a_leader_that_falls_silent_in_a_write_is_evicted_and_commits_nothing(desk):
    with desk.workspace() as first, desk.workspace() as second:
        old = first.store.fenced(first.store.take_lead(2))
        with pytest.raises(Deposed), old.write(NOW, "test") as txn:
            txn.append(tables.files, [("old.csv", "0", "")])
            lease = wait_for(lambda: second.store.take_lead(600))
            add_file(second.store.fenced(lease), "new.csv")
        for attempt in (old.require_lead, lambda: add_file(old)):
            with pytest.raises(Deposed):
                attempt()
        assert first.store.take_lead(2) is None
        lease.release()
    with desk.database() as db:
        assert list(db.scalars(select(tables.files.c.name))) == ["new.csv"]


@pytest.mark.postgres_only
def test_the_database_fences_a_leader_that_does_not_know_it_has_lost(desk):
    with desk.workspace() as workspace:
        store = workspace.store.fenced(lease := workspace.store.take_lead(600))
        with pytest.raises(Deposed), store.write(NOW, "test") as txn:
            txn.append(tables.files, [("old.csv", "0", "")])
            txn.db.exec_driver_sql(
                "SELECT pg_terminate_backend(pid, 60000) FROM pg_stat_activity"
                " WHERE datname = current_database() AND usename = user AND state = 'idle'"
            )
        lease.release()
    with desk.database() as db:
        assert db.scalar(FILE_COUNT) == 0
