import shutil

import pytest

from tests.support.console import served
from tests.support.corrections import backfilled
from tests.support.crude import DEFINITION
from tests.support.desk import Desk


@pytest.fixture(scope="session")
def monday_workspace(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("monday") / "desk")
    desk.define("OIL", DEFINITION)
    unchecked = "checks = { max_price_move = 9.0, max_level_move = 9.0 }"
    desk.define("OTHER", f'{DEFINITION}name = "Another fund\'s"\nproxy = true\n{unchecked}')
    backfilled(desk, {("2024-01-29", "2024-04"): 270}, to="2024-01-22")
    desk.rehearse("2024-01-23T12:00", "2024-01-29T17:00")
    return desk.root


@pytest.fixture
def monday(monday_workspace, tmp_path):
    """The 29th at 17:00, an hour before the cutoff. OIL and the proxy OTHER were backfilled to the
    22nd, and published since. Today April doubled: OIL is held, and OTHER went out."""
    return Desk(shutil.copytree(monday_workspace, tmp_path / "monday"))


@pytest.fixture
def console(monday):
    with served(monday) as running:
        yield running


@pytest.fixture
def alone(console):
    """One person, at a workspace that names nobody."""
    return console.browser()
