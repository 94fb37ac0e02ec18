"""What the console keeps for a while, and can afford to forget."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Expiring(Generic[T]):
    """Values that lapse. When it is full, the oldest makes room."""

    def __init__(self, most: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._most = most
        self._clock = clock
        self._lock = threading.Lock()
        self._kept: dict[str, tuple[float, T]] = {}

    def put(self, key: str, value: T, seconds: float) -> None:
        with self._lock:
            self._kept.pop(key, None)
            self._kept[key] = (self._clock() + seconds, value)
            if len(self._kept) > self._most:
                del self._kept[next(iter(self._kept))]

    def get(self, key: str) -> T | None:
        return self._unless_lapsed(self._kept.get(key))

    def pop(self, key: str) -> T | None:
        with self._lock:
            return self._unless_lapsed(self._kept.pop(key, None))

    def _unless_lapsed(self, kept: tuple[float, T] | None) -> T | None:
        return kept[1] if kept and self._clock() < kept[0] else None


class Latest(Generic[T]):
    """One costly value, made again when its key changes. Callers wait for a single maker."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: tuple[Hashable, T] | None = None

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        with self._lock:
            if self._kept is None or self._kept[0] != key:
                self._kept = (key, make())
            return self._kept[1]
