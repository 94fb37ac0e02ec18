import pytest

from tests.support.corrections import APPLY, BASKET, backfilled, series_csv
from tests.support.crude import DEFINITION

pytestmark = pytest.mark.sqlite_only


def test_an_index_that_holds_a_proxy_is_marked_as_one(crude):
    total_return = 'family = "total_return"\nstart_date = 2024-01-18\n'
    crude.define("OIL", f"{DEFINITION}proxy = true")
    crude.define("BASKET", BASKET)
    crude.define("TOTAL", f'{total_return}rule.index = "BASKET"')
    crude.define("GOLD-TR", f'{total_return}rule.series = "GOLD"')
    crude.load(series_csv())
    backfilled(crude, to="2024-01-19")
    marked = {name: "proxy" in crude.run("levels", name) for name in ("BASKET", "TOTAL", "GOLD-TR")}
    assert marked == {"BASKET": True, "TOTAL": True, "GOLD-TR": False}
    assert '"proxy": true' in crude.run("definition", "TOTAL")

    # The mark is no edit of its file, so neither spelling out a default nor restating sees one.
    crude.define("TOTAL", f'{total_return}start_level = 100\nrule.index = "BASKET"')
    crude.run("backfill", "--to", "2024-01-22")
    assert "new revisions" not in crude.run("restate", "--index=TOTAL", "--from=2024-01-18", *APPLY)
    crude.run("verify")
