"""The built-in definitions, and the families that are installed."""

import tomllib
from collections.abc import Mapping
from datetime import date
from functools import cache
from importlib.metadata import entry_points
from importlib.resources import files
from typing import Any

from rules.rule import Rule

_FOLDER = files("rules") / "definitions"


@cache
def built_in_ids() -> tuple[str, ...]:
    names = (each.name for each in _FOLDER.iterdir())
    return tuple(sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml")))


@cache
def _built_in(index_id: str) -> Mapping[str, Any]:
    return extended(tomllib.loads((_FOLDER / f"{index_id}.toml").read_text(encoding="utf-8")))


def extended(written: Mapping[str, Any]) -> Mapping[str, Any]:
    """The settings as written, laid over those of the built-in definition that they extend."""
    own = {key: value for key, value in written.items() if key != "extends"}
    if "extends" not in written:
        return own
    if written["extends"] not in built_in_ids():
        raise ValueError(
            f"extends: there is no built-in definition {written['extends']!r};"
            f" there are {', '.join(built_in_ids())}"
        )
    return _merged(_built_in(written["extends"]), own)


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge by key; `false` takes out an inherited table or date. All else is replaced."""
    merged = dict(base)
    for key, value in over.items():
        if isinstance(base.get(key), dict) and isinstance(value, dict):
            merged[key] = _merged(base[key], value)
        elif isinstance(base.get(key), dict | date) and value is False:
            del merged[key]
        else:
            merged[key] = value
    return merged


@cache
def family(name: str) -> type[Rule[Any]]:
    installed = entry_points(group="closebell.families")
    if name not in installed.names:
        known = ", ".join(sorted(installed.names))
        raise ValueError(f"family: there is no family {name!r}; there are {known}")
    rule: type[Rule[Any]] = installed[name].load()
    return rule
