import io
import re
from datetime import UTC, date, datetime

import pandas as pd
import pytest

from engine import api
from tests.support.corrections import (
    APPLY,
    APRIL,
    BASKET,
    RESTATED,
    WITHOUT_THE_24TH,
    backfilled,
    prices,
    series_csv,
)
from tests.support.crude import DEFINITION, LEVELS, crude_csv
from tests.support.five_rulebooks import DEFINITIONS, LAST_OF_HISTORY, Market
from tests.support.shared import REPOSITORY

OIL = {"extends": "CMDYCLER", "start_date": date(2024, 1, 18)}


def frame(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def by_day(levels):
    return {f"{day:%Y-%m-%d}": level for day, level in levels["level"].items()}


@pytest.mark.parametrize("options", [{}, {"parse_dates": ["date"], "index_col": "date"}])
def test_a_definition_is_calculated_over_a_frame(options):
    found = api.calculate(OIL, settlements=frame(crude_csv(), **options).iloc[::-1])
    assert by_day(found.levels) == pytest.approx(LEVELS)
    assert found.holdings.loc["2024-01-23", "weight"].tolist() == pytest.approx([0.75, 0.25])
    assert found.contributions.loc["2024-01-24", "points"].tolist() == pytest.approx([3.75, 2.5])
    assert found.events.query("kind == 'roll'").index.day.tolist() == [23, 24, 25, 26]


@pytest.mark.parametrize("cell", ["108,limit", ","])
def test_a_flag_or_a_gap_is_a_disruption(cell):
    found = api.calculate(OIL, settlements=frame(crude_csv({("2024-01-24", "2024-04"): cell})))
    assert by_day(found.levels) == pytest.approx(WITHOUT_THE_24TH)


def test_a_gap_or_a_flag_in_one_series_makes_an_interim_day():
    halves = {"components": {"A": {"weight": 0.5}, "B": {"weight": 0.5}}}
    basket = {"family": "index_basket", "start_date": date(2024, 1, 16), "rule": halves}
    series = frame(
        "date,series,value,flag\n2024-01-12,B,40,\n2024-01-16,B,50,\n2024-01-16,A,100,\n"
        "2024-01-17,A,110,\n2024-01-18,A,110,limit\n2024-01-18,B,55,\n"
        "2024-01-19,A,120,\n2024-01-19,B,55,\n2024-01-22,A,130,\n2024-01-22,B,60,\n"
    )
    found = api.calculate(basket, series=series, to="2024-01-19").levels
    # Half a unit of A, and one of B.
    assert found["level"].tolist() == [100, 105, 110, 115]
    assert found["interim"].tolist() == [False, True, True, False]


def test_components_are_calculated_first_and_series_may_be_wide(tmp_path):
    (path := tmp_path / "MIX.toml").write_text(BASKET)
    wide = frame(series_csv()).pivot(index="date", columns="series", values="value")
    found = api.calculate(
        path, settlements=frame(crude_csv()), series=wide, components={"OIL": OIL}
    )
    # Half in OIL and half in gold, which stands still.
    assert by_day(found.levels) == pytest.approx({day: 50 + n / 2 for day, n in LEVELS.items()})
    assert by_day(found.components["OIL"].levels) == pytest.approx(LEVELS)
    assert found.weights["weight"].tolist() == [0.5, 0.5]


def test_every_family_gives_in_memory_what_a_backfill_stores(desk):
    Market(desk, LAST_OF_HISTORY)
    given = {
        name: pd.read_csv(next(desk.root.glob(f"*{name}*.csv")))
        for name in ("settlements", "series", "weights")
    }
    for name in DEFINITIONS:
        found = api.calculate(desk.root / "indices" / f"{name}.toml", **given, to=LAST_OF_HISTORY)
        assert len(found.levels) > 15
        assert by_day(found.levels) == desk.levels(name)


def test_a_day_that_cannot_be_calculated_is_raised_with_those_before_it():
    with pytest.raises(api.CalculationStopped, match="on 2024-01-30: no data at all") as stopped:
        api.calculate(OIL, settlements=frame(crude_csv()), to="2024-02-05")
    assert by_day(stopped.value.partial.levels) == pytest.approx(LEVELS)


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("2024-01-24,CL,2024-04,109,", "CL 2024-04 on 2024-01-24 is given twice"),
        ("01/02/2024,CL,2024-04,109,", "'01/02/2024' is not a date"),
        (",CL,2024-04,109,", "is not a date"),
        ("2024-01-30,XX,2024-04,109,", "root: .*XX"),
        ("2024-01-30,CL,April,109,", "contract: .*April"),
        ("2024-01-30,CL,2024-04,1O9,", "settle: .*1O9"),
        ("2024-01-30,CL,2024-04,inf,", "not a finite number"),
        ("2024-01-30,CL,2024-04,109,limt", "flag: .*limt"),
    ],
)
def test_a_bad_row_is_named(row, told):
    with pytest.raises(api.UserError, match=told):
        api.calculate(OIL, settlements=frame(crude_csv() + row))


def test_other_mistakes_are_named():
    good = frame(crude_csv())
    holds = {"family": "total_return", "rule": {"index": "LOOP"}}
    for definition, given, told in [
        (OIL, {}, "nothing to calculate from"),
        (OIL, {"settlements": good.iloc[:0]}, "nothing to calculate from"),
        (OIL, {"settlements": good.drop(columns="settle")}, "no column settle"),
        (OIL, {"settlements": good, "to": "2023-01-01"}, "starts after"),
        ("NONE", {"settlements": good}, "no built-in definition 'NONE'"),
        (holds, {"settlements": good}, "LOOP, which is not built in"),
        (holds, {"settlements": good, "components": {"LOOP": holds}}, "cannot hold itself"),
    ]:
        with pytest.raises(api.UserError, match=told):
            api.calculate(definition, **given)


def test_frames_come_out_of_a_workspace_with_their_labels(desk):
    desk.define("OIL", DEFINITION + "proxy = true")
    assert api.levels(desk.root, "OIL").empty and api.holdings(desk.root, "OIL").empty
    backfilled(desk)
    before = datetime.now(UTC)
    desk.run("restate", prices(desk, APRIL), *APPLY)

    levels = api.levels(desk.root, "OIL")
    assert by_day(levels) == pytest.approx(RESTATED)
    assert set(levels["labels"]) == {"proxy rehearsal"}
    assert by_day(api.levels(desk.root, "OIL", as_of=before)) == pytest.approx(LEVELS)
    assert len(api.levels(desk.root, "OIL", "2024-01-23", pd.Timestamp("2024-01-24"))) == 2
    assert api.indices(desk.root).loc["OIL", "last_level"] == pytest.approx(202.449375)

    again = api.calculate(OIL | {"proxy": True}, settlements=api.settlements(desk.root, "CL"))
    pd.testing.assert_frame_equal(again.holdings, api.holdings(desk.root, "OIL"))
    with pytest.raises(api.UserError, match="time zone"):
        api.levels(desk.root, "OIL", as_of="2024-01-24")


def test_the_examples_in_the_manual_print_what_it_says(crude, monkeypatch, capsys):
    crude.define("MIX", BASKET)
    crude.load(series_csv())
    monkeypatch.chdir(backfilled(crude).root.parent)
    page, names = (REPOSITORY / "docs" / "python.md").read_text(), {}
    examples = re.findall(r"```python\n(.*?)```\n\n```text\n(.*?)```", page, re.DOTALL)
    assert len(examples) == page.count("```python") > 0
    for code, printed in examples:
        exec(code, names)
        assert capsys.readouterr().out.split() == printed.split()
