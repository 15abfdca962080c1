"""The first schema."""

import sqlalchemy as sa
from alembic import op

from sqc.store.schema import guard

revision = "0001"
down_revision = None

Long = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
Exact = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
APPEND_ONLY = (
    "alerts",
    "attempts",
    "chunks",
    "decisions",
    "files",
    "holdings",
    "imports",
    "inspections",
    "ledger",
    "machines",
    "messages",
    "monitors",
    "parts",
    "rejections",
    "seals",
    "settings",
    "steps",
    "voided_imports",
    "voided_rows",
)


def upgrade() -> None:
    op.create_table(
        "alerts",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("monitor", sa.Text(), nullable=True),
        sa.Column("machine", sa.Text(), nullable=True),
        sa.Column("machine_key", sa.Text(), nullable=True),
        sa.Column("part", sa.Text(), nullable=True),
        sa.Column("by_part", sa.SmallInteger(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=True),
        sa.Column("decision_id", Long, nullable=True),
        sa.Column("opened_at", Long, nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("evidence", sa.Text(), nullable=True),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("alerts_by_entry", "alerts", ["entry"])
    op.create_index("alerts_by_kind_monitor_id", "alerts", ["kind", "monitor", "id"])
    op.create_index("alerts_by_machine_key", "alerts", ["machine_key"])
    op.create_table(
        "attempts",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("message_id", Long, nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("final", sa.SmallInteger(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("attempts_by_entry", "attempts", ["entry"])
    op.create_index("attempts_by_message_id", "attempts", ["message_id"])
    op.create_table(
        "chunks",
        sa.Column("sha256", Exact, autoincrement=False, nullable=False),
        sa.Column("number", Long, autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("sha256", "number"),
    )
    op.create_table(
        "decisions",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("monitor", sa.Text(), nullable=False),
        sa.Column("at", Long, nullable=False),
        sa.Column("epoch", Long, nullable=False),
        sa.Column("slot", Long, nullable=True),
        sa.Column("gap_from", Long, nullable=True),
        sa.Column("outcome", sa.Text(), nullable=False),
        sa.Column("inputs", sa.Text(), nullable=False),
        sa.Column("result", sa.LargeBinary(), nullable=True),
        sa.Column("same_as", Long, nullable=True),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("monitor", "epoch", "slot", name="one_decision_per_slot"),
    )
    op.create_index("decisions_by_at", "decisions", ["at"])
    op.create_index("decisions_by_entry", "decisions", ["entry"])
    op.create_index("decisions_by_monitor_at", "decisions", ["monitor", "at"])
    op.create_index("decisions_by_monitor_id", "decisions", ["monitor", "id"])
    op.create_table(
        "files",
        sa.Column("sha256", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("size", Long, nullable=False),
        sa.Column("base", sa.Text(), nullable=True),
        sa.Column("chunks_digest", sa.Text(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("sha256"),
    )
    op.create_index("files_by_entry", "files", ["entry"])
    op.create_table(
        "holdings",
        sa.Column("import_id", Long, autoincrement=False, nullable=False),
        sa.Column("first_row", Long, autoincrement=False, nullable=False),
        sa.Column("last_row", Long, nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("import_id", "first_row"),
    )
    op.create_index("holdings_by_entry", "holdings", ["entry"])
    op.create_index("holdings_by_last_row", "holdings", ["last_row"])
    op.create_table(
        "imports",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("at", Long, nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("modified", Long, nullable=True),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("size", Long, nullable=False),
        sa.Column("opening", sa.Text(), nullable=False),
        sa.Column("settings_id", Long, nullable=False),
        sa.Column("reading", sa.Text(), nullable=False),
        sa.Column("history", sa.SmallInteger(), nullable=False),
        sa.Column("refusal", sa.Text(), nullable=True),
        sa.Column("added", Long, nullable=False),
        sa.Column("duplicates", Long, nullable=False),
        sa.Column("excluded", Long, nullable=False),
        sa.Column("rejected", Long, nullable=False),
        sa.Column("warnings", sa.Text(), nullable=False),
        sa.Column("family", Long, nullable=False),
        sa.Column("base", Long, nullable=True),
        sa.Column("resumed", sa.SmallInteger(), nullable=False),
        sa.Column("distinctive", sa.SmallInteger(), nullable=False),
        sa.Column("progress", sa.LargeBinary(), nullable=False),
        sa.Column("last_row", Long, nullable=False),
        sa.Column("newest", Long, nullable=True),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("imports_by_entry", "imports", ["entry"])
    op.create_index("imports_by_family", "imports", ["family"])
    op.create_index("imports_by_name", "imports", ["name"])
    op.create_index("imports_by_opening_id", "imports", ["opening", "id"])
    op.create_index("imports_by_origin_id", "imports", ["origin", "id"])
    op.create_index("imports_by_sha256_id", "imports", ["sha256", "id"])
    op.create_table(
        "inbox_files",
        sa.Column("source", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("path", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("stamp", sa.Text(), nullable=False),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("source", "path"),
    )
    op.create_table(
        "inspections",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("at", Long, nullable=False),
        sa.Column("line", Long, nullable=False),
        sa.Column("import_id", sa.Integer(), nullable=False),
        sa.Column("machine_id", sa.Integer(), nullable=False),
        sa.Column("part_id", sa.Integer(), nullable=False),
        sa.Column("inspected", sa.Integer(), nullable=False),
        sa.Column("defects", sa.Integer(), nullable=False),
        sa.Column("flags", sa.SmallInteger(), nullable=False),
        sa.Column("key", Exact, nullable=True),
        sa.Column("serial", Exact, nullable=True),
        sa.Column("lot", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index(
        "inspections_by_key",
        "inspections",
        ["machine_id", "key"],
        sqlite_where=sa.text("key IS NOT NULL"),
        postgresql_where=sa.text("key IS NOT NULL"),
    )
    op.create_index(
        "inspections_by_machine",
        "inspections",
        ["machine_id", "at", "id", "inspected", "defects", "flags", "part_id"],
    )
    op.create_index(
        "inspections_by_part",
        "inspections",
        ["part_id", "at", "id", "inspected", "defects", "flags"],
        sqlite_where=sa.text("part_id > 0"),
        postgresql_where=sa.text("part_id > 0"),
    )
    op.create_index(
        "inspections_by_serial",
        "inspections",
        ["machine_id", "serial"],
        sqlite_where=sa.text("serial IS NOT NULL"),
        postgresql_where=sa.text("serial IS NOT NULL"),
    )
    op.create_table(
        "ledger",
        sa.Column("entry", Long, autoincrement=False, nullable=False),
        sa.Column("at", Long, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("via", sa.Text(), nullable=False),
        sa.Column("os_user", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=False),
        sa.Column("covers", sa.Text(), nullable=False),
        sa.Column("hash", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("entry"),
    )
    op.create_index("ledger_by_kind_entry", "ledger", ["kind", "entry"])
    op.create_table(
        "login_failures",
        sa.Column("subject", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("failures", Long, nullable=False),
        sa.Column("last_at", Long, nullable=False),
        sa.PrimaryKeyConstraint("subject"),
    )
    op.create_table(
        "machines",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("source", "key", name="one_machine_per_name"),
    )
    op.create_index("machines_by_entry", "machines", ["entry"])
    op.create_table(
        "messages",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("alert_id", Long, nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("messages_by_alert_id", "messages", ["alert_id"])
    op.create_index("messages_by_entry", "messages", ["entry"])
    op.create_table(
        "monitors",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("at", Long, nullable=False),
        sa.Column("since_row", Long, nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("name", name="one_monitor_per_name"),
    )
    op.create_index("monitors_by_entry", "monitors", ["entry"])
    op.create_table(
        "open_alerts",
        sa.Column("alert_id", Long, autoincrement=False, nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("alert_id"),
        sa.UniqueConstraint("topic", name="one_open_alert_per_topic"),
    )
    op.create_table(
        "outbox",
        sa.Column("message_id", Long, autoincrement=False, nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("queued_at", Long, nullable=False),
        sa.Column("attempts", Long, nullable=False),
        sa.Column("next_at", Long, nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("message_id"),
    )
    op.create_index("outbox_by_channel_message_id", "outbox", ["channel", "message_id"])
    op.create_table(
        "parts",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("machine_id", Long, nullable=False),
        sa.Column("key", sa.Text(), nullable=True),
        sa.Column("name", sa.Text(), nullable=True),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("parts_by_entry", "parts", ["entry"])
    op.create_index("parts_by_machine_id", "parts", ["machine_id"])
    op.create_table(
        "rejections",
        sa.Column("import_id", Long, autoincrement=False, nullable=False),
        sa.Column("page", Long, autoincrement=False, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("import_id", "page"),
    )
    op.create_index("rejections_by_entry", "rejections", ["entry"])
    op.create_table(
        "report_slots",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("slot", Long, nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "seals",
        sa.Column("first_row", Long, autoincrement=False, nullable=False),
        sa.Column("last_row", Long, nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("prints", sa.LargeBinary(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("first_row"),
    )
    op.create_index("seals_by_entry", "seals", ["entry"])
    op.create_table(
        "settings",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("settings_by_entry", "settings", ["entry"])
    op.create_table(
        "steps",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("alert_id", Long, nullable=False),
        sa.Column("event", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("detail", sa.Text(), nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("steps_by_alert_id", "steps", ["alert_id"])
    op.create_index("steps_by_entry", "steps", ["entry"])
    op.create_table(
        "tokens",
        sa.Column("id", Long, autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("user_name", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("label", sa.Text(), nullable=True),
        sa.Column("created_at", Long, nullable=False),
        sa.Column("expires_at", Long, nullable=True),
        sa.Column("revoked_at", Long, nullable=True),
        sa.Column("stay_seconds", Long, nullable=True),
        sa.PrimaryKeyConstraint("id"),
        sa.UniqueConstraint("digest", name="one_token_per_digest"),
    )
    op.create_index("tokens_by_user_name", "tokens", ["user_name"])
    op.create_table(
        "users",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("password_hash", sa.Text(), nullable=True),
        sa.Column("created_at", Long, nullable=False),
        sa.Column("revoked_at", Long, nullable=True),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "voided_imports",
        sa.Column("import_id", Long, autoincrement=False, nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("import_id"),
    )
    op.create_index("voided_imports_by_entry", "voided_imports", ["entry"])
    op.create_table(
        "voided_rows",
        sa.Column("row_id", Long, autoincrement=False, nullable=False),
        sa.Column("entry", Long, nullable=False),
        sa.PrimaryKeyConstraint("row_id"),
    )
    op.create_index("voided_rows_by_entry", "voided_rows", ["entry"])
    op.create_table(
        "workers",
        sa.Column("name", sa.Text(), autoincrement=False, nullable=False),
        sa.Column("seen_at", Long, nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    guard(op.get_bind(), APPEND_ONLY)
