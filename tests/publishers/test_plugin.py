"""The publisher in docs/publisher-plugins.md, as a package of its own."""

import os

from tests.support.crude import crude_csv
from tests.support.plugins import documented_files, install, python
from tests.support.shared import REPOSITORY


def test_the_documented_plugin_installs_keeps_the_contract_and_gets_a_level(
    evening, tmp_path, monkeypatch
):
    blocks = documented_files("publisher-plugins.md")
    evening.configure(blocks.pop("closebell.toml"))
    assert "there is no publisher 'archive'" in evening.refused("destinations")

    source, target = tmp_path / "source", tmp_path / "target"
    install(blocks, source, target)
    path = [target, REPOSITORY, *filter(None, [os.environ.get("PYTHONPATH")])]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, path)))
    (source / "closebell_archive.py").unlink()
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    assert "9 passed" in python("pytest", "-q", "--basetemp", tmp_path / "contract", cwd=source)

    evening.load(crude_csv())
    (evening.root / "archive").mkdir()
    evening.rehearse("2024-01-23T14:00", "2024-01-23T15:00")
    monkeypatch.syspath_prepend(target)
    import closebell_archive

    files = closebell_archive.read_archive(evening.root / "archive/levels.db")
    assert b"2024-01-23,OIL,125.00000000" in files["OIL/OIL_2024-01-23_r1_final.csv"]
