"""The schema. Times are microseconds since 1970 in UTC, and JSON is text, so both databases hold the same.

Ids are given out under a lock, not by sequences, so they rise in the order in which they commit.
"""

from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    UniqueConstraint,
    text,
)
from sqlalchemy.types import TypeEngine

metadata = MetaData(naming_convention={"ix": "%(table_name)s_by_%(column_0_N_name)s"})

Long = BigInteger().with_variant(Integer(), "sqlite")
Exact = Text().with_variant(Text(collation="C"), "postgresql")  # sorts by bytes, as SQLite does


def _key(name: str = "id", kind: TypeEngine[Any] = Long) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Any = Long, index: bool = False) -> Column[Any]:
    return Column(name, kind, nullable=False, index=index)


def _covered(name: str, *parts: Any) -> Table:
    """A table whose every row belongs to a ledger entry, which holds a digest of it."""
    return Table(name, metadata, *parts, _required("entry", index=True))


def _only(condition: str) -> dict[str, Any]:
    return {"sqlite_where": text(condition), "postgresql_where": text(condition)}


# The record: append-only.

ledger = Table(
    "ledger",
    metadata,
    _key("entry"),
    _required("at"),
    _required("kind", Text),
    _required("actor", Text),
    _required("via", Text),
    _required("os_user", Text),
    _required("note", Text),
    _required("covers", Text),  # {table: digest of this entry's rows there}
    _required("hash", Text),
    Index(None, "kind", "entry"),
    Index(None, "at", "entry"),
)
settings = _covered("settings", _key(), _required("body", Text))
monitors = _covered(
    "monitors", _key(), _required("name", Text), _required("at"), _required("since_row"),
    UniqueConstraint("name", name="one_monitor_per_name"),
)  # fmt: skip
machines = _covered(
    "machines", _key(), _required("source", Text), _required("key", Text), _required("name", Text),
    UniqueConstraint("source", "key", name="one_machine_per_name"),
)  # fmt: skip
parts = _covered(
    "parts",
    _key(),
    _required("machine_id", index=True),
    Column("key", Text),  # null stands for the machine's rows from files with no part column
    Column("name", Text),
)
files = _covered(
    "files",
    _key("sha256", Text()),
    _required("size"),
    Column("base", Text),  # the file that this one begins with; only the rest is in its chunks
    _required("chunks_digest", Text),
)
chunks = Table("chunks", metadata, _key("sha256", Exact), _key("number"), _required("data", LargeBinary))
imports = _covered(
    "imports",
    _key(),
    _required("at", index=True),
    _required("source", Text),
    _required("name", Text, index=True),
    _required("origin", Text),  # its whole path, which tells two files of one name apart
    Column("modified", Long),
    _required("sha256", Text),
    _required("size"),
    _required("opening", Text),  # a digest of the first bytes, to find a file that has grown
    _required("settings_id"),
    _required("reading", Text),  # the settings that decided how the bytes were read
    _required("history", SmallInteger),
    Column("refusal", Text),
    _required("added"),
    _required("duplicates"),
    _required("excluded"),
    _required("rejected"),
    _required("warnings", Text),
    _required("family", index=True),  # the first import of the same file, before it grew or was read again
    Column("base", Long),  # the import that this one continues
    _required("resumed", SmallInteger),  # only the bytes after the base's were read
    _required("distinctive", SmallInteger),  # so detailed that equal bytes must be the same file
    _required("progress", LargeBinary),  # the reader's bookmark and the lines taken
    _required("last_row"),  # the last row stored so far, by any import
    Column("newest", Long),  # the latest time of any row stored so far
    # With the id, PostgreSQL finds the latest match without going through every import.
    Index(None, "origin", "id"),
    Index(None, "sha256", "id"),
    Index(None, "opening", "id"),
)
holdings = _covered(
    "holdings",  # the stored rows that an import added or found again, beyond those of its base
    _key("import_id"),
    _key("first_row"),
    _required("last_row", index=True),
)
rejections = _covered("rejections", _key("import_id"), _key("page"), _required("data", LargeBinary))
seals = _covered(
    "seals",
    _key("first_row"),
    _required("last_row"),
    _required("digest", Text),
    _required("prints", LargeBinary),  # a two-byte checksum of each row, so `verify` can name a changed one
    Column("oldest", Long),  # the times of its rows, by which a report finds it; null in seals of sqc 0.1
    Column("newest", Long),
)
Index("seals_by_time", *seals.c["newest", "oldest", "first_row", "last_row", "entry"])
inspections = Table(
    "inspections",
    metadata,
    _key(),
    _required("at"),
    _required("line"),
    _required("import_id", Integer),
    _required("machine_id", Integer),
    _required("part_id", Integer),  # 0 where the file has no part column
    _required("inspected", Integer),
    _required("defects", Integer),
    _required("flags", SmallInteger),
    Column("key", Exact),  # the row's `id` in its file
    Column("serial", Exact),
    Column("lot", Exact),
    Column("reason", Text),
    # Each of these two indexes has every column that a window needs, so the table is not read.
    Index("inspections_by_machine", "machine_id", "at", "id", "inspected", "defects", "flags", "part_id"),
    Index(
        "inspections_by_part", "part_id", "at", "id", "inspected", "defects", "flags", **_only("part_id > 0")
    ),
    Index("inspections_by_key", "machine_id", "key", **_only("key IS NOT NULL")),
    Index("inspections_by_serial", "machine_id", "serial", "at", **_only("serial IS NOT NULL")),
    Index("inspections_by_lot", "lot", **_only("lot IS NOT NULL")),
)
detail_seals = _covered(
    "detail_seals",  # one for each block of labels, readings and defect types
    _key(),
    _required("import_id", index=True),  # the import that stored the rows
    _required("first_row", index=True),
    _required("last_row"),
    _required("names", Text),
    _required("digest", Text),
)
detail_blocks = Table("detail_blocks", metadata, _key("block"), _required("data", LargeBinary))
row_labels = Table(
    "row_labels",  # row `id` has the label if bit `id % 60` of page `id / 60` is set
    metadata,
    *(_key(name, Exact) for name in ("name", "value")),  # in lower case
    *map(_key, ("machine_id", "page", "block")),
    _required("bits"),
    Index(None, "block"),
    sqlite_with_rowid=False,
)
row_defects = Table(
    "row_defects",
    metadata,
    _key("row_id"),
    _key("name", Exact),
    _required("block", index=True),
    _required("defects"),
    sqlite_with_rowid=False,
)
voided_imports = _covered("voided_imports", _key("import_id"))
voided_rows = _covered("voided_rows", _key("row_id"))
decisions = _covered(
    "decisions",
    _key(),
    _required("monitor", Text),
    _required("at", index=True),
    _required("epoch"),  # rises when the clock is set back, so that slots can come round again
    Column("slot", Long),
    Column("gap_from", Long),
    _required("outcome", Text),
    _required("inputs", Text),
    Column("result", LargeBinary),  # `ledger/results.py` says how this and `same_as` hold a result
    Column("same_as", Long),
    UniqueConstraint("monitor", "epoch", "slot", name="one_decision_per_slot"),
    Index(None, "monitor", "id"),
    Index(None, "monitor", "at"),
)
alerts = _covered(
    "alerts",
    _key(),
    _required("kind", Text),
    Column("monitor", Text),
    Column("machine", Text),
    Column("machine_key", Text, index=True),
    Column("part", Text),
    _required("by_part", SmallInteger),
    Column("subject", Text),
    Column("decision_id", Long),
    _required("opened_at"),
    _required("text", Text),
    Column("evidence", Text),
    Index(None, "kind", "monitor", "id"),
)
steps = _covered(
    "steps",
    _key(),
    _required("alert_id", index=True),
    _required("event", Text),
    _required("state", Text),
    _required("detail", Text),
)
messages = _covered(
    "messages", _key(), _required("channel", Text), _required("alert_id", index=True), _required("body", Text)
)
attempts = _covered(
    "attempts",
    _key(),
    _required("message_id", index=True),
    Column("error", Text),
    _required("final", SmallInteger),  # no retry follows: it arrived, was refused for good, or was dropped
)

# Current state, updated in place. The first three follow from the record, as `audit verify` checks.

open_alerts = Table(
    "open_alerts", metadata, _key("alert_id"), _required("topic", Text),
    UniqueConstraint("topic", name="one_open_alert_per_topic"),
)  # fmt: skip
outbox = Table(
    "outbox",
    metadata,
    _key("message_id"),
    _required("channel", Text),
    _required("queued_at"),
    _required("attempts"),
    _required("next_at"),
    Column("error", Text),
    Index(None, "channel", "message_id"),
)
machine_names = Table(
    "machine_names",
    metadata,
    _key("machine_id"),
    _required("name", Text),
    _required("source", Text),
    _required("same_as", index=True),  # the first id that the machine has in its source, under any name
    Column("retest_within", Long),
)
inbox_files = Table(
    "inbox_files",
    metadata,
    _key("source", Text()),
    _key("path", Text()),
    _required("stamp", Text),
    Column("problem", Text),
)
workers = Table("workers", metadata, _key("name", Text()), _required("seen_at"))
staging = Table(  # the import that SQLite is taking in short transactions, if any; see `staging`
    "staging",
    metadata,
    _key("token", Text()),
    _required("first_row"),
    _required("first_block"),
    Column("sha256", Text),
)
look_cache = Table(
    "look_cache",  # what each monitor's last look had read; it may be emptied at any time
    metadata,
    *(_key(name, Text()) for name in ("monitor", "name")),
    _required("entry_seen"),
    _required("data", LargeBinary),
)
report_slots = Table("report_slots", metadata, _key("name", Text()), _required("slot"))
checkpoints = Table("checkpoints", metadata, _key("through"), _required("hash", Text), _required("at"))

# Logins. Changes to them are noted in the ledger, without the hashes.

users = Table(
    "users",
    metadata,
    _key("name", Text()),
    _required("role", Text),
    Column("password_hash", Text),
    _required("created_at"),
    Column("revoked_at", Long),
)
tokens = Table(
    "tokens",
    metadata,
    _key(),
    _required("kind", Text),  # api, session or one-time login
    _required("user_name", Text, index=True),
    _required("digest", Text),
    Column("label", Text),
    _required("created_at"),
    Column("expires_at", Long),
    Column("revoked_at", Long),
    Column("stay_seconds", Long),  # how long the session that a one-time login opens lasts
    UniqueConstraint("digest", name="one_token_per_digest"),
)
login_failures = Table(
    "login_failures", metadata, _key("subject", Text()), _required("failures"), _required("last_at")
)

COVERED = tuple(table for table in metadata.tables.values() if "entry" in table.c and table is not ledger)
DETAILS = (detail_blocks, row_labels, row_defects)  # `detail_seals` answers for these
APPEND_ONLY = (ledger, chunks, inspections, *DETAILS, *COVERED)
