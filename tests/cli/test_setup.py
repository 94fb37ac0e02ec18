import subprocess
import sys

from tests.support.desk import closebell


def test_init_and_add(desk):
    desk.run("add", "CMDYCLER")
    assert (desk.root / "indices" / "CMDYCLER.toml").read_text() == 'extends = "CMDYCLER"\n'
    assert "not started" in desk.run("status")
    assert "already a workspace" in closebell("init", desk.root).err
    assert "CMDYCLER" in desk.refused("add", "NOPE")
    assert "no index NOPE" in desk.refused("levels", "NOPE")


def test_outside_a_workspace_the_way_to_make_one_is_given(tmp_path):
    assert "closebell init DIR" in closebell("-C", tmp_path, "status").err


def test_the_command_line_starts_without_the_heavy_libraries():
    probe = "import sys, engine.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", probe], text=True).split()
    assert not {"pandas", "sqlalchemy", "pydantic", "scipy", "holidays", "fastapi"} & set(loaded)
