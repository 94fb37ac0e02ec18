"""The record and the work tables."""

from alembic import op
from sqlalchemy import Column, Double, ForeignKey

from engine.store.migrations.guards import make_append_only
from engine.store.tables import Id, number, record_columns, text

revision = "0001"
down_revision = None

_RECORD = (
    "files", "observations", "corrections", "correction_rulings", "amendments", "decisions",
    "definitions", "outcomes", "transitions", "publications",
)  # fmt: skip


def _texts(names: str, *, nullable: bool = False) -> list[Column[str]]:
    return [text(name, nullable=nullable) for name in names.split()]


def _key() -> Column[int]:
    return Column("id", Id, primary_key=True, autoincrement=False)


def upgrade() -> None:
    _create_record()
    make_append_only("journal", *_RECORD)
    _create_work_tables()


def _create_record() -> None:
    op.create_table("journal", _key(), *_texts("at action actor reason code_version manifest hash"))
    op.create_table("files", *record_columns(*_texts("name sha256 source")))
    for table, more in (("observations", ""), ("corrections", "nature touches")):
        columns = record_columns(
            *_texts("kind name item day value flag"),
            *_texts("volume open_interest", nullable=True),
            number("line"),
            number("file", nullable=True),
            *_texts(more),
        )
        op.create_table(table, *columns)
    op.create_table("correction_rulings", *record_columns(number("correction"), text("ruling")))
    op.create_table("amendments", *record_columns(*_texts("kind subject day")))
    op.create_table(
        "decisions",
        *record_columns(
            *_texts("kind subject"),
            text("index_id", nullable=True),
            text("first_day"),
            text("last_day", nullable=True),
            text("detail"),
        ),
    )
    op.create_table(
        "definitions",
        *record_columns(
            text("index_id"), text("effective", nullable=True), *_texts("written resolved")
        ),
    )
    op.create_table(
        "outcomes",
        *record_columns(
            *_texts("index_id day"),
            number("revision"),
            text("result"),
            Column("level", Double),
            number("interim"),
            text("reason"),
            number("definition"),
            *_texts("state positions events"),
            text("determinations", nullable=True),
            text("inputs"),
        ),
    )
    op.create_table("transitions", *record_columns(*_texts("index_id day phase path")))
    op.create_table(
        "publications",
        *record_columns(
            *_texts("publication_id index_id day kind"), text("cutoff", nullable=True), text("body")
        ),
    )
    op.create_index("files_by_content", "files", ["sha256"])
    op.create_index("observations_by_day", "observations", ["name", "day"])
    op.create_index("correction_rulings_by_correction", "correction_rulings", ["correction"])
    op.create_index("definitions_by_index", "definitions", ["index_id"])
    op.create_index("outcomes_by_index", "outcomes", ["index_id", "day", "revision"], unique=True)
    op.create_index("outcomes_by_day", "outcomes", ["day"])
    op.create_index("transitions_by_index", "transitions", ["index_id", "day"])
    op.create_index("publications_by_id", "publications", ["publication_id"], unique=True)
    op.create_index("publications_by_index", "publications", ["index_id", "day"])


def _create_work_tables() -> None:
    op.create_table(
        "open_days",
        text("index_id", primary_key=True),
        text("day", primary_key=True),
        *_texts("phase cause since"),
    )
    op.create_table(
        "deliveries",
        Column("publication", Id, ForeignKey("publications.id"), primary_key=True),
        text("destination", primary_key=True),
        *_texts("index_id state"),
        number("attempts"),
        *_texts("next_attempt_at delivered_at last_error failure", nullable=True),
        text("queued_at"),
    )
    op.create_table(
        "alerts",
        _key(),
        *_texts("key kind severity"),
        text("day", nullable=True),
        *_texts("message remedy"),
        text("due", nullable=True),
        text("raised_at"),
        *_texts("resolved_at acknowledged_at acknowledged_by lapses_at ending", nullable=True),
        number("is_told"),
    )
    op.create_table(
        "alert_messages",
        _key(),
        *_texts("topic route occasion severity title body queued_at"),
        number("attempts"),
        *_texts("next_attempt_at sent_at last_error", nullable=True),
    )
    op.create_table(
        "alert_indices",
        Column("alert", Id, ForeignKey("alerts.id"), primary_key=True),
        text("index_id", primary_key=True),
    )
    op.create_table(
        "heartbeats", text("daemon", primary_key=True), *_texts("state started_at at real_at")
    )
    op.create_index("deliveries_by_state", "deliveries", ["state", "destination", "publication"])
    op.create_index("alerts_by_key", "alerts", ["key"])
    op.create_index("alerts_by_resolution", "alerts", ["resolved_at"])
    op.create_index("alerts_by_telling", "alerts", ["is_told"])
    op.create_index("alert_messages_by_topic", "alert_messages", ["topic"])
    op.create_index("alert_messages_by_sending", "alert_messages", ["sent_at", "route"])
