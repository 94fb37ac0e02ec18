"""The one step that the daemon, backfill, restatement, preview and audit all take."""

from collections.abc import Collection, Iterable, Sequence
from datetime import date
from itertools import chain
from math import isfinite
from typing import Any, NamedTuple

from calendars import CalendarError
from engine.cycle.index import Index, Version
from engine.cycle.market import Market
from engine.cycle.view import View
from engine.store.encoding import from_json, to_json
from engine.store.outcomes import Inputs, Outcome, Positions, Result
from rules.rule import Need
from rules.step import Event, Hold, NotPosted, Posted

_NOT_STARTED = to_json(None)


class Close(NamedTuple):
    """A day's outcome, with its state at hand for the next."""

    outcome: Outcome
    state: Any
    events: Sequence[Event] = ()


def stored_close(index: Index, outcome: Outcome) -> Close:
    if outcome.state_json == _NOT_STARTED:
        return Close(outcome, None)
    state_type: type[Any] = index.version(outcome.definition).rule.state_type
    return Close(outcome, from_json(outcome.state_json, state_type))


def withdrawn(index: Index, day: date, previous: Close | None, revision: int) -> Close:
    """A stored day that turned out to be no day of the index. The next follows on from the last."""
    last = previous.outcome if previous else None
    held = last.positions if last else Positions()
    outcome = Outcome(
        index.id,
        day,
        revision,
        Result.WITHDRAWN,
        None,
        False,
        "withdrawn: this is not a day of the index",
        last.definition if last else index.version_on(day).id,
        last.state_json if last else _NOT_STARTED,
        to_json(Positions(held.units, held.prices)),
        to_json(()),
        None,
        to_json(Inputs()),
    )
    return Close(outcome, previous.state if previous else None)


def show_components(market: Market, indices: Iterable[Index]) -> None:
    """Let the market look through these indices to their contracts."""
    for index in indices:
        for version in index.versions:
            if version.rule.components:
                market.components_of[version.id] = frozenset(version.rule.components)


class Day:
    """One index on one day, from the close before it. `Hold` is raised when it cannot go on."""

    def __init__(
        self,
        index: Index,
        day: date,
        previous: Close | None,
        market: Market,
        hidden: Collection[str] = (),
    ) -> None:
        self.index = index
        self.day = day
        # Days withdrawn from before the start date leave nothing to follow on from.
        self.previous = previous if previous and previous.state is not None else None
        self.market = market
        self.version: Version = index.version_on(day)
        self.view = self.new_view(hidden)
        self._state = self._opening_state()

    def new_view(self, hidden: Collection[str] = ()) -> View:
        """For a look at the market that is not one of the level's inputs."""
        return View(self.market, self.index.id, self.version.rule.components, self.day, hidden)

    @property
    def is_suspended(self) -> bool:
        return self.previous is not None and self.market.rulings.suspended(self.index.id, self.day)

    def needs(self) -> Sequence[Need]:
        return () if self.is_suspended else self.version.rule.needs(self._state, self.new_view())

    def calculate(self, revision: int = 1) -> Close:
        rule = self.version.rule
        try:
            if self.is_suspended:
                step: Posted[Any] | NotPosted[Any] = NotPosted(
                    self._state, "the index is suspended"
                )
            elif self.previous is None:
                step = rule.start(self.view)
            else:
                step = rule.step(self._state, self.view)
        except (ZeroDivisionError, OverflowError, CalendarError) as error:
            raise Hold(f"the formula has no meaning on this day: {error}") from error

        if isinstance(step, Posted):
            _require_meaning(step)
            found = (Result.POSTED, float(step.level), step.interim, "")
            positions = to_json(Positions(step.units, step.prices, step.contributions))
            determinations = to_json(step.determinations) if step.determinations else None
        else:
            result = Result.SUSPENDED if self.is_suspended else Result.NOT_POSTED
            found = (result, None, False, step.reason)  # type: ignore[assignment]
            held = self.previous.outcome.positions if self.previous else Positions()
            positions, determinations = to_json(Positions(held.units, held.prices)), None
        outcome = Outcome(
            self.index.id,
            self.day,
            revision,
            *found,
            self.version.id,
            to_json(step.state),
            positions,
            to_json(step.events),
            determinations,
            to_json(self.view.inputs),
        )
        return Close(outcome, step.state, step.events)

    def _opening_state(self) -> Any:
        if self.previous is None:
            return None
        last = self.previous.outcome
        if last.definition == self.version.id:
            return self.previous.state
        earlier = self.index.version(last.definition).rule
        if type(earlier) is not type(self.version.rule):
            raise Hold("a new version of a definition cannot change its family")
        components = {*earlier.components, *self.version.rule.components}
        view = self.view.earlier(last.day, components)
        return self.version.rule.take_over(self.previous.state, earlier, view)


def _require_meaning(step: Posted[Any]) -> None:
    if not (isfinite(step.level) and step.level > 0):
        raise Hold(f"the level would be {step.level}, and only a positive one can be published")
    if not isfinite(sum(chain(step.units.values(), step.contributions.values()))):
        raise Hold("a holding would not be a finite number")
