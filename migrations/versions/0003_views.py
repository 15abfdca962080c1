"""Index rows by lot, and add checkpoints, staging and the table behind the views.

`schema.migrate` fills that table and makes the views. No stored row changes.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

Long = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":  # lots must sort by bytes, as they do on SQLite
        op.alter_column("inspections", "lot", type_=sa.Text(collation="C"))
    op.create_index(
        "inspections_by_lot",
        "inspections",
        ["lot"],
        sqlite_where=sa.text("lot IS NOT NULL"),
        postgresql_where=sa.text("lot IS NOT NULL"),
    )
    op.create_table(
        "machine_names",
        sa.Column("machine_id", Long, autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("same_as", Long, nullable=False),
        sa.Column("retest_within", Long, nullable=True),
        sa.PrimaryKeyConstraint("machine_id"),
    )
    op.create_index("machine_names_by_same_as", "machine_names", ["same_as"])
    op.create_table(
        "look_cache",
        sa.Column("monitor", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("entry_seen", Long, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("monitor", "name"),
    )
    op.create_table(
        "staging",
        sa.Column("token", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("first_row", Long, nullable=False),
        sa.Column("first_block", Long, nullable=False),
        sa.Column("sha256", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("token"),
    )
    _for_checking_a_period()


def _for_checking_a_period() -> None:
    op.add_column("seals", sa.Column("oldest", Long, nullable=True))
    op.add_column("seals", sa.Column("newest", Long, nullable=True))
    op.create_index("seals_by_time", "seals", ["newest", "oldest", "first_row", "last_row", "entry"])
    op.create_index("ledger_by_at_entry", "ledger", ["at", "entry"])
    op.create_index("imports_by_at", "imports", ["at"])
    op.create_table(
        "checkpoints",
        sa.Column("through", Long, autoincrement=False, nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.Column("at", Long, nullable=False),
        sa.PrimaryKeyConstraint("through"),
    )
