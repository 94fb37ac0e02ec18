from pathlib import Path

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")

from tests.support.crude import DEFINITION, PRICES, crude_csv  # noqa: E402
from tests.support.desk import Desk  # noqa: E402
from tests.support.postgres import Cluster  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

_ON_BOTH_DATABASES = {"store", "cycle", "corrections", "delivery"}
_MARKERS = {
    "sqlite_only": ["sqlite"],
    "postgres_only": ["postgres"],
    "both_databases": ["sqlite", "postgres"],
}


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run tests/endurance at full length")
    parser.addoption("--seed", type=int, default=1, help="for the crash test's moments")


def pytest_configure(config):
    for name, kinds in _MARKERS.items():
        config.addinivalue_line("markers", f"{name}: `desk` is on {' and on '.join(kinds)}")


def pytest_generate_tests(metafunc):
    if "database_kind" not in metafunc.fixturenames:
        return
    folder = metafunc.definition.path.relative_to(Path(__file__).parent).parts[0]
    marked = (_MARKERS[m.name] for m in metafunc.definition.iter_markers() if m.name in _MARKERS)
    kinds = next(marked, _MARKERS["both_databases"] if folder in _ON_BOTH_DATABASES else None)
    if kinds:
        metafunc.parametrize("database_kind", kinds)


@pytest.fixture
def database_kind():
    return "sqlite"


@pytest.fixture(scope="session")
def cluster():
    with Cluster() as running:
        yield running


@pytest.fixture
def postgres_url(cluster):
    """An empty database."""
    url = cluster.new_database()
    yield url
    cluster.drop_database(url)


@pytest.fixture
def desk(tmp_path, database_kind, request):
    url = request.getfixturevalue("postgres_url") if database_kind == "postgres" else None
    return Desk(tmp_path / "desk", url=url)


@pytest.fixture
def crude(desk):
    """A workspace with the index OIL, and no prices yet."""
    desk.define("OIL", DEFINITION)
    return desk


@pytest.fixture
def evening(crude):
    """OIL with history up to Monday the 22nd."""
    crude.load(crude_csv(days=list(PRICES)[:3]))
    crude.run("backfill", "--to", "2024-01-22")
    return crude
