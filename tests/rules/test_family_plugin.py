"""The family in docs/families.md, as a package of its own."""

import pytest

from tests.support.plugins import documented_files, install


def test_the_documented_family_installs_and_calculates(desk, tmp_path, monkeypatch):
    files = documented_files("families.md")
    desk.define("NET", files.pop("indices/NET.toml"))
    desk.load("date,series,value\n2024-01-05,GROSS,50\n2024-01-08,GROSS,55")
    assert "there is no family 'net_of_fee'" in desk.refused("backfill", "--to", "2024-01-08")

    install(files, tmp_path / "source", tmp_path / "target")
    monkeypatch.syspath_prepend(tmp_path / "target")
    desk.run("backfill", "--to", "2024-01-08")
    # Up 10%, less three days at a basis point a day.
    assert desk.levels("NET") == pytest.approx({"2024-01-05": 100, "2024-01-08": 109.97})
    desk.run("verify")
