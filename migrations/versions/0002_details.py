"""Keep labels, readings and defect types with their rows, and index a serial's tests by time.

No stored row changes.
"""

import sqlalchemy as sa
from alembic import op

from sqc.store.schema import guard

revision = "0002"
down_revision = "0001"

Long = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
Exact = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.drop_index("inspections_by_serial", "inspections")
    op.create_index(
        "inspections_by_serial",
        "inspections",
        ["machine_id", "serial", "at"],
        sqlite_where=sa.text("serial IS NOT NULL"),
        postgresql_where=sa.text("serial IS NOT NULL"),
    )
    op.create_table(
        "detail_seals",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("import_id", Long, nullable=False),
        sa.Column("first_row", Long, nullable=False),
        sa.Column("last_row", Long, nullable=False),
        sa.Column("names", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    for column in ("import_id", "first_row", "entry"):
        op.create_index(f"detail_seals_by_{column}", "detail_seals", [column])
    op.create_table(
        "detail_blocks",
        sa.Column("block", Long, autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("block"),
    )
    op.create_table(
        "row_labels",
        sa.Column("name", Exact, autoincrement=False, nullable=False),
        sa.Column("value", Exact, autoincrement=False, nullable=False),
        sa.Column("machine_id", Long, autoincrement=False, nullable=False),
        sa.Column("page", Long, autoincrement=False, nullable=False),
        sa.Column("block", Long, autoincrement=False, nullable=False),
        sa.Column("bits", Long, nullable=False),
        sa.PrimaryKeyConstraint("name", "value", "machine_id", "page", "block"),
        sqlite_with_rowid=False,
    )
    op.create_index("row_labels_by_block", "row_labels", ["block"])
    op.create_table(
        "row_defects",
        sa.Column("row_id", Long, autoincrement=False, nullable=False),
        sa.Column("name", Exact, autoincrement=False, nullable=False),
        sa.Column("block", Long, nullable=False),
        sa.Column("defects", Long, nullable=False),
        sa.PrimaryKeyConstraint("row_id", "name"),
        sqlite_with_rowid=False,
    )
    op.create_index("row_defects_by_block", "row_defects", ["block"])
    guard(op.get_bind(), ("detail_seals", "detail_blocks", "row_labels", "row_defects"))
