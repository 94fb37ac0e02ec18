"""Where a basket's target weights come from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from calendars import Month
from rules.futures_basket.limits import Bounds
from rules.futures_basket.settings import BasketSettings
from rules.futures_basket.window import Windows
from rules.market import MarketView, Weights
from rules.step import Determination, Event, EventKind, Hold, Upcoming

_ONE_DAY = timedelta(1)


class Review(NamedTuple):
    """What a look at the weights found."""

    targets: Determination | None = None
    events: Sequence[Event] = ()

    @property
    def determinations(self) -> Sequence[Determination]:
        return [self.targets] if self.targets else []


class Weighting(ABC):
    series: Sequence[str] = ()
    roots_read: Sequence[str] = ()
    """Commodities that it looks at, whether or not the basket holds them."""

    def __init__(self, settings: BasketSettings, windows: Windows) -> None:
        self.bounds = Bounds(settings)
        self.windows = windows
        self.rebalance_months = settings.rebalance_months

    @abstractmethod
    def opening(self, view: MarketView) -> tuple[Determination, Sequence[Event]]:
        """The weights with which the index starts."""

    def opening_roots(self, view: MarketView) -> Sequence[str]:
        """The commodities whose prices the start waits for."""
        return self.bounds.roots

    @abstractmethod
    def review(self, month: Month, in_force: date | None, view: MarketView) -> Review:
        """As the month's window opens. `in_force` dates the last weights, if they still hold."""

    def upcoming(
        self, last_close: date | None, in_force: date | None, view: MarketView
    ) -> Upcoming | None:
        """What a window that has yet to open would find, as things stand."""
        return None

    def determination_day(self, month: Month) -> date:
        """Weights for a month's window are set at the last close of the month before."""
        return self.windows.calendar.before(month.day(1))


class Fixed(Weighting):
    """The definition's own weights, or else equal ones."""

    def __init__(self, settings: BasketSettings, windows: Windows) -> None:
        super().__init__(settings, windows)
        equal = 1 / len(settings.commodities)
        self.weights = {
            root: equal if each.weight is None else each.weight
            for root, each in sorted(settings.commodities.items())
        }
        if problems := [*self.bounds.faults(self.weights), *self.bounds.breaches(self.weights)]:
            raise ValueError(f"the commodities' weights cannot be used: {'; '.join(problems)}")

    def opening(self, view: MarketView) -> tuple[Determination, Sequence[Event]]:
        return Determination(view.day, self.weights), ()

    def opening_roots(self, view: MarketView) -> Sequence[str]:
        return [root for root, weight in self.weights.items() if weight]

    def review(self, month: Month, in_force: date | None, view: MarketView) -> Review:
        if in_force and month.month not in self.rebalance_months:
            return Review()
        day = self.determination_day(month)
        return (
            Review() if in_force and day <= in_force else Review(Determination(day, self.weights))
        )


class Supplied(Weighting):
    """A sponsor's weights. They are read when their window opens, so they may come until then."""

    def opening(self, view: MarketView) -> tuple[Determination, Sequence[Event]]:
        weights = view.weights()
        if weights is None:
            raise Hold(
                f"it has no weights dated on or before {view.day}: load a file of"
                " date,index,root,weight with this index's id in the `index` column"
            )
        return self._accepted(weights, is_released=view.released)

    def opening_roots(self, view: MarketView) -> Sequence[str]:
        weights = view.weights()
        return [root for root in self.bounds.roots if weights and weights.by_root.get(root)]

    def review(self, month: Month, in_force: date | None, view: MarketView) -> Review:
        last = self.windows.days(month)[0] - _ONE_DAY
        weights = view.weights(last)
        if weights and (in_force is None or weights.day > in_force):
            return Review(*self._accepted(weights, is_released=view.released))
        first = self.windows.days(month.plus(-1))[0]
        if month.month in self.rebalance_months and (in_force is None or in_force < first):
            detail = f"none are dated {first} to {last}, so {month} rolls on the old multipliers"
            return Review(None, [Event(EventKind.ESCALATION, "weights", detail)])
        return Review()

    def upcoming(
        self, last_close: date | None, in_force: date | None, view: MarketView
    ) -> Upcoming | None:
        weights = view.weights()
        if weights is None or (in_force and weights.day <= in_force):
            return None
        opened = self.windows.last_opened(max(weights.day, last_close or weights.day))
        due = self.windows.days(opened.plus(1))[0]
        try:
            return Upcoming(due, self._accepted(weights, is_released=False)[0])
        except Hold as why:
            return Upcoming(due, None, str(why))

    def _accepted(
        self, weights: Weights, *, is_released: bool
    ) -> tuple[Determination, Sequence[Event]]:
        named = f"the weights dated {weights.day}"
        if faults := "; ".join(self.bounds.faults(weights.by_root)):
            raise Hold(f"{named} cannot be used: {faults}. Load a corrected set with that date")
        breaches = "; ".join(self.bounds.breaches(weights.by_root))
        if breaches and not is_released:
            raise Hold(
                f"{named} break the index's limits: {breaches}. Load a corrected set with that"
                " date, or release the day to use them as they are"
            )
        targets = dict(sorted(weights.by_root.items()))
        if not breaches:
            return Determination(weights.day, targets, {"source": "supplied"}), ()
        workings = {"source": "supplied", "released_despite": breaches}
        detail = f"those dated {weights.day} were released by an operator, though {breaches}"
        event = Event(EventKind.ESCALATION, "weights", detail)
        return Determination(weights.day, targets, workings), [event]
