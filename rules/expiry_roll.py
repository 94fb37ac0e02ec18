"""One commodity, held a contract behind the prompt and rolled just after the prompt expires.

The roll weights are shares of value, reset at every close. A disrupted day has no level and no
trade, and the next good close catches up with the schedule.
"""

from collections.abc import Mapping, Sequence
from datetime import date

from msgspec import Struct
from pydantic import Field

from calendars import Contract, Month
from calendars.calendar import FIRST_DAY
from rules.contract_table import TableRow, contract_in, require_listed
from rules.disruption import Cause, Disruption, contract_disruption
from rules.market import MarketView
from rules.rule import Need, Rule, Settings, Terms
from rules.step import Event, EventKind, Hold, NotPosted, Planned, Posted, Step

_FIRST_KNOWN_MONTH = Month.of(FIRST_DAY)


class ExpiryRollSettings(Settings):
    root: str
    prompt: TableRow
    primary: TableRow
    """Each month's secondary contract is the next month's primary."""
    roll_days: int = Field(ge=1, le=15)
    require_prompt_price: bool = True


class ExpiryRollState(Struct, frozen=True):
    """As of the last posted close."""

    level: float
    shares: Mapping[Contract, float]
    prices: Mapping[Contract, float]


class ExpiryRoll(Rule[ExpiryRollState]):
    settings_type = ExpiryRollSettings
    state_type = ExpiryRollState

    def __init__(self, settings: ExpiryRollSettings, terms: Terms) -> None:
        super().__init__(settings, terms)
        require_listed(self.reference, settings.root, f"{settings.prompt} {settings.primary}")
        self.settings = settings
        self.roots = (settings.root,)

    def needs(self, state: ExpiryRollState | None, view: MarketView) -> Sequence[Need]:
        held = state.shares if state else {}
        contracts = {*held, *self._scheduled_shares(view), *self._live_prompt(view.day)}
        return [Need(each, self.reference.spec(each.root).exchange) for each in sorted(contracts)]

    def start(self, view: MarketView) -> Step[ExpiryRollState]:
        shares = self._scheduled_shares(view)
        if disruptions := self._disruptions(shares, view):
            raise Hold(
                f"the index cannot start on a disrupted day ({_listed(disruptions)}):"
                " load the price or choose another start_date"
            )
        return self._close(self.start_level, shares, _prices(shares, view), {}, ())

    def step(self, state: ExpiryRollState, view: MarketView) -> Step[ExpiryRollState]:
        shares = self._scheduled_shares(view)
        involved = {**state.shares, **shares}
        rolling = shares != state.shares

        if disruptions := self._disruptions(involved, view):
            events = [each.event() for each in disruptions]
            if rolling:
                detail = f"the move to {_described(shares)} waits for the next good close"
                events.append(Event(EventKind.ROLL_POSTPONED, self.settings.root, detail))
            return NotPosted(state, f"market disruption ({_listed(disruptions)})", events)

        prices = _prices(involved, view)
        growth, contributions = 0.0, dict[str, float]()
        for contract in sorted(state.shares):
            ratio = prices[contract] / state.prices[contract]
            growth += state.shares[contract] * ratio
            contributions[contract] = state.level * state.shares[contract] * (ratio - 1)
        events = [Event(EventKind.ROLL, self.settings.root, _described(shares))] if rolling else []
        return self._close(state.level * growth, shares, prices, contributions, events)

    def schedule(self, first: date, last: date) -> Sequence[Planned]:
        planned = []
        month = Month.of(first).plus(-1)
        while month <= Month.of(last):
            into = self._primary(month.plus(1))
            for step, day in enumerate(self._roll_days(month), start=1):
                if first <= day <= last:
                    detail = f"step {step} of {self.settings.roll_days} into {into}"
                    planned.append(Planned(day, EventKind.ROLL, detail))
            month = month.plus(1)
        return planned

    def _close(
        self,
        level: float,
        shares: Mapping[Contract, float],
        prices: Mapping[Contract, float],
        contributions: Mapping[str, float],
        events: Sequence[Event],
    ) -> Posted[ExpiryRollState]:
        for contract in shares:
            if prices[contract] <= 0:
                raise Hold(
                    f"{contract} settled at {prices[contract]}, and a share of value cannot be"
                    " held at a price that is not positive: correct it or override the roll"
                )
        state = ExpiryRollState(level, shares, {each: prices[each] for each in shares})
        units: dict[str, float] = {each: level * shares[each] / prices[each] for each in shares}
        return Posted(state, level, units, dict(prices.items()), contributions, events)

    def _disruptions(
        self, involved: Mapping[Contract, float], view: MarketView
    ) -> list[Disruption]:
        found = [contract_disruption(view, self.reference, each) for each in sorted(involved)]
        # The prompt is not held, so only its absence matters: not a limit, nor a negative price.
        found += [
            Disruption(prompt, Cause.MISSING)
            for prompt in self._live_prompt(view.day)
            if prompt not in involved and view.quote(prompt) is None
        ]
        return [each for each in found if each]

    def _live_prompt(self, day: date) -> list[Contract]:
        prompt = self._prompt(Month.of(day))
        is_live = day <= self.reference.last_trading_day(prompt)
        return [prompt] if is_live and self.settings.require_prompt_price else []

    def _scheduled_shares(self, view: MarketView) -> dict[Contract, float]:
        """Where the schedule stands after today's close."""
        month = Month.of(view.day)
        # Holidays can push the end of last month's roll into this one.
        if self._rolled(month.plus(-1), view) < 1:
            month = month.plus(-1)
        rolled = self._rolled(month, view)
        outgoing, incoming = self._rolled_into(month.plus(-1), view), self._rolled_into(month, view)
        if outgoing == incoming:
            return {outgoing: 1.0}
        shares = {outgoing: 1 - rolled, incoming: rolled}
        return {contract: share for contract, share in shares.items() if share > 0}

    def _rolled(self, month: Month, view: MarketView) -> float:
        override = view.roll_override(self.settings.root, month)
        if override and override.days:
            return sum(day <= view.day for day in override.days) / len(override.days)
        if month < _FIRST_KNOWN_MONTH:
            return 1.0
        expiry = self.reference.last_trading_day(self._prompt(month))
        steps = self.settings.roll_days
        return min(self.calendar.count_after(expiry, view.day), steps) / steps

    def _rolled_into(self, month: Month, view: MarketView) -> Contract:
        override = view.roll_override(self.settings.root, month)
        return override.into if override and override.into else self._primary(month.plus(1))

    def _roll_days(self, month: Month) -> list[date]:
        if month < _FIRST_KNOWN_MONTH:
            return []
        expiry = self.reference.last_trading_day(self._prompt(month))
        return [self.calendar.after(expiry, n + 1) for n in range(self.settings.roll_days)]

    def _prompt(self, month: Month) -> Contract:
        return contract_in(self.settings.root, self.settings.prompt, month)

    def _primary(self, month: Month) -> Contract:
        return contract_in(self.settings.root, self.settings.primary, month)


def _prices(contracts: Mapping[Contract, float], view: MarketView) -> dict[Contract, float]:
    return {each: quote.value for each in contracts if (quote := view.quote(each))}


def _listed(disruptions: Sequence[Disruption]) -> str:
    return "; ".join(map(str, disruptions))


def _described(shares: Mapping[Contract, float]) -> str:
    return " and ".join(f"{share:.0%} {contract}" for contract, share in shares.items())
