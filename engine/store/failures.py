"""Failures of the database that are no fault of the data, and pass when their cause does."""


class StoreUnavailable(Exception):
    """Locked, full or out of reach. The message says which, and holds no password."""


class Deposed(StoreUnavailable):
    """This daemon no longer leads, so it may commit nothing."""
