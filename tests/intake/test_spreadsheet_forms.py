"""Each way that a spreadsheet saves a file, on each of our own four layouts."""

import csv
import gzip
import io
import json
import zipfile
from datetime import date

import pytest

from tests.support.reading import workbook

JAN, FEB = date(2024, 1, 18), date(2024, 2, 5)
TABLES = {
    "settlements": [
        ["date", "root", "contract", "settle", "volume", "open_interest", "flag"],
        [JAN, "GC", "2024-04", 2048.5, 15000, 221000, ""],
        [JAN, "NG", "2024-03", 2.082, 900, 1200, "limit"],
        [FEB, "CL", "2024-03", -37.63, 0, 12, ""],
    ],
    "series": [
        ["date", "series", "value", "flag"],
        [JAN, "BCOMTR", 1234.5678, ""],
        [FEB, "TBILL13W", 5.235, "preliminary"],
    ],
    "weights": [
        ["date", "index", "root", "weight"],
        [JAN, "QCI", "CL", 0.625],
        [JAN, "QCI", "XB", 0.375],
        [FEB, "QCI", "CL", 1],
    ],
    "holdings": [
        ["date", "component", "root", "contract", "units"],
        [JAN, "PART", "C", "2024-03", 1250.25],
        [FEB, "PART", "C", "2024-05", 1.125],
    ],
}
EXPECTED = {
    "settlements": [
        ("GC 2024-04", "2024-01-18", 2048.5, "", "15000", "221000"),
        ("NG 2024-03", "2024-01-18", 2.082, "limit", "900", "1200"),
        ("CL 2024-03", "2024-02-05", -37.63, "", "0", "12"),
    ],
    "series": [
        ("BCOMTR", "2024-01-18", 1234.5678, "", None, None),
        ("TBILL13W", "2024-02-05", 5.235, "preliminary", None, None),
    ],
    "weights": [
        ("weights:QCI", "2024-01-18", {"CL": 0.625, "XB": 0.375}, "", None, None),
        ("weights:QCI", "2024-02-05", {"CL": 1}, "", None, None),
    ],
    "holdings": [
        ("holdings:PART", "2024-01-18", {"C 2024-03": 1250.25}, "", None, None),
        ("holdings:PART", "2024-02-05", {"C 2024-05": 1.125}, "", None, None),
    ],
}


def saved(rows, *, day=str, number=str, word=str, before="", after="", encoding="utf-8", **dialect):
    def written(cell):
        return (day if isinstance(cell, date) else word if isinstance(cell, str) else number)(cell)

    out = io.StringIO()
    writer = csv.writer(out, **{"lineterminator": "\n"} | dialect)
    writer.writerows([written(cell) for cell in row] for row in rows)
    return (before + out.getvalue() + after).encode(encoding)


def grouped(thousands, mark):
    return lambda number: f"{number:,}".translate(str.maketrans({",": thousands, ".": mark}))


def dated(spelling):
    return lambda rows: saved(rows, day=lambda day: day.strftime(spelling))


def zipped(content):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/data.csv", content)
        archive.writestr("__MACOSX/._data.csv", b"\0\5\26")
    return out.getvalue()


def lower_case(word):
    """The spelling of a name is the workspace's to give, and is tested with one."""
    return word if word in ("BCOMTR", "TBILL13W", "QCI", "PART") else word.lower()


def month_as_day(word):
    return f"1/{word[6]}/2024" if word.startswith("2024-") else word


FORMS = {
    "clean": saved,
    "byte-order mark": lambda rows: saved(rows, encoding="utf-8-sig"),
    "UTF-16": lambda rows: saved(rows, encoding="utf-16", delimiter="\t"),
    "UTF-16 with no mark": lambda rows: saved(rows, encoding="utf-16-be"),
    "cp1252": lambda rows: saved(rows, before="Cours de clôture en €\n", encoding="cp1252"),
    "cp1251": lambda rows: saved(
        rows, before="Цены\n", encoding="cp1251", delimiter=";", number=grouped("\xa0", ",")
    ),
    "Windows line ends": lambda rows: saved(rows, lineterminator="\r\n"),
    "old Mac line ends": lambda rows: saved(rows, lineterminator="\r"),
    "no last line end": lambda rows: saved(rows).rstrip(),
    "semicolons": lambda rows: saved(rows, delimiter=";"),
    "decimal commas": lambda rows: saved(rows, delimiter=";", number=grouped("", ",")),
    "quoted decimal commas": lambda rows: saved(rows, number=grouped("", ",")),
    "tabs": lambda rows: saved(rows, delimiter="\t"),
    "separator line": lambda rows: saved(rows, delimiter=";", before="sep=;\n"),
    "all quoted": lambda rows: saved(rows, quoting=csv.QUOTE_ALL),
    "thousands commas": lambda rows: saved(rows, number=grouped(",", ".")),
    "thousands points": lambda rows: saved(rows, delimiter=";", number=grouped(".", ",")),
    "thousands apostrophes": lambda rows: saved(rows, number=grouped("'", ".")),
    "exponents": lambda rows: saved(rows, number="{:.8E}".format),
    "bracketed negatives": lambda rows: saved(rows, number=lambda n: f"({-n})" if n < 0 else n),
    "upper case": lambda rows: saved(rows, word=str.upper),
    "lower case": lambda rows: saved(rows, word=lower_case),
    "stray spaces": lambda rows: saved(rows).replace(b",", b" ,  ").replace(b"\n", b" \n"),
    "empty rows": lambda rows: saved([[], rows[0], [""] * 4, rows[1], [" "], *rows[2:], [], []]),
    "ruled lines": lambda rows: saved([rows[0], ["-----"] * 3, *rows[1:], ["#N/A"] * 3]),
    "empty columns": lambda rows: saved([["", *row, ""] for row in rows]),
    "another column": lambda rows: saved([[*row, "remark"] for row in rows]),
    "columns reversed": lambda rows: saved([row[::-1] for row in rows]),
    "title": lambda rows: saved(rows, before='"Daily" report, January\nMade:,2024-02-06\n\n'),
    "footer": lambda rows: saved(rows, after="\nTotal,,,9.5\nAll prices as of the close, no tax\n"),
    "files joined": lambda rows: saved([*rows[:2], rows[0], *rows[2:]]),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%y"),
    "dates with points": dated("%d.%m.%Y"),
    "year first": dated("%Y/%m/%d"),
    "dates run together": dated("%Y%m%d"),
    "month names": dated("%d-%b-%y"),
    "long dates": dated("%A, %B %d, %Y"),
    "dates with times": dated("%m/%d/%Y 12:00:00 AM"),
    "serial dates": lambda rows: saved(rows, day={JAN: 45309, FEB: 45327}.get),
    "months turned into days": lambda rows: saved(rows, word=month_as_day),
    "gzipped": lambda rows: gzip.compress(saved(rows)),
    "zipped": lambda rows: zipped(saved(rows)),
    "workbook": lambda rows: workbook(Data=[["Daily report"], [], *rows]),
    "later sheet": lambda rows: workbook(About=[["Made by the desk"]], Data=rows),
}


def numbers_in(value):
    return {k: float(n) for k, n in json.loads(value).items()} if "{" in value else float(value)


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_facts(reader, form, layout):
    facts = reader.batch(FORMS[form](TABLES[layout])).observations
    found = [(f.subject, f.day, numbers_in(f.value), *f[5:8]) for f in facts]
    assert found == EXPECTED[layout]


@pytest.mark.parametrize("layout", TABLES)
def test_a_date_that_could_be_either_is_refused_until_a_setting_says(reader, layout):
    header, *rows = TABLES[layout]
    content = dated("%d/%m/%Y")([header, rows[-1]])
    error = reader.refusal(content)
    assert "line 2: date: '05/02/2024' is ambiguous" in error
    assert "date_order" in error
    for order, day in [("dmy", "2024-02-05"), ("mdy", "2024-05-02")]:
        (fact,) = reader.batch(content, settings=f'date_order = "{order}"').observations
        assert fact.day == day


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize(("cell", "separator"), [("1,234", ","), ("1,234", ";"), ("1.234", "\t")])
def test_a_number_that_could_be_either_is_refused_until_a_setting_says(
    reader, layout, cell, separator
):
    header, row = TABLES[layout][:2]
    value = next(at for at, each in enumerate(row) if isinstance(each, float))
    content = saved([header[: value + 1], [*row[:value], cell]], delimiter=separator)
    assert f"line 2: {header[value]}: '{cell}' is ambiguous" in reader.refusal(content)
    for mark in ".,":
        (fact,) = reader.batch(content, settings=f'decimal = "{mark}"').observations
        assert f'"{1.234 if mark in cell else 1234}"' in json.dumps(fact.value).replace("\\", "")


@pytest.mark.parametrize("layout", TABLES)
def test_two_values_for_one_fact_are_refused_until_a_setting_says(reader, layout):
    header, row = TABLES[layout][:2]
    content = saved([header, row, [2000.75 if isinstance(x, float) else x for x in row]])
    error = reader.refusal(content)
    assert "line 3" in error
    assert "on line 2: to choose, set duplicates" in error
    for choice in ("first", "last"):
        (fact,) = reader.batch(content, settings=f'duplicates = "{choice}"').observations
        assert ("2000.75" in fact.value) == (choice == "last")


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("blank", ["#N/A", "#N/A N/A", "----", ""])
def test_a_missing_value_is_never_zero(reader, layout, blank):
    header, first, *rest = TABLES[layout]
    content = saved([header, [blank if isinstance(x, float) else x for x in first], *rest])
    if layout in ("weights", "holdings"):
        assert "line 2: the number is missing" in reader.refusal(content)
    else:
        batch = reader.batch(content)
        assert [each.subject for each in batch.observations] == [x[0] for x in EXPECTED[layout][1:]]
        assert "line 2: the value is missing" in batch.notes[0]


@pytest.mark.parametrize("layout", TABLES)
@pytest.mark.parametrize("cell", ["NaN", "inf", "1e999", "#DIV/0!", "about 80", "80²", "1.2.3"])
def test_what_is_not_a_number_is_refused(reader, layout, cell):
    header, first, *rest = TABLES[layout]
    content = saved([header, [cell if isinstance(x, float) else x for x in first], *rest])
    assert "line 2" in (error := reader.refusal(content))
    assert repr(cell) in error
