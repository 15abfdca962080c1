from sqc.service.audit import records, replay
from tests.readers.samples import xlsx
from tests.service.ingest.test_details import HEADER, KEPT, KEYS, LOTS, lots, source, stored

BY = ("--by", "Ada", "--reason", "a study of moulds")


def fill(plant, *arguments, status=0):
    return plant.json("imports", "fill", *arguments, *BY, status=status)


def test_keys_added_later_fill_in_old_rows_on_the_record_and_change_no_count(plant):
    plant.configure(source("")).ingest(HEADER + LOTS, "lots.csv")
    before, head = plant.counts(), records.verify(plant.app).entries
    again = plant.configure(source()).ingest(HEADER + LOTS, "lots.csv")
    assert (again.added, again.duplicates, again.warnings, again.imports) == (0, 3, [], [1])
    (plant.folder / "lots.csv").unlink()

    assert fill(plant, "--dry-run")["rows"] == 3
    assert stored(plant) == {2: {}, 3: {}, 4: {}}
    assert fill(plant)["rows"] == 3
    assert (stored(plant), stored(plant, head)) == (KEPT, {2: {}, 3: {}, 4: {}})
    (entry,) = plant.json("audit", "log", "--kind", "fill")
    assert (entry["by"], entry["note"]["reason"], entry["note"]["labels"]) == ("Ada", BY[-1], ["mould"])
    assert fill(plant)["rows"] == 0 and stored(plant) == KEPT
    assert plant.counts() == before
    assert records.verify(plant.app).ok and replay.replay(plant.app).ok


def test_a_log_that_grew_is_read_once_and_keeps_what_it_had(plant):
    log = HEADER + LOTS
    plant.configure(source("")).ingest(log, "log.csv")
    log += lots("100,0,C,1,,,", first=3)
    plant.configure(source('labels = ["mould"]\n')).ingest(log, "log.csv")
    assert stored(plant) == {2: {}, 3: {}, 4: {}, 5: {"mould": "C"}}
    done = fill(plant.configure(source()))
    assert [(file["import_id"], file["rows"]) for file in done["files"]] == [(2, 4)]
    assert stored(plant) == KEPT | {5: {"mould": "C", "pressure": 1}}
    assert records.verify(plant.app).ok


def test_tolerances_added_later_are_readings_and_judge_no_stored_item(sqlite_plant):
    content = "machine,result,bore\nM1,OK,9\nM1,NOK,1\n"
    sqlite_plant.configure(source("")).ingest(content, "items.csv")
    sqlite_plant.configure(source("tolerances = { bore = { upper = 5 } }\n"))
    assert sqlite_plant.ingest(content, "items.csv").added == 0
    assert fill(sqlite_plant)["rows"] == 2
    assert (stored(sqlite_plant), sqlite_plant.counts()) == ({2: {"bore": 9}, 3: {"bore": 1}}, {"M1": (1, 2)})


def test_each_file_is_read_as_it_was_then_and_may_lack_columns(sqlite_plant):
    plant = sqlite_plant.configure(source(""))
    book = xlsx(data=[["press", "verdict", "mould"], ["P", 1, "A"]])
    plant.sqc("ingest", plant.write(book, "a.xlsx"), "--read", "defective_values=1")
    summed = plant.write("machine,inspected,Burn,mould\n\nM1,10,2,B\n", "b.csv")
    plant.sqc("ingest", summed, "--read", "defect_types=Burn")
    keys = "--read", "labels=mould", "--read", "readings=pressure"
    assert [file["file"] for file in fill(plant, "b.csv", *keys)["files"]] == ["b.csv"]
    assert 'a.xlsx (import 1): 1 row; labels: "mould". It has no column "pressure".' in (
        plant.sqc("imports", "fill", *keys, *BY).stdout
    )
    assert stored(plant) == {2: {"mould": "A"}, 3: {"mould": "B", "Burn": 2}}


def test_rows_whose_counts_would_differ_gain_nothing(sqlite_plant):
    sqlite_plant.configure(source("")).ingest("machine,inspected,Scrap,Flash\nM1,10,1,2\n")
    (file,) = fill(sqlite_plant, "--read", 'defect_types=["Scrap", "Flash"]', status=3)["files"]
    assert (file["rows"], file["unmatched"], stored(sqlite_plant)) == (0, 1, {2: {}})


def test_filling_needs_keys_and_a_reason(sqlite_plant):
    assert "nothing to fill in" in sqlite_plant.sqc("imports", "fill", *BY, status=2).output
    sqlite_plant.configure(source(KEYS)).sqc("imports", "fill", "--by", "Ada", "--reason", " ", status=2)
