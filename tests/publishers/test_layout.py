import csv
import io
import json
import tomllib
from datetime import date
from hashlib import sha256

import pytest
from msgspec.structs import replace

from publishers.layout import Layout
from publishers.publication import Change, Holding, Kind, Remark
from publishers.settings import redact
from publishers.testing import sample_parcel

ID = "SAMPLE_2024-01-23_r1_final"


def files(toml="", **changes):
    publication = replace(sample_parcel().publication, **{"synthetic": False, **changes})
    parcel = Layout.parse(tomllib.loads(toml)).parcel(publication)
    return {each.path: each.content.decode() for each in parcel.files}


def test_the_standard_files_and_a_manifest_of_them_last():
    found = files(interim=True, proxy=True, remarks=(Remark("disruption", "CL 2024-03", "limit"),))
    *others, last = found
    assert found[f"SAMPLE/{ID}.csv"] == (
        "date,index,level,status,revision,marks\n2024-01-23,SAMPLE,101.25,final,1,interim proxy\n"
    )
    # 1.25 units at 81 are the whole of 101.25.
    assert "CL 2024-03,1.25,81.0,1.0000000000" in found[f"SAMPLE/holdings/{ID}_closing.csv"]
    assert "disruption,CL 2024-03,limit" in found[f"SAMPLE/disruptions/{ID}_disruptions.csv"]
    assert last == f"SAMPLE/{ID}.manifest.json"
    assert [(row["path"], row["bytes"], row["sha256"]) for row in json.loads(found[last])] == [
        (path, len(found[path]), sha256(found[path].encode()).hexdigest()) for path in others
    ]


def test_json_keeps_the_published_digits():
    found = files('formats = ["csv", "json"]\nfiles = ["levels"]', level="101.25000000")
    assert list(found) == [f"SAMPLE/{ID}.csv", f"SAMPLE/{ID}.json"]
    assert '"level":101.25000000,' in found[f"SAMPLE/{ID}.json"]


VENDOR = """
files = ["levels"]
delimiter = "|"
decimals = 1
date_format = "%d/%m/%Y"
line_ending = "\\r\\n"
names.levels = "in/{ticker}_{date:%Y%m%d}.txt"
tickers.SAMPLE = "../SMPL Index"
columns.levels = { TICKER = "ticker", DATE = "date", PX_LAST = "level", SRC = { text = "CB" } }
"""


def test_a_vendor_s_layout_needs_no_code_and_a_ticker_stays_in_its_folder():
    assert files(VENDOR) == {
        "in/_._SMPL_Index_20240123.txt": (
            "TICKER|DATE|PX_LAST|SRC\r\n../SMPL Index|23/01/2024|101.3|CB\r\n"
        )
    }
    assert files(VENDOR, kind=Kind.NOT_POSTED, level=None) == {}


def test_a_layout_with_no_marks_cannot_hide_a_rehearsal_or_a_proxy():
    assert list(files(VENDOR, rehearsal=True, proxy=True)) == [
        "in/PROXY_REHEARSAL__._SMPL_Index_20240123.txt"
    ]


def test_a_correction_lists_each_day_with_its_old_and_new_level():
    changes = (Change(date(2024, 1, 22), "100.5", "100.7"), Change(date(2024, 1, 23), None, "99"))
    found = files(
        kind=Kind.CORRECTION, level=None, exact_level=None, changes=changes, reason="typo"
    )
    rows = csv.DictReader(io.StringIO(found[f"SAMPLE/{ID}.csv"]))
    assert [(row["date"], row["old_level"], row["level"], row["reason"]) for row in rows] == [
        ("2024-01-22", "100.5", "100.7", "typo"),
        ("2024-01-23", "", "99", "typo"),
    ]


@pytest.mark.parametrize("text", ["=1+1", "+1", "-2+3", "@SUM(A1)", "\t=1", " =1", "\r\n=1"])
def test_text_is_never_a_formula(text):
    found = files(kind=Kind.NOT_POSTED, level=None, reason=text)[f"SAMPLE/{ID}.csv"]
    (row,) = csv.DictReader(io.StringIO(found))
    assert row["reason"].startswith("'")
    assert found.count("\n") == 2


def test_a_negative_number_stays_a_number_and_a_small_one_has_no_exponent():
    found = files(next_holdings=(Holding("CL 2020-05", 1e-7, -37.63),))
    assert "CL 2020-05,0.0000001,-37.63," in found[f"SAMPLE/holdings/{ID}_next.csv"]


@pytest.mark.parametrize(
    ("toml", "problem"),
    [
        ('names.levels = "../{id}.csv"', "must be a relative path"),
        ('names.levels = "/srv/{id}.csv"', "must be a relative path"),
        ('names.levels = "{id.upper}"', "there is no field {id.upper}"),
        ('names.levels = "{day}"', "there is no field {day}"),
        ('names.levels = "{id"', "names.levels"),
        ('formats = ["csv", "json"]\nnames.levels = "{id}.txt"', "put {ext} in it"),
        ('names.levels = "{id}"\nnames.next_holdings = "{id}"', "so would levels"),
        ('columns.levels = ["date", "price"]', "there is no field 'price'"),
        ('tickers = { A = "X", B = "X" }', "a ticker of its own"),
        ('delimiter = ";;"', "delimiter"),
    ],
)
def test_a_bad_layout_is_refused(toml, problem):
    with pytest.raises(ValueError) as error:
        files(toml)
    assert problem in str(error.value)


def test_redaction_covers_secrets_their_parts_and_any_url(tmp_path, monkeypatch):
    monkeypatch.setenv("URL", "https://example.com/hooks/T0KEN-in-path")
    (tmp_path / "password").write_text("p@ss word\n")
    settings = {"url": {"env": "URL"}, "login": {"password": {"file": "password"}}}
    text = "p@ss word, p%40ss%20word, /T0KEN-in-path, https://u:pw@example.org/a?X-Amz-Signature=1"
    assert redact(text, settings, tmp_path) == "***, ***, /***, https://example.org"
