import re

import typer

from engine.cli.app import app
from tests.support.desk import closebell


def test_the_help_lists_every_command_once_and_each_has_its_own():
    listed = re.findall(r"^  ([a-z][a-z-]+)  ", closebell("--help").out, re.MULTILINE)
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)
    for name in listed:
        assert f"Usage: closebell {name} " in closebell(name, "--help").out
