"""Every way to the rows that count gives the same, and that is what a plain model of the plant gives."""

import csv
import random
import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import psycopg
import pyarrow.parquet
import pytest

import sqc
from sqc.service.ingest import restore, void
from sqc.service.setup import machines
from tests.plant import ENGINEER, Plant
from tests.store.db.test_schema import unpacked

BERLIN = ZoneInfo("Europe/Berlin")
NIGHT = datetime(2025, 10, 25, 21, tzinfo=UTC)  # the clocks go back four hours later
COLUMNS = ("id", "machine", "time", "part", "lot", "serial", "inspected", "defects")


@dataclass
class Row:
    id: str
    source: int
    file: str
    machine: str
    time: datetime
    part: str | None  # None where the file has no such column
    lot: str
    serial: str
    cavity: str
    defects: int
    voided: bool = False


class Story:
    """Does things to a plant at random, and keeps its own account of them."""

    def __init__(self, plant, seed):
        self.plant, self.random, self.rows = plant, random.Random(seed), []
        self.sources, self.hours, self.names = ["press", "gauge"], [2, None], {}
        self.minutes = self.random.sample(range(8 * 60), 8 * 60)
        self.configure()

    def configure(self):
        sections = (
            f'[[sources]]\nname = "{name}"\ninbox = "in{n}"\nlabels = ["cavity"]\n'
            'columns = { id = "id", serial = "serial" }\n'
            + (f'retest_within = "{hours}h"\n' if hours else "")
            for n, (name, hours) in enumerate(zip(self.sources, self.hours, strict=True))
        )
        self.plant.configure('timezone = "Europe/Berlin"\n' + "".join(sections))
        self.plant.app.record_settings(ENGINEER)

    def send(self, file, **how):
        rows = [row for row in self.rows if row.file == file]
        names = ["id", "machine", "lot", "serial", "cavity", *["part"] * (rows[0].part is not None)]
        lines = [[*names, "time", "result"]] + [
            [*(getattr(r, n) for n in names), r.time.astimezone(BERLIN).isoformat(), ("OK", "NOK")[r.defects]]
            for r in rows
        ]
        text = "".join(",".join(line) + "\n" for line in lines)
        assert self.plant.ingest(text, file, self.sources[rows[0].source], **how).clean

    def add_a_file(self):
        pick, file = self.random.choice, f"f{len(self.rows)}.csv"
        source, parts = pick([0, 0, 1]), pick([["A", "a", "B", ""], ["A", "B"], [None]])
        for _ in range(20):
            made = pick(["M1", "m1", "M2", "M3"]), NIGHT + timedelta(minutes=self.minutes.pop()), pick(parts)
            names = pick(["L1", "l1", "L2", ""]), pick(["007", "7", "S", ""]), pick("12")
            self.rows.append(Row(f"r{len(self.rows)}", source, file, *made, *names, pick([0, 0, 1])))
        self.send(file, history=pick([False, True]))

    def void_rows(self):
        for row in self.random.sample([row for row in self.rows if not row.voided], 3):
            void.void_ids(self.plant.app, [row.id], ENGINEER, "a trial")
            row.voided = True

    def void_and_restore(self):
        self.add_a_file()
        file = self.rows[-1].file
        void.void_file(self.plant.app, file, ENGINEER, "by mistake")
        self.add_a_file()
        restore.restore_file(self.plant.app, file, ENGINEER, "it was right")

    def correct_a_file(self):
        self.add_a_file()
        row = self.random.choice(self.rows[-20:])
        row.defects = 1 - row.defects
        self.send(row.file, replace=True, reason="miscounted")

    def rename_a_machine(self):
        known = sorted({self.machine(row) for row in self.rows})
        old = self.random.choice(known)
        new = self.random.choice([f"N{len(self.names)}{old}", *(name for name in known if name != old)])
        machines.rename(self.plant.app, old, new, ENGINEER, "a new plate")
        self.names = {was: new if now == old else now for was, now in self.names.items()} | {old: new}

    def rename_a_source(self):
        self.sources[0] += "x"
        self.configure()

    def change_retest_within(self):
        self.hours = [self.random.choice([1, 3]), self.random.choice([None, 1])]
        self.configure()

    def machine(self, row):
        return self.names.get(row.machine.upper(), row.machine.upper())

    def repeats(self, row, first):
        limit = timedelta(hours=self.hours[row.source] or 99)
        return (
            (row.source, self.machine(row), row.serial) == (first.source, self.machine(first), first.serial)
            and timedelta() < row.time - first.time <= limit
            and (None in (row.part, first.part) or row.part.upper() == first.part.upper())
        )

    def counting(self):
        standing = [replace(row, machine=self.machine(row)) for row in self.rows if not row.voided]
        return [r for r in standing if not (r.serial and any(self.repeats(r, first) for first in standing))]

    def filters(self):
        """Some filters, each as an option, as SQL, and as a test of the model's rows."""
        machine = self.machine(self.random.choice(self.rows))
        sunday = datetime(2025, 10, 26, tzinfo=BERLIN)
        second_time = datetime(2025, 10, 26, 1, 30, tzinfo=UTC)
        labelled = "row_id IN (SELECT row_id FROM sqc_labels WHERE name = 'cavity' AND value = '2')"
        known = {
            ("--machine", machine): (f"upper(machine) = '{machine}'", lambda r: r.machine == machine),
            ("--source", self.sources[0]): (f"source = '{self.sources[0]}'", lambda r: r.source == 0),
            ("--part", "a"): ("upper(part) = 'A'", lambda r: r.part in ("A", "a")),
            ("--lot", "L1"): ("upper(lot) = 'L1'", lambda r: r.lot in ("L1", "l1")),
            ("--label", "Cavity=2"): (labelled, lambda r: r.cavity == "2"),
            ("--from", "2025-10-26"): ("time >= '2025-10-25 22:00:00+00'", lambda r: r.time >= sunday),
            ("--to", "2025-10-26T02:30+01:00"): (
                "time < '2025-10-26 01:30:00+00'",
                lambda r: r.time < second_time,
            ),
        }
        if not any(row.part in ("A", "a") for row in self.rows):
            del known["--part", "a"]
        return dict(self.random.sample(sorted(known.items()), self.random.randint(1, 3)))


def plain_sql(plant, query):
    """Through the driver alone, as another program would."""
    path = plant.app.db.path
    with closing(sqlite3.connect(path) if path else psycopg.connect(plant.database)) as conn:
        cursor = conn.execute(query)
        return [dict(zip((c[0] for c in cursor.description), row, strict=True)) for row in cursor]


def exact(rows):
    def value(row, name):
        if name == "time":
            return (datetime.fromisoformat(at) if isinstance(at := row[name], str) else at).timestamp()
        return "" if row[name] is None else str(row[name])

    return sorted(tuple(value(row, name) for name in COLUMNS) for row in rows)


def any_case(rows):
    return [tuple(str(value).upper() for value in row) for row in exact(rows)]


def check(story, filters):
    plant, options = story.plant, [word for option in filters for word in option]
    wanted = [row for row in story.counting() if all(keeps(row) for _, keeps in filters.values())]
    where = " AND ".join(["1 = 1", *(sql for sql, _ in filters.values())])
    view = plain_sql(plant, f"SELECT * FROM sqc_rows WHERE {where}")
    assert any_case(view) == any_case(vars(row) | {"inspected": 1} for row in wanted)

    plant.sqc("export", "--out", plant.folder / "out.parquet", *options)
    exported = pyarrow.parquet.read_table(plant.folder / "out.parquet").to_pylist()
    assert exact(exported) == exact(view)
    for name in ("row_id", "source", "file", "line"):
        assert {row["id"]: row[name] for row in exported} == {row["id"]: row[name] for row in view}
    assert {row["id"]: row["cavity"] for row in exported} == {row.id: row.cavity for row in wanted}
    plant.sqc("export", "--out", plant.folder / "out.csv", *options)
    assert exact(csv.DictReader((plant.folder / "out.csv").read_text().splitlines())) == exact(view)

    arguments = {"--machine": "machine", "--from": "start", "--to": "end"}
    read = sqc.read_rows(plant.config, **{arguments[key]: own for key, own in filters if key in arguments})
    rest = [keeps for (key, _), (_, keeps) in filters.items() if key not in arguments]
    left_out = {row.id for row in story.rows if not all(keeps(row) for keeps in rest)}
    assert exact(row for row in read.to_pylist() if row["id"] not in left_out) == exact(view)

    summary = plant.json("summary", "--by", "machine,day", *options)
    groups = {(g["machine"].upper(), g["day"]): (g["inspected"], g["defects"]) for g in summary["groups"]}
    days = [(row.machine, row.time.astimezone(BERLIN).date().isoformat()) for row in wanted]
    bad = [day for day, row in zip(days, wanted, strict=True) if row.defects]
    assert groups == {day: (days.count(day), bad.count(day)) for day in days}
    assert (summary["inspected"], summary["defects"]) == (len(days), len(bad))

    traced = plant.json("trace", "--label", "cavity=2", *options)["rows"]
    counting = [row for row in traced if not (row["voided"] or row["retest"])]
    assert sorted(row["id"] for row in counting) == sorted(row.id for row in wanted if row.cavity == "2")
    if not filters:  # a restored row stands once, and a corrected one also as it was
        assert [row["void"]["reason"] for row in traced if row["voided"]].count("by mistake") == 0


def told(plant, seed):
    story = Story(plant, seed)
    story.add_a_file()
    events = [story.add_a_file, story.void_rows, story.rename_a_machine] * 2
    events += [
        story.correct_a_file,
        story.rename_a_source,
        story.change_retest_within,
        story.void_and_restore,
    ]
    for event in story.random.sample(events, len(events)):
        event()
        yield story


@pytest.mark.parametrize("seed", range(2))
def test_the_view_the_export_the_summary_and_read_rows_agree_with_a_model(plant, seed):
    for story in told(plant, seed):
        check(story, story.filters())
    check(story, {})
    assert 0 < len(story.counting()) < sum(not row.voided for row in story.rows)  # there were retests
    assert plant.json("audit", "verify")["ok"]


def test_the_view_holds_after_a_move_a_backup_and_a_restore(sqlite_plant, postgres_url):
    *_, story = told(sqlite_plant, 7)
    sqlite_plant.sqc("db", "move", postgres_url)
    for database in (postgres_url, "sqlite:///restored.db"):
        text = story.plant.config.read_text().partition("\n")[2]
        story.plant.close()
        story.plant = Plant(sqlite_plant.folder, database).configure(text)
        story.plant.sqc("status")  # in a new database, this leaves empty tables and views
        story.plant.sqc(
            "db", "backup" if database == postgres_url else "restore", sqlite_plant.folder / "b.db"
        )
        check(story, {})
    story.plant.close()


def test_verify_notices_a_changed_name_behind_the_view_and_upgrade_mends_it(plant):
    plant.make("M1", [0, 1])
    with plant.app.db.write() as conn:
        conn.exec_driver_sql("UPDATE machine_names SET name = 'M2'")
    assert "machine_names 1 was changed" in plant.sqc("audit", "verify", status=1).output
    plant.sqc("db", "upgrade")
    assert plain_sql(plant, "SELECT DISTINCT machine FROM sqc_rows") == [{"machine": "M1"}]


@pytest.mark.parametrize("revision", ["0001", "0002"])
def test_an_upgraded_database_has_the_view(tmp_path, revision):
    unpacked(revision, tmp_path)
    plant = Plant(tmp_path)
    plant.sqc("db", "upgrade")
    view = plain_sql(plant, "SELECT * FROM sqc_rows")
    assert 1000 < len(view) < plant.json("audit", "verify")["rows"]
    assert exact(view) == exact(sqc.read_rows(plant.config).to_pylist())
    plant.close()


def test_a_source_that_was_only_just_renamed_keeps_its_retest_within(sqlite_plant):
    source = '[[sources]]\nname = "{}"\nretest_within = "1h"\n'
    sqlite_plant.configure(source.format("old"))
    sqlite_plant.ingest("machine,time,serial,result\nM1,2026-03-01 06:00,A,NOK\nM1,2026-03-01 09:00,A,OK\n")
    sqlite_plant.configure(source.format("new"))
    assert sqc.read_rows(sqlite_plant.config)["defects"].to_pylist() == [1, 0]
