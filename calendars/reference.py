"""The released calendars and specifications, with a workspace's amendments laid over them."""

from collections.abc import Iterable
from datetime import date
from functools import reduce
from typing import NamedTuple

from calendars.calendar import Calendar, CalendarError
from calendars.contracts import Contract, ContractSpec
from calendars.exchanges import CALENDAR_NAMES, scheduled_calendar
from calendars.products import SPECS


class DayAmendment(NamedTuple):
    calendar: str
    day: date
    is_open: bool


class ExpiryAmendment(NamedTuple):
    contract: Contract
    last_trading_day: date


class ReferenceData:
    """Where two amendments speak of the same thing, the later one holds."""

    calendar_names = CALENDAR_NAMES
    roots = tuple(SPECS)

    def __init__(self, amendments: Iterable[DayAmendment | ExpiryAmendment] = ()) -> None:
        self.amendments = tuple(amendments)
        self._calendars: dict[tuple[str, ...], Calendar] = {}
        self._expiries = {
            each.contract: each.last_trading_day
            for each in self.amendments
            if isinstance(each, ExpiryAmendment)
        }

    def calendar(self, *names: str) -> Calendar:
        """The days on which all the named calendars are open."""
        if names not in self._calendars:
            self._calendars[names] = reduce(Calendar.joined, map(self._amended, names))
        return self._calendars[names]

    def spec(self, root: str) -> ContractSpec:
        if root not in SPECS:
            raise CalendarError(f"unknown root {root!r}; the roots are {', '.join(sorted(SPECS))}")
        return SPECS[root]

    def exchange(self, root: str) -> Calendar:
        return self.calendar(self.spec(root).exchange)

    def last_trading_day(self, contract: Contract) -> date:
        if contract not in self._expiries:
            self._expiries[contract] = self._published_expiry(contract)
        return self._expiries[contract]

    def _published_expiry(self, contract: Contract) -> date:
        spec = self.spec(contract.root)
        if not spec.lists(contract.delivery):
            raise CalendarError(
                f"{contract} is not listed: {spec.root} has the months {' '.join(spec.months)}"
            )
        if exception := spec.expiry_exceptions.get(str(contract.delivery)):
            return date.fromisoformat(exception[0])
        # Exchanges fix expiries years ahead, so an unscheduled closure moves only one that
        # falls on the closed day itself.
        calendar = scheduled_calendar(spec.expiry_calendar or spec.exchange)
        return self.exchange(spec.root).on_or_before(spec.expiry_rule(calendar, contract.delivery))

    def _amended(self, name: str) -> Calendar:
        if name not in CALENDAR_NAMES:
            known = ", ".join(CALENDAR_NAMES)
            raise CalendarError(f"unknown calendar {name!r}; the calendars are {known}")
        verdicts = {
            each.day: each.is_open
            for each in self.amendments
            if isinstance(each, DayAmendment) and each.calendar == name
        }
        if not verdicts:
            return scheduled_calendar(name)
        return scheduled_calendar(name).amended(
            opened=(day for day, is_open in verdicts.items() if is_open),
            closed=(day for day, is_open in verdicts.items() if not is_open),
        )
