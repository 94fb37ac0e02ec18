"""How the loop is woken, stopped and told to reload, from any thread or by a signal."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue


class Controls:
    def __init__(self) -> None:
        self.stopping = False
        self._reloading = False
        # Unlike an Event, a SimpleQueue may be used from a signal handler.
        self._wakings: SimpleQueue[None] = SimpleQueue()

    def wake(self) -> None:
        self._wakings.put(None)

    def stop(self) -> None:
        self.stopping = True
        self.wake()

    def reload(self) -> None:
        self._reloading = True
        self.wake()

    def take_reload(self) -> bool:
        """Whether one was asked for since the last call."""
        if wanted := self._reloading:
            self._reloading = False
        return wanted

    def sleep(self, seconds: float) -> None:
        with suppress(Empty):
            self._wakings.get(timeout=0 if self.stopping else seconds)
            while True:
                self._wakings.get_nowait()

    @contextmanager
    def on_signals(self) -> Iterator[None]:
        """Only a main thread gets signals; on another this does nothing."""
        actions = {signal.SIGTERM: self.stop, signal.SIGINT: self.stop, signal.SIGHUP: self.reload}
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in actions:
                    before = signal.signal(number, lambda got, _: actions[signal.Signals(got)]())
                    stack.callback(signal.signal, number, before)
            yield
