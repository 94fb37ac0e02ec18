"""A component index: supplied as a series, or calculated here."""

from datetime import timedelta
from typing import Self

from pydantic import model_validator

from calendars import ReferenceData
from rules.definition import Name
from rules.disruption import Cause, Disruption, commodity_disruption, own_disruption
from rules.market import MarketView
from rules.rule import Need, Settings


class Component(Settings):
    """A table such as `[rule.components.TICKER]`. By default it is the series of that name."""

    root: str | None = None
    """Its commodity, which gives it an exchange."""
    series: Name | None = None
    index: Name | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.series and self.index:
            raise ValueError("give `series` or `index`, not both")
        return self

    def instrument(self, key: str) -> str:
        return self.index or self.series or key

    def need(self, key: str, reference: ReferenceData) -> Need:
        return Need(self.instrument(key), reference.spec(self.root).exchange if self.root else None)


def component_disruption(
    view: MarketView, reference: ReferenceData, instrument: str, root: str | None
) -> Disruption | None:
    """Its exchange is closed, its level is missing or flagged, or a contract that it holds is.

    With no composition known, any contract of its commodity counts.
    """
    if root and not reference.exchange(root).is_open(view.day):
        return Disruption(instrument, Cause.CLOSED)
    if root and view.declared(reference.spec(root).exchange):
        return Disruption(instrument, Cause.DECLARED)
    if found := own_disruption(view, instrument):
        return found
    # Nearly always nothing in the commodity is disrupted, and what it holds need not be read.
    anywhere = commodity_disruption(view, root) if root else None
    if root and not anywhere:
        return None
    into_the_close = view.holdings(instrument, view.day - timedelta(1))
    out_of_it = view.holdings(instrument)
    if out_of_it is None:
        return anywhere
    held = {c for each in (into_the_close or {}, out_of_it) for c, units in each.items() if units}
    for contract in sorted(held):
        if view.declared(contract):
            return Disruption(contract, Cause.DECLARED)
        if contract in view.flagged(contract.root):
            return own_disruption(view, contract)
    return None
