"""Index observations by kind too: to learn that a series has no holdings read all its values."""

from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.drop_index("observations_by_day", "observations")
    op.create_index("observations_by_feed", "observations", ["name", "kind", "day"])
