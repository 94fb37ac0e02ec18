"""Operators, their requests for approval, and the logbook."""

from alembic import op

from engine.store.migrations.guards import make_append_only
from engine.store.tables import number, record_columns, text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table("operators", *record_columns(*map(text, ("name", "role", "indices", "token"))))
    op.create_table("requests", *record_columns(text("proposal"), text("effect")))
    op.create_table(
        "request_rulings",
        *record_columns(number("request"), text("state"), text("operator"), text("note")),
    )
    op.create_index("request_rulings_by_request", "request_rulings", ["request"], unique=True)
    op.create_table("logbook", *record_columns(text("what")))
    make_append_only("operators", "requests", "request_rulings", "logbook")
