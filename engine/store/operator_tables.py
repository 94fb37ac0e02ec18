"""The tables of operators and of their requests for approval."""

from sqlalchemy import Index

from engine.store.tables import number, record, text

# A name's latest row holds. `token` is a SHA-256, and empty for someone who was removed.
operators = record("operators", text("name"), text("role"), text("indices"), text("token"))

# Who asked, and when, is in the row's journal entry.
requests = record("requests", text("proposal"), text("effect"))

request_rulings = record(
    "request_rulings",
    number("request"),
    text("state"),
    text("operator"),
    text("note"),
    Index("request_rulings_by_request", "request", unique=True),
)

# What an operator did, in words. The rows that the calculation reads are in the same entry.
logbook = record("logbook", text("what"))
