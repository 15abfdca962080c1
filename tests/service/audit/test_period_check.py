"""A report of the second of three days, on a record that is changed behind sqc's back."""

from datetime import timedelta

import pytest
from sqlalchemy import select

from sqc.service.alerts import incidents
from sqc.service.audit import records, report_schedule
from sqc.service.ingest import void
from sqc.store.db import tables as t
from sqc.store.ledger import checkpoints, integrity, ledger, period_check
from tests.plant import ENGINEER, LINE, START, Plant
from tests.reports.reading import Page, as_json, as_rows
from tests.service.audit.test_verify import tampering, unguard

DAY = timedelta(days=1)
SECOND_DAY = {"start": START + DAY, "end": START + 2 * DAY}
# Imports 1 to 3 are a day each, with rows 1-10, 11-20 and 21-30. Import 4 is late: rows 31-40, of day two.
WITHIN = [
    "UPDATE inspections SET defects = 1 WHERE id = 15",
    "UPDATE inspections SET defects = 1 WHERE id = 35",
    "DELETE FROM inspections WHERE id = 15",
    "DELETE FROM inspections WHERE import_id = 4",
    "UPDATE inspections SET at = 5 WHERE import_id = 4",
    "UPDATE inspections SET at = (SELECT at FROM inspections WHERE id = 15) WHERE id = 25",
    "UPDATE inspections SET machine_id = 99 WHERE id = 15",
    "INSERT INTO inspections (id, at, line, import_id, machine_id, part_id, inspected, defects, flags) "
    "SELECT 41, at, line, import_id, machine_id, part_id, 1, 0, 0 FROM inspections WHERE id = 15",
    "DELETE FROM inspections WHERE import_id = 4; DELETE FROM seals WHERE first_row = 31",
    "UPDATE seals SET oldest = 1, newest = 2 WHERE first_row = 31",
    "UPDATE decisions SET outcome = 'x' WHERE id = 2",
    "UPDATE decisions SET at = 5 WHERE id = 2",
    "UPDATE decisions SET at = (SELECT at FROM decisions WHERE id = 2) WHERE id = 4",
    "DELETE FROM decisions WHERE id = 2",
    "DELETE FROM ledger WHERE entry = (SELECT entry FROM decisions WHERE id = 2)",
    "UPDATE ledger SET at = 5 WHERE entry = (SELECT entry FROM decisions WHERE id = 2)",
    "UPDATE imports SET rejected = 1 WHERE id = 2",
    "DELETE FROM chunks WHERE sha256 = (SELECT sha256 FROM imports WHERE id = 2)",
    "INSERT INTO voided_rows VALUES (15, 1)",
    "INSERT INTO voided_rows VALUES (15, (SELECT entry FROM decisions WHERE id = 4))",
    "DELETE FROM voided_rows",
    "UPDATE row_defects SET defects = 2 WHERE row_id = 11",
    "INSERT INTO row_defects VALUES (15, 'flash', 1, 1)",
    "DELETE FROM detail_blocks WHERE block = 4",
    "UPDATE machines SET name = 'M2'",
    "UPDATE settings SET body = body || ' '",
    "UPDATE steps SET detail = '{}' WHERE event = 'released'",
    "UPDATE alerts SET text = 'x'",
    "DELETE FROM decisions WHERE id = 1",
    "DELETE FROM steps WHERE event = 'opened'",
    "DELETE FROM steps; DELETE FROM alerts",
    "DELETE FROM alerts",
]
OUTSIDE = [
    "UPDATE inspections SET defects = 1 WHERE id = 25",
    "DELETE FROM inspections WHERE id = 5",
    "UPDATE decisions SET outcome = 'x' WHERE id = 4",
]


def fill(plant):
    """A stop opens on the first day, and is released after the third."""

    def made(day, hour):
        times = (START + day * DAY + timedelta(hours=hour, minutes=n) for n in range(10))
        rows = (f"M1,{at.isoformat()},{'NOK,1' if n < 4 else 'OK,'}\n" for n, at in enumerate(times))
        plant.ingest("machine,time,result,flash\n" + "".join(rows))

    plant.configure(LINE + 'rule = "window"\n[[sources]]\ndefect_types = ["flash"]\n')
    for day in range(3):
        plant.clock.now = START + day * DAY + timedelta(hours=3)
        made(day, 1)
        plant.evaluate()
    made(1, 2)
    plant.evaluate()
    void.void_rows(plant.app, [(12, 12)], ENGINEER, "wrong gauge")
    incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "repaired")
    return plant


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def days(request, tmp_path_factory):
    server = request.getfixturevalue("postgres_server") if request.param == "postgresql" else None
    url = server.new_database() if server else "sqlite:///sqc.db"
    plant = fill(Plant(tmp_path_factory.mktemp("days"), url))
    yield plant
    plant.close()
    if server:
        server.drop(url)


def change(plant, table, statement):
    with plant.app.db.engine.begin() as conn:
        unguard(conn, table)
        conn.exec_driver_sql(statement)


def test_what_is_done_to_the_period_is_found_and_the_rest_is_left_to_verify(days):
    with tampering(days, *t.APPEND_ONLY) as conn:
        for statements in WITHIN + OUTSIDE:
            with conn.begin_nested() as undo:
                for statement in statements.split("; "):
                    assert conn.exec_driver_sql(statement).rowcount, statement
                found, whole = period_check.verify(conn, **SECOND_DAY), integrity.verify(conn)
                undo.rollback()
            assert not whole.ok
            assert found.problem == (whole.problem if statements in WITHIN else None), statements


def test_seals_without_times_are_checked_from_the_period_on(sqlite_plant, monkeypatch):
    append = ledger.append

    def as_in_the_first_release(conn, at, actor, kind, note, rows=None, *more, **named):
        if rows and t.seals in rows:
            rows = {**rows, t.seals: [row | {"oldest": None, "newest": None} for row in rows[t.seals]]}
        return append(conn, at, actor, kind, note, rows, *more, **named)

    monkeypatch.setattr(ledger, "append", as_in_the_first_release)
    found = as_json(fill(sqlite_plant), **SECOND_DAY)["verification"]
    assert found["checked"] == "period" and 20 <= found["rows"] <= 40
    change(sqlite_plant, t.inspections, "DELETE FROM inspections WHERE import_id = 4")
    assert "row 31 was removed" in Page(sqlite_plant, **SECOND_DAY).sections["top"]


def test_a_report_says_what_it_checked_before_and_after_a_checkpoint(plant):
    head = records.head(fill(plant).app)
    plant.sqc("audit", "verify", "--no-checkpoint")
    top = Page(plant, **SECOND_DAY).sections["top"]
    assert "verifies for this period" in top and "20 inspection rows" in top and "no checkpoint" in top

    plant.sqc("audit", "verify")
    plant.sqc("audit", "verify", "--head", "a" * 16, status=1)
    found = as_json(plant, **SECOND_DAY)["verification"]
    assert records.head(plant.app) == head == (found["checkpoint"]["entry"], found["checkpoint"]["head"])
    assert f"up to entry {head.entry}," in Page(plant, **SECOND_DAY).sections["top"]
    assert [as_rows(plant, **period)[0]["checked"] for period in (SECOND_DAY, {})] == ["period", "all"]
    said = plant.sqc("audit", "report", "--out", plant.folder / "r.csv", "--from", "2026-03-03").stdout
    assert "Only this period was checked. The whole record last verified" in said


def test_damage_that_verify_found_shows_in_every_report_until_it_is_mended(plant):
    change(fill(plant), t.inspections, OUTSIDE[0])
    plant.sqc("audit", "verify", status=1)
    assert "does not verify. inspections row 25" in Page(plant, **SECOND_DAY).sections["top"]

    with plant.app.db.engine.begin() as conn:
        conn.exec_driver_sql("UPDATE inspections SET defects = 0 WHERE id = 25")
    plant.sqc("audit", "verify")
    assert as_json(plant, **SECOND_DAY)["verification"]["checked"] == "period"


@pytest.mark.parametrize("to_the_end", [False, True])
def test_hashes_made_anew_differ_from_the_checkpoint(plant, monkeypatch, to_the_end):
    monkeypatch.setattr(checkpoints, "STEP", 2)
    fill(plant).sqc("audit", "verify")
    with plant.app.db.engine.begin() as conn:
        unguard(conn, t.ledger)
        entries, link = [row._asdict() for row in conn.execute(select(t.ledger).order_by("entry"))], None
        changed = conn.scalar(select(t.decisions.c.entry).filter_by(id=2))
        entries[changed - 1]["actor"], link = "nobody", entries[changed - 2]["hash"]
        for row in entries[changed - 1 : None if to_the_end else changed + 2]:
            del row["hash"]
            link = ledger.chained(link, row)
            conn.execute(t.ledger.update().filter_by(entry=row["entry"]).values(**row, hash=link))

    assert not as_json(plant, **SECOND_DAY)["verification"]["ok"]
    if to_the_end:
        assert "the chain was rebuilt" in plant.sqc("audit", "verify").stderr
        assert "the chain was rebuilt" in Page(plant, **SECOND_DAY).sections["top"]


def test_scheduled_reports_verify_everything_weekly_and_keep_the_alert_open(sqlite_plant):
    def alerts_after(days):
        plant.clock.advance(days=days)
        assert report_schedule.write_if_due(plant.app, plant.app.settings.reports[0])
        return [alert.title for alert in plant.alerts(kind="system")]

    plant = fill(sqlite_plant).configure(LINE + '[[reports]]\nname = "r"\nevery = "1d"\nfolder = "out"\n')
    assert alerts_after(2) == []
    change(plant, t.inspections, OUTSIDE[0])
    assert alerts_after(1) == []
    assert alerts_after(6) == alerts_after(1) == ["sqc's record does not verify"]
