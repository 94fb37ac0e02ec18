"""Installing the example package on a docs page, away from our own environment."""

import re
import subprocess
import sys

from tests.support.shared import REPOSITORY


def documented_files(page):
    """The page's code blocks, by the file name in each one's first line."""
    text = (REPOSITORY / "docs" / page).read_text()
    return dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", text, re.DOTALL))


def install(files, source, target):
    source.mkdir()
    for name, text in files.items():
        (source / name).write_text(text)
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"]
    python("pip", "install", *options, "--target", target, source)


def python(*arguments, cwd=None):
    command = [sys.executable, "-m", *map(str, arguments)]
    ran = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stdout + ran.stderr
    return ran.stdout
