"""Index a serial's tests by time, so that `retest_within` need not read those that are long past."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.drop_index("inspections_by_serial", "inspections")
    op.create_index(
        "inspections_by_serial",
        "inspections",
        ["machine_id", "serial", "at"],
        sqlite_where=sa.text("serial IS NOT NULL"),
        postgresql_where=sa.text("serial IS NOT NULL"),
    )
