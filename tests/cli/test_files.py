"""What `check` and `ingest` do beyond storing rows: files named as machines, dry runs and progress."""

import json

import pytest

from sqc.cli import output
from tests.plant import LINE

TEXT = (
    "Line 4\n"
    "Station;Datum;Uhrzeit;Ergebnis\n"
    "M1;20.03.2020;08:00:01;OK\n"
    "M1;20.03.2020;08:00:02;?\n"
    "M2;20.03.2020;08:00:03;NOK\n"
)


def counts(totals):
    return [totals[key] for key in ("added", "duplicates", "excluded", "rejected")]


@pytest.mark.parametrize(("more", "expected"), [("", (1, 3)), ("NOK\n", (2, 4))])
@pytest.mark.parametrize("options", [(), ("--read", "repeats=skip")])
def test_check_takes_files_without_a_machine_for_two_machines_however_alike(
    sqlite_plant, more, expected, options
):
    text = "result\nOK\nNOK\nOK\n"
    paths = sqlite_plant.write(text, "left.csv"), sqlite_plant.write(text + more, "right.csv")
    machines = sqlite_plant.json("check", *paths, "--standard", "5%", *options)["machines"]
    assert {m["machine"]: (m["defects"], m["inspected"]) for m in machines} == {
        "left": (1, 3),
        "right": expected,
    }


def test_a_dry_run_gives_the_counts_of_a_real_one_and_keeps_nothing(plant):
    plant.configure('timezone = "Europe/Berlin"\n' + LINE)
    path = plant.write(TEXT, "a.csv")
    dry = plant.json("ingest", path, "--dry-run", status=3)

    assert (counts(dry), [problem["line"] for problem in dry["problems"]]) == ([2, 0, 0, 1], [4])
    (file,) = dry["files"]
    assert file["columns"] == {"machine": "Station", "time": ["Datum", "Uhrzeit"], "result": "Ergebnis"}
    assert [(row["line"], row["machine"], row["time"], row["defects"]) for row in file["rows"]] == [
        (3, "M1", "2020-03-20T07:00:01Z", 0),
        (5, "M2", "2020-03-20T07:00:03Z", 1),
    ]
    with plant.app.db.read() as conn:
        for table in ("ledger", "inspections", "chunks"):
            assert conn.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar() == 0
    assert counts(plant.json("ingest", path, status=3)) == [2, 0, 0, 1]
    assert counts(plant.json("ingest", path, "--dry-run", status=3)) == [0, 2, 0, 1]


def test_a_dry_run_says_how_the_file_is_read(sqlite_plant):
    shown = sqlite_plant.sqc("ingest", sqlite_plant.write(TEXT), "--dry-run", status=3).stdout
    for words in ('parted by ";"', "header on line 2", '"Datum" and "Uhrzeit"', "2020-03-20 08:00:03+00:00"):
        assert words in shown
    assert "nothing was stored" in shown


def test_a_dry_run_does_not_record_a_refused_file(sqlite_plant):
    result = sqlite_plant.sqc("ingest", sqlite_plant.write("machine,result\nM1,1\n"), "--dry-run", status=3)
    assert "defective_values" in result.stderr
    assert sqlite_plant.json("imports", "list") == []


@pytest.mark.parametrize("command", [("ingest",), ("check", "--standard", "5%")])
def test_only_a_long_reading_shows_progress_and_on_standard_error(sqlite_plant, monkeypatch, command):
    short, long = (sqlite_plant.write(f"machine,result\n{m},OK\n{m},NOK\n", f"{m}.csv") for m in "ab")
    assert sqlite_plant.sqc(*command, short).stderr == ""
    monkeypatch.setattr(output, "_PROGRESS_SECONDS", 0)
    result = sqlite_plant.sqc(*command, long, "--json")
    assert result.stderr == "b.csv: 2 rows read so far\n"
    assert json.loads(result.stdout)
