"""How values are written into text columns."""

from datetime import UTC, datetime
from functools import cache
from typing import Any, TypeVar

import msgspec

from calendars import Contract

T = TypeVar("T")


def _to_plain(value: object) -> str:
    if isinstance(value, Contract):
        return str(value)
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _from_plain(wanted: type, value: Any) -> Contract:
    if wanted is Contract:
        return Contract.parse(value)
    raise TypeError(f"a {wanted.__name__} cannot be read back")


_ENCODER = msgspec.json.Encoder(enc_hook=_to_plain)


def to_json(value: object) -> str:
    return _ENCODER.encode(value).decode()


@cache
def _decoder(wanted: Any) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(wanted, dec_hook=_from_plain)


def from_json(text: str, wanted: type[T]) -> T:
    shape: Any = wanted
    value: T = _decoder(shape).decode(text)
    return value


def stamp(moment: datetime) -> str:
    """Sorts as the moments do."""
    return moment.astimezone(UTC).isoformat(timespec="microseconds")
