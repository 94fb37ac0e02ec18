"""System programs that some tests need."""

import os
import shutil

import pytest


def unavailable(reason):
    """Skips the test, or fails it in CI, where everything must be there."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason)
    pytest.skip(reason)


def program(name):
    return shutil.which(name) or unavailable(f"needs {name}")
