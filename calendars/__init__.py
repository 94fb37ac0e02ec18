"""Settlement days, close times, contract specifications and last trading days."""

from calendars.calendar import Calendar, CalendarError
from calendars.contracts import MONTH_CODES, Contract, ContractSpec, Month
from calendars.reference import DayAmendment, ExpiryAmendment, ReferenceData

__all__ = [
    "MONTH_CODES",
    "Calendar",
    "CalendarError",
    "Contract",
    "ContractSpec",
    "DayAmendment",
    "ExpiryAmendment",
    "Month",
    "ReferenceData",
]
