import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")

from tests.support.crude import DEFINITION  # noqa: E402
from tests.support.desk import Desk  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path / "desk")


@pytest.fixture
def crude(desk):
    """A workspace with the index OIL, and no prices yet."""
    desk.define("OIL", DEFINITION)
    return desk
