import hashlib
import json
import random
import shutil
import zipfile
from zlib import crc32

import pytest

from engine.store.journal import canonical
from tests.support.crude import DEFINITION, PRICES, crude_csv
from tests.support.desk import closebell
from tests.support.family_tree import plant
from tests.support.shared import needs_shared
from tests.support.tampering import edit

DAYS = list(PRICES)
WHY = ("--reason", "a test", "--apply")


@pytest.fixture
def stored(desk):
    plant(desk).run("backfill", "--to", DAYS[-1])
    return desk


@pytest.fixture
def bundle(stored, tmp_path):
    path = tmp_path / "top.zip"
    stored.run("audit", "export", "TOP", "--from", "2024-01-24", "--to", "2024-01-26", "-o", path)
    return path


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def alter(path, table, where, change, *, cover_up):
    members, name = members_of(path), f"{table}.jsonl"
    rows = [json.loads(line) for line in members[name].splitlines()]
    (row,) = (each for each in rows if where.items() <= each.items())
    row |= change
    if cover_up:
        row["seal"] = crc32(canonical(list(row.values())[:-1]))
    members[name] = "\n".join(map(json.dumps, rows)).encode()
    if cover_up:
        manifest = json.loads(members["manifest.json"])
        manifest["members"][name] = hashlib.sha256(members[name]).hexdigest()
        members["manifest.json"] = json.dumps(manifest)
    write(path, members)


@pytest.mark.both_databases
def test_it_is_accepted_with_no_workspace(stored, bundle):
    shutil.rmtree(stored.root)
    ran = closebell("verify", bundle)
    assert ran.code == 0, ran.err
    assert "revisions of 4 indices" in ran.out
    assert "TOP (proxy) from 2024-01-24 to 2024-01-26" in ran.out


@pytest.mark.parametrize("cover_up", [False, True])
@pytest.mark.parametrize(
    ("table", "where", "change", "named"),
    [
        ("observations", {"value": "130"}, {"value": "131"}, "(CL 2024-03 on 2024-01-25)"),
        ("outcomes", {"index_id": "TOP", "day": DAYS[5]}, {"level": 1.5}, "(TOP on 2024-01-25"),
        ("outcomes", {"index_id": "OIL", "day": DAYS[5]}, {"level": 1.5}, "(OIL on 2024-01-25"),
    ],
)
def test_an_altered_row_is_named(bundle, table, where, change, named, cover_up):
    alter(bundle, table, where, change, cover_up=cover_up)
    ran = closebell("verify", bundle)
    assert ran.code == 1
    assert named in ran.err.splitlines()[0]


def test_what_no_recalculation_can_tell_is_left_to_the_digest(bundle):
    digest = closebell("verify", bundle).out.split("digest: ")[1].strip()
    assert closebell("verify", bundle, "--head", digest).code == 0
    alter(bundle, "files", {"id": 1}, {"name": "other.csv"}, cover_up=True)
    assert "its digest is not" in closebell("verify", bundle, "--head", digest).err


def test_every_member_is_needed_as_it_was_written(bundle):
    members = members_of(bundle)
    for name, content in members.items():
        without = {other: each for other, each in members.items() if other != name}
        for altered in (without, members | {name: content + b"{}"}):
            write(bundle, altered)
            assert closebell("verify", bundle).code == 1, name


@pytest.mark.parametrize(
    "change", [{"last_day": "2024-01-29"}, {"index": "OTHER"}, {"proxy": False}]
)
def test_the_manifest_must_be_true_of_the_rows(bundle, change):
    members = members_of(bundle)
    write(
        bundle,
        members | {"manifest.json": json.dumps(json.loads(members["manifest.json"]) | change)},
    )
    assert "manifest.json" in closebell("verify", bundle).err


def test_a_damaged_file_is_refused_or_is_still_the_same_bundle(bundle):
    content, good, chance = bundle.read_bytes(), closebell("verify", bundle).out, random.Random(5)
    for position in [*chance.sample(range(len(content)), 12), *range(-40, 0, 5)]:
        damaged = bytearray(content)
        damaged[position] ^= 0x5A
        bundle.write_bytes(damaged)
        ran = closebell("verify", bundle)
        assert ran.out == good or (ran.code == 1 and ran.err.startswith("error: "))
    assert "No such file" in closebell("verify", bundle.with_name("none.zip")).err


def test_it_tells_nothing_of_other_indices(stored, tmp_path):
    stored.run(
        "suspend", "FAST", "--from", "2024-01-25", "--reason", "a client's affair", "--apply"
    )
    stored.run("audit", "export", "OIL", "-o", tmp_path / "oil.zip")
    everything = b"".join(members_of(tmp_path / "oil.zip").values())
    assert b"FAST" not in everything
    assert b"affair" not in everything


def test_export_refuses_an_empty_period_a_taken_name_and_an_edited_record(stored, bundle):
    export, fresh = ("audit", "export", "OIL", "-o"), bundle.with_name("oil.zip")
    assert "exists already" in stored.refused(*export, bundle)
    assert "no stored day" in stored.refused(*export, fresh, "--from", "2025-01-01")
    edit(stored, "observations", "value = '131'", "value = '130'")
    assert "CL 2024-03 on 2024-01-25" in stored.refused(*export, fresh)
    assert not list(bundle.parent.glob("*oil*"))


def test_the_record_and_its_bundles_verify_after_every_kind_of_correction(desk, tmp_path):
    plant(desk, crude_csv({("2024-01-25", "2024-03"): None})).run("backfill", "--to", DAYS[-2])
    desk.load(crude_csv())  # one price comes late, and is not applied yet
    fix = desk.file("date,root,contract,settle\n2024-01-19,CL,2024-03,87")
    corrections = [
        ("restate", fix),
        ("restate",),
        ("mark-wrong", "CL 2024-04", "2024-01-24"),
        ("determine", "CL 2024-04", "2024-01-24", "--price", "107"),
        ("declare", "CL", "--from", "2024-01-23", "--to", "2024-01-23"),
        ("amend", "closed", "NYMEX", "2024-01-24"),
        ("override-roll", "OIL", "CL", "2024-01", "--on", "2024-01-26"),
        ("amend", "open", "NYMEX", "2024-01-24"),
        ("suspend", "FAST", "--from", "2024-01-25", "--to", "2024-01-25"),
        ("revise", "OIL", "--effective", "2024-01-25"),
        ("terminate", "TOP", "--from", "2024-01-26"),
    ]
    for correction in corrections:
        if correction[0] == "revise":
            desk.define("OIL", DEFINITION + "rule.roll_days = 2")
        desk.run(*correction, *WHY)
    desk.run("audit", "export", "TOP", "--from", DAYS[5], "-o", tmp_path / "top.zip")
    desk.run("backfill", "--to", DAYS[-1])
    assert "last digits" not in desk.run("verify")
    for day in DAYS[4:-1]:
        desk.run("explain", "TOP", day)


@needs_shared
@pytest.mark.parametrize(
    ("case", "first", "last"),
    [
        ("quantix", "2022-04-05", "2022-04-14"),
        ("macquarie", "2021-04-12", "2021-04-20"),
        ("loim", "2022-01-05", "2022-01-10"),
    ],
)
def test_a_bundle_reaches_back_as_far_as_its_rule_does(desk, tmp_path, case, first, last):
    desk.set_up_case(case)
    desk.run("backfill", "--to", last)
    said = desk.run("audit", "export", "CASE", "--from", first, "-o", tmp_path / "case.zip")
    assert said.splitlines()[1].startswith("verified")
    assert f"CASE from {first} to {last}" in said
