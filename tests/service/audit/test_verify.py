"""Changing the record behind sqc's back. Most changes are rolled back, so that one database serves all."""

import hashlib
import json
import struct
from contextlib import contextmanager

import pytest
from sqlalchemy import LargeBinary, Text, exc, literal_column, select

from sqc.model import Actor
from sqc.service.alerts import deliver, incidents
from sqc.service.audit import records
from sqc.service.ingest import void
from sqc.store.db import schema
from sqc.store.db import tables as t
from sqc.store.ledger import integrity, ledger
from tests.plant import ENGINEER, LINE, Plant
from tests.servers import WebhookServer

CHECKED = [*t.APPEND_ONLY, t.open_alerts, t.outbox]
CHANNEL = '[[channels]]\nname = "andon"\nwebhook = "{}"\n'
COLUMNS = '[[sources]]\ncolumns = { id = "id", serial = "serial" }\n'
COLUMNS += 'labels = ["lot"]\ndefect_types = ["flash"]\n'


def name(table):
    return table.name


def rows(first, results):
    return "machine,time,result,id,serial,part,lot,flash,reason\n" + "".join(
        f"M1,2026-03-02T05:{n // 60:02}:{n % 60:02}Z,{result},i{n},s{n},A,L1,"
        + ("1,burr\n" if result == "NOK" else ",\n")
        for n, result in enumerate(results, first)
    )


def fill(plant):
    """Give every table a row, and every column that may be null a value."""
    with WebhookServer() as andon:
        plant.configure(LINE + COLUMNS + CHANNEL.format(andon.url))
        plant.ingest(rows(0, ["NOK"] * 8 + ["OK", "perhaps"]), "a.csv")
        plant.ingest(rows(100, ["OK"] * 3), "b.csv")
        plant.evaluate()
        deliver.drain_all(plant.app)
    void.void_file(plant.app, "b.csv", ENGINEER, "wrong gauge")
    incidents.acknowledge(plant.app, 1, ENGINEER)
    deliver.drain_all(plant.app)  # the receiver has gone, so this message stays in the outbox
    plant.evaluate()
    return plant


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def full(request, tmp_path_factory):
    server = request.getfixturevalue("postgres_server") if request.param == "postgresql" else None
    url = server.new_database() if server else "sqlite:///sqc.db"
    plant = fill(Plant(tmp_path_factory.mktemp("full"), url))
    yield plant
    plant.close()
    if server:
        server.drop(url)


@pytest.fixture(scope="module")
def full_sqlite(tmp_path_factory):
    plant = fill(Plant(tmp_path_factory.mktemp("full")))
    yield plant
    plant.close()


def unguard(conn, *tables):
    for table in set(tables) & set(t.APPEND_ONLY):
        if conn.dialect.name == "sqlite":
            conn.exec_driver_sql(f"DROP TRIGGER {table.name}_no_update")
            conn.exec_driver_sql(f"DROP TRIGGER {table.name}_no_delete")
        else:
            conn.exec_driver_sql(f"DROP TRIGGER {table.name}_append_only ON {table.name}")


@contextmanager
def tampering(plant, *tables):
    with plant.app.db.engine.connect() as conn, conn.begin() as transaction:
        unguard(conn, *tables)
        yield conn
        transaction.rollback()


def one_row(conn, table, last=False):
    order = [column.desc() if last else column for column in table.primary_key]
    row = conn.execute(select(table).order_by(*order).limit(1)).one()._asdict()
    return row, [column == row[column.name] for column in table.primary_key]


def other(column, value):
    if isinstance(column.type, LargeBinary):
        return (value or b"") + b"x"
    return (value or "") + "x" if isinstance(column.type, Text) else (value or 0) + 1000


def assert_found(conn, table, row, why):
    """The finding names the table, and the row by its key or by its ledger entry."""
    problem = integrity.verify(conn).problem
    assert problem is not None, why
    assert problem.table == table.name, (why, problem)
    key = str(row["block" if table in t.DETAILS else next(iter(table.primary_key)).name])
    assert key in problem.record.replace("/", " ").split() or problem.entry == row.get("entry", 0), (
        why,
        problem,
    )


def test_the_untouched_record_verifies_and_every_table_has_a_row(full):
    with full.app.db.read() as conn:
        assert [table.name for table in CHECKED if conn.execute(select(table)).first() is None] == []
    assert full.json("audit", "verify")["rows"] == 12
    assert "The record verifies" in full.sqc("audit", "verify").stdout


@pytest.mark.parametrize("table", CHECKED, ids=name)
def test_a_change_to_any_column_is_found(full, table):
    for column in table.c:
        if column is t.outbox.c.next_at:
            continue  # no value of it can hold a message back
        with tampering(full, table) as conn:
            row, this = one_row(conn, table)
            conn.execute(table.update().where(*this).values({column: other(column, row[column.name])}))
            assert_found(conn, table, row, column.name)


@pytest.mark.parametrize("table", CHECKED, ids=name)
def test_a_removed_row_is_found(full, table):
    for last in (False, True)[: 1 if table is t.ledger else 2]:
        with tampering(full, table) as conn:
            row, this = one_row(conn, table, last)
            conn.execute(table.delete().where(*this))
            assert_found(conn, table, row, last)


@pytest.mark.parametrize("table", CHECKED, ids=name)
def test_an_inserted_row_is_found(full, table):
    unique = {"name", "key", "monitor", "topic"}
    for entry in ("same", 0, 3, 10_000)[: 4 if table in t.COVERED else 1]:
        with tampering(full) as conn:
            row, _ = one_row(conn, table)
            row |= {c.name: other(c, row[c.name]) for c in table.c if c.primary_key or c.name in unique}
            conn.execute(table.insert(), row if entry == "same" else {**row, "entry": entry})
            problem = integrity.verify(conn).problem
            assert problem is not None and problem.table == table.name, (entry, problem)


@pytest.mark.parametrize("table", CHECKED, ids=name)
def test_a_value_of_the_wrong_type_in_sqlite_is_found(full_sqlite, table):
    for column in table.c:
        wrong = ["x'00ff'", "CAST(x'c328' AS TEXT)"] + ["1e999"] * (not isinstance(column.type, Text))
        for value in wrong:
            with tampering(full_sqlite, table) as conn:
                row, this = one_row(conn, table)
                try:
                    conn.execute(table.update().where(*this).values({column: literal_column(value)}))
                except exc.IntegrityError:
                    assert column.primary_key  # SQLite itself keeps these to integers
                    continue
                assert_found(conn, table, row, (column.name, value))


@pytest.mark.parametrize("table", t.APPEND_ONLY, ids=name)
def test_ordinary_updates_and_deletes_are_refused(full, table):
    column = next(iter(table.c)).name
    statements = [f"UPDATE {table.name} SET {column} = {column}", f"DELETE FROM {table.name}"]
    if full.app.db.path is None:
        statements.append(f"TRUNCATE {table.name}")
    else:
        statements.append(f"INSERT OR REPLACE INTO {table.name} SELECT * FROM {table.name}")
    for statement in statements:
        with tampering(full) as conn, pytest.raises(exc.DBAPIError, match="append-only"):
            conn.exec_driver_sql(statement)


@pytest.mark.parametrize("table", CHECKED, ids=name)
def test_the_command_exits_with_1_for_a_change_a_removal_and_an_insertion(full, table):
    def commit(statement):
        with full.app.db.engine.begin() as conn:
            unguard(conn, table)
            conn.execute(statement)
            schema.guard(conn, [table.name] * (table in t.APPEND_ONLY))

    with full.app.db.read() as conn:
        row, this = one_row(conn, table)
    last = list(table.c)[-1]
    unique = {"name", "key", "monitor", "topic"}
    extra = row | {c.name: other(c, row[c.name]) for c in table.c if c.primary_key or c.name in unique}
    that = [column == extra[column.name] for column in table.primary_key]
    change = table.update().where(*this).values
    for do, undo in (
        (change({last: other(last, row[last.name])}), change(row)),
        (table.delete().where(*this), table.insert().values(row)),
        (table.insert().values(extra), table.delete().where(*that)),
    ):
        commit(do)
        try:
            assert f"does not verify: {table.name} " in full.sqc("audit", "verify", status=1).stdout
        finally:
            commit(undo)
    assert records.verify(full.app).ok


def test_a_changed_inspection_is_named_by_its_file_and_line(full):
    with tampering(full, t.inspections) as conn:
        conn.exec_driver_sql("UPDATE inspections SET defects = 0 WHERE id IN (5, 7)")
        assert integrity.verify(conn).problem.message.startswith(
            "inspections row 5 (a.csv, line 6) was changed"
        )


def test_only_a_head_kept_elsewhere_shows_that_the_end_was_cut(plant):
    fill(plant)
    head = plant.json("audit", "verify")["head"]
    with plant.app.db.engine.begin() as conn:
        unguard(conn, t.ledger, t.decisions)
        last = ledger.head(conn).entry
        conn.exec_driver_sql(f"DELETE FROM ledger WHERE entry = {last}")
        assert integrity.verify(conn).problem.table == "decisions"
        conn.exec_driver_sql(f"DELETE FROM decisions WHERE entry = {last}")

    assert plant.json("audit", "verify")["ok"]
    assert "its end was cut off" in plant.sqc("audit", "verify", "--head", head, status=1).stdout


def test_only_a_head_kept_elsewhere_shows_that_the_chain_was_rebuilt(plant):
    head = fill(plant).json("audit", "verify")["head"]
    with plant.app.db.engine.begin() as conn:
        unguard(conn, t.ledger)
        conn.exec_driver_sql("UPDATE ledger SET actor = 'somebody else' WHERE kind = 'void'")
        for entry, link in list(documented_chain(conn)):
            conn.execute(t.ledger.update().filter_by(entry=entry).values(hash=link))

    assert plant.json("audit", "verify")["ok"]
    assert not plant.json("audit", "verify", "--head", head[:16], status=1)["ok"]


def test_a_head_of_zeros_proves_nothing(sqlite_plant):
    assert "is empty, so there is nothing to verify" in sqlite_plant.sqc("audit", "verify").stdout
    assert sqlite_plant.json("audit", "verify", "--head", "0" * 64)["ok"]
    sqlite_plant.make("M1", [0])
    for head in ("0" * 16, "0" * 64):
        assert "proves nothing" in sqlite_plant.sqc("audit", "verify", "--head", head, status=1).stdout


def test_the_head_in_an_alert_still_verifies_after_the_record_has_grown(sqlite_plant):
    with WebhookServer() as andon:
        sqlite_plant.configure(LINE + CHANNEL.format(andon.url)).make("M1", [1] * 9)
        sqlite_plant.evaluate()
        deliver.drain_all(sqlite_plant.app)
        head = andon.requests[0].json["head"]
    incidents.release(sqlite_plant.app, 1, Actor("engineer"), "mended")

    assert sqlite_plant.json("audit", "verify", "--head", head.upper())["head"] != head
    assert "64 hexadecimal digits" in sqlite_plant.sqc("audit", "verify", "--head", "abc", status=2).stderr


# What follows is docs/audit.md's account of the hashes, with nothing taken from sqc.


def line(row):
    plain = {
        name: {"sha256": hashlib.sha256(value).hexdigest()} if isinstance(value, bytes) else value
        for name, value in row.items()
        if value is not None
    }
    return json.dumps(plain, sort_keys=True, separators=(",", ":")).encode() + b"\n"


def read(conn, query):
    return [dict(row) for row in conn.exec_driver_sql(query).mappings()]


def documented_chain(conn):
    link = "0" * 64
    for row in read(conn, "SELECT * FROM ledger ORDER BY entry"):
        del row["hash"]
        link = hashlib.sha256(link.encode() + line(row)).hexdigest()
        yield row["entry"], link


def test_the_hashes_can_be_checked_from_their_description_alone(full):
    with full.app.db.read() as conn:
        entries = read(conn, "SELECT * FROM ledger ORDER BY entry")
        assert list(documented_chain(conn)) == [(entry["entry"], entry["hash"]) for entry in entries]
        for entry in entries:
            for table, digest in json.loads(entry["covers"]).items():
                keys = ", ".join(column.name for column in t.metadata.tables[table].primary_key)
                own = read(conn, f"SELECT * FROM {table} WHERE entry = {entry['entry']} ORDER BY {keys}")
                assert hashlib.sha256(b"".join(map(line, own))).hexdigest() == digest
        for file in read(conn, "SELECT * FROM files"):
            chunks = read(conn, f"SELECT * FROM chunks WHERE sha256 = '{file['sha256']}' ORDER BY number")
            marks = "".join(f"{c['number']} {hashlib.sha256(c['data']).hexdigest()}\n" for c in chunks)
            assert hashlib.sha256(marks.encode()).hexdigest() == file["chunks_digest"]
        for seal in read(conn, "SELECT * FROM seals"):
            where = f"id BETWEEN {seal['first_row']} AND {seal['last_row']}"
            sealed, data = read(conn, f"SELECT * FROM inspections WHERE {where} ORDER BY id"), b""
            for name in ("at", "line", "import_id", "machine_id", "part_id", "inspected", "defects", "flags"):
                data += b"".join(struct.pack("<q", row[name]) for row in sealed)
            for name in ("key", "serial", "lot", "reason"):
                texts = [None if row[name] is None else row[name].encode() for row in sealed]
                if any(text is not None for text in texts):
                    lengths = b"".join(struct.pack("<i", -1 if text is None else len(text)) for text in texts)
                    data += name.encode() + lengths + b"".join(text or b"" for text in texts)
            assert hashlib.sha256(data).hexdigest() == seal["digest"]
