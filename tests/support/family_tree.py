"""The made-up week of crude under four indices: two of contracts, a basket, and one over that."""

from tests.support.crude import DEFINITION, crude_csv

INDICES = {
    "OIL": DEFINITION,
    "FAST": DEFINITION + "rule.roll_days = 1",
    "PAIR": """
        family = "index_basket"
        start_date = 2024-01-18
        proxy = true
        [rule.components]
        OIL = { index = "OIL", root = "CL", weight = 0.5 }
        FAST = { index = "FAST", root = "CL", weight = 0.5 }
    """,
    "TOP": """
        family = "index_basket"
        start_date = 2024-01-19
        rule.components.PAIR = { index = "PAIR", weight = 1 }
    """,
}


def plant(desk, prices=None):
    for index_id, toml in INDICES.items():
        desk.define(index_id, toml)
    desk.load(prices or crude_csv())
    return desk
