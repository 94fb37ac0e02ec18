import csv
import io
import re
import shutil
from datetime import UTC, datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.console import served
from tests.support.corrections import APPLY, APRIL, RESTATED, prices, sent
from tests.support.crude import LEVELS
from tests.support.desk import Desk
from tests.support.shared import REPOSITORY

BOTH_VIEWS = pytest.mark.parametrize("published", [False, True])


def levels(program, **query):
    found = program.items("indices/OIL/levels", **query)
    return [(e["date"][-2:], round(e["exact_level"], 8), e["revision"], e["status"]) for e in found]


def table(answer):
    assert answer.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(answer.text)))


def test_staff_read_the_same_levels_as_the_command(monday, alone):
    found = {each["date"]: each["exact_level"] for each in alone.items("indices/OIL/levels")}
    assert found == monday.levels("OIL") == pytest.approx(dict(list(LEVELS.items())[:-1]))


@BOTH_VIEWS
def test_levels_by_range_revision_and_time(monday, alone, published):
    monday.run("restate", prices(monday, APRIL), *APPLY)
    asked = {"from": "2024-01-23", "to": "2024-01-24", "published": published}
    first, old, new = ("23", 125, 1, "final"), ("24", 131.25, 1), ("24", 135, 2, "restated")
    assert levels(alone, **asked) == [first, new]
    assert levels(alone, **asked, revision="all") == [first, (*old, "superseded"), new]
    assert levels(alone, **asked, revision=2) == [new]
    assert levels(alone, **asked, as_of="2024-01-24T18:00:00-05:00") == [first, (*old, "final")]
    assert levels(alone, **asked, as_of="2024-01-24T12:00:00-05:00") == [first]


@BOTH_VIEWS
def test_a_level_that_was_taken_back_is_not_served(monday, alone, published):
    monday.run("declare", "CL", "--from=2024-01-26", "--to=2024-01-26", *APPLY)
    assert levels(alone, published=published)[-1][0] == "25"
    assert alone.items("indices", published=published)[0]["level"] == "147.65625000"
    assert alone.items("indices/OIL/holdings", published=published)[0]["date"] == "2024-01-25"


@BOTH_VIEWS
def test_holdings_are_those_after_the_close(alone, published):
    found = alone.items("indices/OIL/holdings", to="2024-01-23", published=published)
    assert [(e["instrument"], e["units"], e["price"], e["weight"]) for e in found] == [
        ("CL 2024-03", pytest.approx(0.9375), 100, pytest.approx(0.75)),
        ("CL 2024-04", pytest.approx(0.3125), 100, pytest.approx(0.25)),
    ]


def test_the_feed_resumes_without_loss_across_restarts_and_restatements(monday):
    seen, cursor = [], ""
    for change in (None, APRIL, None):
        if change:
            monday.run("restate", prices(monday, change), *APPLY)
        with served(monday) as console:
            program, more = console.browser(), True
            while more:
                answer = program.get("/api/v1/feed", params={"after": cursor, "limit": 4}).json()
                seen += answer["items"]
                cursor, more = answer["cursor"], answer["more"]
    assert [each["id"] for each in seen] == [each.id for each in sent(monday)]
    last_word = {
        e["date"]: e["exact_level"] for e in seen if (e["index"], e["kind"]) == ("OIL", "level")
    }
    assert last_word == pytest.approx({day: RESTATED[day] for day in list(RESTATED)[3:-1]})


def test_a_cursor_from_beyond_a_restore_is_refused(monday, alone, tmp_path):
    restored = Desk(shutil.copytree(monday.root, tmp_path / "restored"))
    monday.run("restate", prices(monday, APRIL), *APPLY)
    cursor = alone.items("feed")[-2]["cursor"]
    restored.run("restate", prices(restored, "2024-01-24,CL,2024-04,121"), *APPLY)
    assert len(sent(restored)) == len(sent(monday))
    with served(restored) as console:
        assert console.browser().get("/api/v1/feed", params={"after": cursor}).status_code == 410


def test_csv_keeps_text_as_text_and_numbers_as_numbers(monday, alone):
    monday.run("restate", prices(monday, APRIL), "--reason", '=1+1,"x"', "--apply")
    (notice,) = table(alone.get("/api/v1/notices?index=OIL&format=csv"))
    assert notice["reason"] == '\'=1+1,"x"'
    assert notice["changes"].startswith("2024-01-24: 131.25000000 to 135.00000000; ")
    assert alone.items("notices", index="OIL")[0]["reason"] == '=1+1,"x"'
    answer = alone.get("/api/v1/feed?format=csv&limit=2")
    assert answer.headers["closebell-cursor"] == table(answer)[-1]["cursor"]
    assert table(alone.get("/api/v1/indices/OIL/levels?format=csv"))[0] == {
        "index": "OIL", "date": "2024-01-18", "level": "100.00000000",
        "exact_level": "100.00000000", "status": "stored", "revision": "1", "interim": "false",
        "labels": "rehearsal",
    }  # fmt: skip


def test_every_answer_and_row_says_what_is_not_official(monday):
    settings = monday.root / "closebell.toml"
    settings.write_text(settings.read_text().replace("synthetic = false", "synthetic = true"))
    with served(monday) as console:
        program, labels = console.browser(), ["proxy", "rehearsal", "synthetic"]
        for path in ("levels", "holdings"):
            answer = program.get(f"/api/v1/indices/OTHER/{path}").json()
            assert answer["labels"] == answer["items"][0]["labels"] == labels
        assert [each["labels"] for each in program.items("indices")] == [labels[1:], labels]
        assert "proxy" in program.items("feed", index="OTHER")[0]["labels"]
        assert program.get("/api/v1/indices/NONE/levels").json()["labels"] == labels[1:]
        for path in ("/", "/indices/OTHER", "/indices/OTHER/days/2024-01-23", "/deliveries"):
            assert "Synthetic" in (told := program.read(path)) and "proxy" in told


def test_indices_are_paged(alone):
    first = alone.get("/api/v1/indices?limit=1").json()
    assert ([each["id"] for each in first["items"]], first["more"]) == (["OIL"], True)
    assert [each["id"] for each in alone.items("indices", after=first["cursor"])] == ["OTHER"]


def test_a_bad_query_names_its_fault(alone):
    for path, named in {
        "indices/OIL/levels?from=yesterday": "from",
        "indices/OIL/levels?from=2024-02-01&to=2024-01-01": "is after",
        "indices/OIL/levels?as_of=2024-01-24T18:00": "timezone",
        "indices/OIL/levels?as_of=0001-01-01T00:00:00%2B14:00": "out of range",
        "indices/OIL/levels?revision=0": "revision",
        "indices/OIL/levels?revision=1&as_of=2024-01-24T18:00Z": "as_of or revision",
        "indices/OIL/holdings?from=2020-01-01": "a year",
        "feed?after=12": "not a cursor",
        "feed?limit=0": "limit",
        "indices?after=%0A": "not a cursor",
    }.items():
        answer = alone.get(f"/api/v1/{path}")
        assert answer.status_code in (400, 422) and named in answer.json()["detail"], path


def test_openapi_describes_what_is_answered(alone):
    document = alone.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    for path, name in (("feed", "Publication"), ("indices/OIL/levels", "Level")):
        assert list(alone.items(path)[0]) == list(schemas[name]["properties"])
    assert document["paths"]["/api/v1/feed"]["get"]["security"] == [{"HTTPBearer": []}]


def test_the_metrics_are_those_that_the_prometheus_rules_use(alone):
    families = text_string_to_metric_families(alone.get("/metrics").text)
    found = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    rules = (REPOSITORY / "deploy" / "prometheus-rules.yml").read_text()
    assert set(re.findall(r"closebell_\w+", rules)) <= {name for name, *_ in found}
    assert found["closebell_seconds_to_cutoff",] == pytest.approx(3600, abs=60)
    assert found["closebell_late_levels",] == found["closebell_outbox_depth", "outbox"] == 0
    assert found["closebell_open_alerts", "critical"] == found["closebell_indices", "held"] == 1
    # By the wall's clock, which Prometheus compares it with, and not the rehearsal's.
    heard = found["closebell_last_heartbeat_timestamp_seconds",]
    assert 0 < datetime.now(UTC).timestamp() - heard < 86_400


def test_without_its_database_it_is_alive_but_not_ready(monday):
    with served(monday) as console:
        program, path = console.browser(), console.store.place
        path.rename(away := path.with_suffix(".away"))
        console.store.close()
        assert program.get("/healthz").status_code == 200
        for page in ("/readyz", "/", "/api/v1/feed"):
            answer = program.get(page)
            assert answer.status_code == 503 and str(path) not in answer.text
        away.rename(path)
        assert program.get("/readyz").status_code == 200
