"""One destination's publisher, held to its timeout whether or not it minds it."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from engine.delivery.destinations import Destination
from engine.delivery.threads import Caller, Unanswered
from publishers.protocol import Parcel, Publisher

# Lets a publisher's own timeout come first: it knows better what it was waiting for.
_GRACE_SECONDS = 1.0
# A call that is still running might land after a later one, so nothing follows it for this long.
_GIVE_UP_ON_A_CALL = timedelta(minutes=10)


class _Overdue(NamedTuple):
    call: "Future[object]"
    publication_id: str | None
    since: datetime


class Line:
    def __init__(self, now: Callable[[], datetime], recalled: "Future[object] | None" = None):
        self._now = now
        self._recalled = recalled
        self._caller: Caller | None = None
        self._publisher: Publisher | None = None
        self._overdue: _Overdue | None = None
        self._landed_late: set[str | None] = set()

    def publish(self, destination: Destination, parcel: Parcel) -> None:
        self._await_overdue()
        if (publication_id := parcel.publication.id) in self._landed_late:
            self._landed_late.remove(publication_id)
        else:
            self._call(destination, lambda publisher: publisher.publish(parcel), publication_id)

    def check(self, destination: Destination) -> None:
        self._call(destination, lambda publisher: publisher.check(), None)

    def hang_up(self) -> None:
        """The next call has a new publisher, with the destination's settings as they are then."""
        if self._caller:
            if close := getattr(self._publisher, "close", None):
                self._caller.submit(close)
            self._caller.close()
        self._caller = self._publisher = None

    def _call(
        self, destination: Destination, use: Callable[[Publisher], None], what: str | None
    ) -> None:
        publisher = self._publisher = self._publisher or destination.new_publisher()
        self._caller = self._caller or Caller(f"publisher {destination.name}")
        seconds = destination.site.timeout + _GRACE_SECONDS
        try:
            self._caller.call(lambda: use(publisher), seconds, self._recalled)
        except Unanswered as unanswered:
            self._overdue = _Overdue(unanswered.call, what, self._now())
            self.hang_up()
            raise

    def _await_overdue(self) -> None:
        if self._overdue is None:
            return
        call, publication_id, since = self._overdue
        if call.done():
            with suppress(Exception):
                call.result()
                self._landed_late.add(publication_id)
        elif self._now() - since < _GIVE_UP_ON_A_CALL:
            raise Unanswered(f"no answer yet to the call that sent {publication_id}", call)
        self._overdue = None


def try_destination(destination: Destination) -> str | None:
    """Sends no level. Returns what is wrong, if anything is."""
    line = Line(lambda: datetime.now(UTC))
    try:
        line.check(destination)
    except Exception as error:
        return destination.describe(error)
    finally:
        line.hang_up()
    return None
