"""Delivery into a local folder."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from publishers.protocol import Parcel, PassingFault, Site


class FolderPublisher:
    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        if set(settings) != {"path"} or not isinstance(settings["path"], str):
            raise ValueError('a folder takes one key, such as path = "outbox"')
        self._folder = site.workspace / settings["path"]

    def publish(self, parcel: Parcel) -> None:
        try:
            for file in parcel.files:
                _write_atomically(self._folder / file.path, file.content)
        except OSError as error:
            raise PassingFault(f"cannot write to {self._folder}: {error.strerror}") from error

    def check(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder, prefix=".").close()
        except OSError as error:
            raise PassingFault(f"cannot write to {self._folder}: {error.strerror}") from error


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.tmp")
    with temporary.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())
    temporary.replace(path)
    # The store is about to call this delivered, so the new name must survive a power cut.
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
