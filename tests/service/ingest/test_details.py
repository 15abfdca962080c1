import csv
import io
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from sqc.errors import DamagedError, DatabaseError
from sqc.service.audit import records, replay
from sqc.store.db import schema
from sqc.store.db.direct import is_sqlite
from sqc.store.rows import details, snapshots, tracing
from tests.plant import LINE, START, Plant

KEYS = 'labels = ["mould"]\nreadings = ["pressure"]\ndefect_types = ["Flash", "Sink"]\n'
HEADER = "machine,time,inspected,defects,mould,pressure,Flash,Sink,reason\n"


def source(keys=KEYS):
    return f'[[sources]]\nname = "s"\n{keys}{LINE}'


def lots(*rows, first=0):
    return "".join(
        f"M1,{(START - timedelta(minutes=99 - n)).isoformat()},{row}\n" for n, row in enumerate(rows, first)
    )


def stored(plant, entry=None):
    """Each stored row's details, by its line."""
    with plant.app.db.read() as conn:
        rows = conn.exec_driver_sql("SELECT id, line FROM inspections ORDER BY line DESC, id").all()
        found = details.read(conn, np.array([row.id for row in rows], np.int64), entry)
    return {
        row.line: {n: v for kind in found.of_row(i).values() for n, v in kind.items()}
        for i, row in enumerate(rows)
    }


LOTS = lots("100,30,A,-1.5,20,4,", "100,25,=B,,1,,jam", "100,0,A,300,,,")
KEPT = {
    2: {"mould": "A", "pressure": -1.5, "Flash": 20, "Sink": 4},
    3: {"mould": "=B", "Flash": 1},
    4: {"mould": "A", "pressure": 300},
}


def test_a_stop_shows_what_was_kept(plant):
    plant.configure(source()).evaluate()
    plant.ingest(HEADER + LOTS)
    plant.evaluate()
    assert "Leading reasons: jam (24), Flash (21), Sink (4)" in plant.alerts()[0].text
    held = list(csv.DictReader(io.StringIO(plant.sqc("alerts", "parts", 1).stdout)))
    assert [[row[name] for name in ("line", "mould", "pressure", "Flash", "Sink")] for row in held] == [
        ["2", "A", "-1.5", "20", "4"],
        ["3", "'=B", "", "1", ""],
        ["4", "A", "300.0", "", ""],
    ]
    assert plant.json("alerts", "parts", 1)[0]["labels"] == {"mould": "A"}
    assert 'defect types: "Flash", "Sink"' in plant.sqc("imports", "show", 1).stdout
    assert plant.json("imports", "show", 1)["kept"]["readings"] == ["pressure"]
    assert records.verify(plant.app).ok and replay.replay(plant.app).ok


def test_every_way_in_which_an_item_fails_is_a_reason(plant):
    plant.configure(source("tolerances = { bore = { upper = 1 }, force = { upper = 1 } }\n"))
    plant.ingest("machine,bore,force,reason\nM1,2,0,\nM1,2,2,\nM1,2,0,chipped\nM1,2,0,Bore\nM1,0,0,\n")
    with plant.app.db.read() as conn:
        snapshot = snapshots.latest(conn)
        found = tracing.reasons(conn, snapshot, snapshots.streams(conn, snapshot)[0], (START, 0))
        assert details.read(conn, np.array([1])).tolerances == {"bore": (None, 1), "force": (None, 1)}
    assert dict(found) == {"bore": 4, "force": 1, "chipped": 1}


def test_a_dry_run_shows_the_details_and_stores_none(sqlite_plant):
    path = sqlite_plant.configure(source()).write(HEADER + LOTS)
    said = sqlite_plant.sqc("ingest", path, "--dry-run").stdout
    assert 'labels: "mould"' in said and "mould=A, pressure=-1.5, Flash=20, Sink=4" in said
    assert stored(sqlite_plant) == {}


def test_details_follow_their_rows_in_a_large_file_of_several_machines(plant):
    plant.configure(source('labels = ["cavity"]\nreadings = ["n"]\ncolumns = { result = "result" }\n'))
    rows = (f"M{n % 3},{'OK' if n % 50 else 'what'},C{n % 7},{n}\n" for n in range(2, 12_000))
    plant.ingest("machine,result,cavity,n\n" + "".join(rows))
    assert stored(plant) == {n: {"cavity": f"C{n % 7}", "n": n} for n in range(2, 12_000) if n % 50}
    with plant.app.db.read() as conn:
        found = details.read(conn, details.rows_with_label(conn, "Cavity", "c3")).readings["n"]
        assert sorted(found) == [n for n in range(3, 12_000, 7) if n % 50]
        assert len(details.rows_with_label(conn, "cavity", "none")) == 0
    assert records.verify(plant.app).ok


def test_another_reading_is_a_duplicate_and_another_label_amid_repeats_a_conflict(plant):
    plant.configure(source()).ingest(HEADER + LOTS)
    changed = LOTS.replace("A,-1.5", "Z,7").replace("A,300", "A,9")
    totals = plant.ingest(HEADER + changed + lots("100,0,C,1,,,", first=3))
    assert (totals.added, totals.duplicates, totals.rejected) == (1, 2, 1)
    assert stored(plant) == KEPT | {5: {"mould": "C", "pressure": 1}}


def test_a_source_without_details_stores_none(plant):
    plant.configure(source("")).ingest(HEADER + LOTS)
    with plant.app.db.read() as conn:
        tables = ("detail_seals", "detail_blocks", "row_labels", "row_defects")
        assert [conn.exec_driver_sql(f"SELECT count(*) FROM {name}").scalar() for name in tables] == [0] * 4


TAMPERING = [
    ("detail_blocks", "UPDATE detail_blocks SET data = (SELECT data FROM chunks)"),
    ("detail_blocks", "DELETE FROM detail_blocks"),
    ("detail_blocks", "INSERT INTO detail_blocks SELECT 2, data FROM detail_blocks"),
    ("detail_seals", "UPDATE detail_seals SET first_row = 2"),
    ("detail_seals", "DELETE FROM detail_seals"),
    ("row_labels", "UPDATE row_labels SET bits = bits * 2"),
    ("row_labels", "DELETE FROM row_labels WHERE value = 'a'"),
    ("row_labels", "INSERT INTO row_labels VALUES ('mould', 'z', 1, 0, 9, 2)"),
    ("row_defects", "UPDATE row_defects SET name = 'Burn' WHERE name = 'Sink'"),
    ("row_defects", "INSERT INTO row_defects VALUES (3, 'Sink', 1, 1)"),
    ("row_defects", "INSERT INTO row_defects VALUES (3, 'Sink', 0, 1)"),
]


def unguarded(conn, table):
    if is_sqlite(conn):
        for change in ("update", "delete"):
            conn.exec_driver_sql(f"DROP TRIGGER {table}_no_{change}")
    else:
        conn.exec_driver_sql(f"DROP TRIGGER {table}_append_only ON {table}")


def test_details_are_append_only_and_verify_notices_any_change(plant):
    plant.configure(source()).ingest(HEADER + LOTS)
    for table, statement in TAMPERING:
        if not statement.startswith("INSERT"):
            with pytest.raises(DatabaseError, match="append-only"), plant.app.db.write() as conn:
                conn.exec_driver_sql(statement)
        with plant.app.db.write() as conn, closing(conn.begin_nested()):
            unguarded(conn, table)
            conn.exec_driver_sql(statement)
            assert records.integrity.verify(conn).problem.table == table, statement
    with plant.app.db.write() as conn:
        assert schema.unguarded(conn) == []
        unguarded(conn, "detail_blocks")
        conn.exec_driver_sql(TAMPERING[0][1])
    with pytest.raises(DamagedError, match="audit verify"):
        stored(plant)


def test_a_backup_carries_the_details(plant, tmp_path_factory):
    plant.configure(source()).ingest(HEADER + LOTS)
    plant.sqc("db", "backup", plant.folder / "backup.db")
    with closing(Plant(tmp_path_factory.mktemp("restored"))) as restored:
        restored.sqc("db", "restore", plant.folder / "backup.db")
        assert stored(restored) == KEPT
        assert records.verify(restored.app).head == records.verify(plant.app).head
        assert records.verify(restored.app).ok


UNITS = "machine,time,inspected,defects\n" + lots("10,14", "10,6", "10,12", "10,3")


@pytest.mark.parametrize("monitor", ["", 'rule = "window"\n', 'threshold = { default = "2%", A = "1%" }\n'])
@pytest.mark.parametrize(
    "rows", [UNITS, "machine,time,inspected,defects\n" + lots("5000,0")], ids=["bad", "clean"]
)
def test_defects_per_unit_are_stored_and_neither_stop_nor_pass(plant, monitor, rows):
    plant.configure(source("per_unit = true\n") + monitor)
    assert plant.ingest(rows).rejected == 0
    for _ in range(2):
        (machine,) = plant.evaluate().machines
        counts = (35, 40) if rows == UNITS else (0, 5000)
        assert machine.state == "not_judged"
        assert [(u.cause, u.defects, u.inspected) for u in machine.unjudged] == [("per_unit", *counts)]
    assert [alert.kind for alert in plant.alerts()] == ["blind"]
    assert "from a source with `per_unit`" in plant.sqc("status").stdout
    plant.sqc("audit", "report", "--out", plant.folder / "report.html")
    assert replay.replay(plant.app).ok


def test_check_totals_defects_per_unit_that_a_percentage_cannot_judge(sqlite_plant):
    given = sqlite_plant.write(UNITS.replace("10,3", "10,30")), "--read", "per_unit=true"
    (machine,) = sqlite_plant.json("check", *given, "--standard", "2%")["machines"]
    assert (machine["defects"], machine["inspected"], machine["state"]) == (62, 40, "not_judged")
    assert "1.55 per unit" in sqlite_plant.sqc("check", *given, "--standard", "2%").stdout
    assert sqlite_plant.json("baseline", *given)["rate"] == 62 / 40
    assert '"0.2 per unit"' in sqlite_plant.sqc("backtest", *given, status=2).output


def test_the_moulding_file_keeps_its_shift_mould_and_ten_types(plant, shared_data):
    with (shared_data / "moulding_2018_11.csv").open(encoding="utf-8") as file:
        rows = dict(enumerate(csv.DictReader(file), 2))
    types = list(rows[2])[-10:]
    plant.configure(source(f'labels = ["workingShift", "moldNo"]\ndefect_types = {types}\n'))
    totals = plant.ingest((shared_data / "moulding_2018_11.csv").read_bytes())
    assert (totals.added, totals.excluded, totals.rejected) == (661, 36, 0)
    with plant.app.db.read() as conn:
        assert conn.exec_driver_sql("SELECT sum(defects), sum(inspected) FROM inspections").one() == (
            203_273,
            5_397_276,
        )
    for line, kept in stored(plant).items():
        labels = {name: rows[line][name] for name in ("workingShift", "moldNo") if rows[line][name]}
        assert kept == labels | {name: int(n) for name in types if int(n := rows[line][name] or 0)}
