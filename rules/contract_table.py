"""The rulebooks' notation for contracts: `H0` is this year's March, `H1` next year's."""

import re
from functools import cache
from typing import Annotated

from pydantic import AfterValidator

from calendars import MONTH_CODES, Contract, Month, ReferenceData

_CODE = re.compile(f"[{MONTH_CODES}][0-9]")


def checked_codes(codes: str) -> str:
    for code in codes.split():
        if not _CODE.fullmatch(code):
            raise ValueError(
                f"{code!r} is not a contract: write a month letter ({MONTH_CODES}) and the years"
                " ahead, such as H0 or F1"
            )
    return codes


def _twelve_live_contracts(row: str) -> str:
    codes = checked_codes(row).split()
    if len(codes) != 12:
        raise ValueError(f"needs 12 contracts, January to December, and has {len(codes)}")
    for month, code in enumerate(codes, start=1):
        if delivery_of(code, 2000) < Month(2000, month):
            raise ValueError(f"{code} is already past in month {month}: is it {code[0]}1?")
    return row


TableRow = Annotated[str, AfterValidator(_twelve_live_contracts)]
"""A setting with one contract for each calendar month, such as "H0 K0 K0 ... F1 H1"."""


def delivery_of(code: str, year: int) -> Month:
    return Month(year + int(code[1]), MONTH_CODES.index(code[0]) + 1)


@cache
def contract_in(root: str, row: str, month: Month) -> Contract:
    """The contract in a month's column of a table row."""
    return Contract.of(root, delivery_of(row.split()[month.month - 1], month.year))


def require_listed(reference: ReferenceData, root: str, codes: str) -> None:
    spec = reference.spec(root)
    for code in codes.split():
        if code[0] not in spec.months:
            raise ValueError(f"{root} does not list {code}; its months are {' '.join(spec.months)}")
