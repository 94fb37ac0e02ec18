"""How large a run is, and where it works."""

from pathlib import Path
from typing import NamedTuple


class Plan(NamedTuple):
    folder: Path
    repeats: int
    years: int
    indices: int
    """In the large evening. The small one has a tenth as many."""
    old_indices: int
    """In the workspaces that are compared by their length of history."""
    settlements: Path
