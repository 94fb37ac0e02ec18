"""Amends the reference data, unless that would put a stored day in the wrong."""

from datetime import date

from calendars import DayAmendment, ReferenceData
from engine.cycle.catalog import stored_catalog
from engine.cycle.index import Index
from engine.errors import UserError
from engine.store.amendments import Amendment, append_amendment
from engine.store.journal import Transaction
from engine.store.outcomes import heads


def amend_reference(txn: Transaction, amendment: Amendment) -> None:
    catalog = stored_catalog(txn.db)
    first = _first_day_changed(catalog.reference, amendment)
    passed = [
        name
        for name, head in sorted(heads(txn.db).items())
        if head.day >= first and _concerns(catalog.get(name), amendment)
    ]
    if passed:
        raise UserError(
            f"that would change days from {first}, already stored for {', '.join(passed)}"
        )
    append_amendment(txn, amendment)


def _first_day_changed(reference: ReferenceData, amendment: Amendment) -> date:
    if isinstance(amendment, DayAmendment):
        if reference.calendar(amendment.calendar).is_open(amendment.day) == amendment.is_open:
            state = "open" if amendment.is_open else "closed"
            raise UserError(f"{amendment.calendar} is already {state} on {amendment.day}")
        return amendment.day
    contract, day = amendment
    if not reference.exchange(contract.root).is_open(day):
        raise UserError(f"{reference.spec(contract.root).exchange} is closed on {day}")
    if not contract.delivery.plus(-3).day(1) <= day < contract.delivery.plus(1).day(1):
        raise UserError(f"{day} is too far from {contract}'s delivery month to be its expiry")
    return reference.exchange(contract.root).after(min(day, reference.last_trading_day(contract)))


def _concerns(index: Index, amendment: Amendment) -> bool:
    if isinstance(amendment, DayAmendment):
        return any(
            amendment.calendar in (*each.definition.calendars, *(x.name for x in each.exchanges))
            for each in index.versions
        )
    return any(amendment.contract.root in each.rule.roots for each in index.versions)
