from datetime import timedelta

import pytest

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.service.audit import records, replay
from sqc.service.ingest import void
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows

ROWS = item_rows("M1", [index % 10 == 0 for index in range(100)], START - timedelta(hours=1)).splitlines(True)
WITH_IDS = '[[sources]]\nname = "cell"\ncolumns = { id = "no" }\n' + LINE


def export(first, last):
    return HEADER + "".join(ROWS[first:last])


def withdraw(plant, file):
    return void.void_file(plant.app, file, ENGINEER, "the gauge was off")


def test_a_row_counts_as_long_as_any_valid_file_holds_it(plant):
    plant.ingest(export(0, 60), "a.csv")
    plant.ingest(export(40, 100), "b.csv")
    before = plant.evaluate()

    done = withdraw(plant, "a.csv")
    assert (done.rows, done.kept) == (40, 20)
    assert plant.counts() == {"M1": (6, 60)}
    assert withdraw(plant, "b.csv").rows == 60
    assert plant.counts() == {}
    assert replay.replay(plant.app, before.id).ok
    assert records.verify(plant.app).rows == 100


def test_voiding_a_log_withdraws_every_version_and_copy_of_it(plant):
    for end in (30, 60):
        plant.ingest(export(0, end), "log.csv")
    plant.ingest(export(0, 60), "copy.csv")
    assert withdraw(plant, "log.csv").rows == 60
    with pytest.raises(StateError, match="already"):
        withdraw(plant, "copy.csv")


@pytest.mark.parametrize(("voided", "left"), [("morning.csv", 100), ("day.csv", 30)])
def test_a_longer_export_under_another_name_is_a_file_of_its_own(plant, voided, left):
    plant.ingest(export(0, 30), "morning.csv")
    plant.ingest(export(0, 100), "day.csv")
    withdraw(plant, voided)
    assert plant.counts()["M1"][1] == left


def test_voiding_frees_the_ids_for_a_corrected_file(plant):
    plant.configure(WITH_IDS)
    plant.ingest("no,machine,result\n1,M1,NOK\n2,M1,OK\n", "shift.csv")
    corrected = "no,machine,result\n1,M1,OK\n2,M1,OK\n"
    withdraw(plant, "shift.csv")
    assert plant.ingest(corrected, "shift.csv").added == 2
    assert plant.counts() == {"M1": (0, 2)}


def test_a_conflict_is_settled_by_voiding_the_row_and_reading_again(plant):
    plant.configure(WITH_IDS)
    plant.ingest("no,machine,result\n1,M1,NOK\n2,M1,OK\n1,M2,OK\n")
    assert plant.ingest("no,machine,result\n1,M1,OK\n", "fix.csv").rejected == 1
    with pytest.raises(UsageError, match="M1, M2"):
        void.void_ids(plant.app, ["1"], ENGINEER, "typing error")
    void.void_ids(plant.app, ["1"], ENGINEER, "typing error", machine="m1")
    assert plant.ingest("no,machine,result\n1,M1,OK\n", "fix.csv").added == 1
    assert plant.counts() == {"M1": (0, 2), "M2": (0, 1)}


def test_a_voided_file_stays_out_until_it_is_restored(plant):
    plant.ingest(export(0, 50), "a.csv")
    withdraw(plant, "a.csv")
    again = plant.ingest(export(0, 50), "b.csv")
    assert (again.added, again.excluded) == (0, 50) and "voided" in again.warnings[0]
    assert plant.ingest(export(0, 50), "a.csv", restore=True).added == 50
    assert plant.ingest(export(0, 50), "b.csv").duplicates == 50
    assert plant.counts() == {"M1": (5, 50)}


def test_a_voided_log_that_goes_on_growing_in_an_inbox_adds_only_what_is_new(plant):
    plant.ingest(export(0, 50), "log.csv", from_inbox=True)
    withdraw(plant, "log.csv")
    plant.ingest(export(0, 70), "log.csv", from_inbox=True)
    assert plant.counts() == {"M1": (2, 20)}


def test_a_file_read_under_wrong_settings_is_voided_and_read_anew(plant):
    text = "machine,result\n" + "M1,1\n" * 9 + "M1,0\n"
    plant.configure('[[sources]]\nname = "cell"\ndefective_values = ["1"]\n' + LINE)
    plant.ingest(text, "a.csv")
    withdraw(plant, "a.csv")
    plant.configure('[[sources]]\nname = "cell"\ndefective_values = ["0"]\n' + LINE)
    assert plant.ingest(text, "a.csv", from_inbox=True).added == 0
    assert plant.ingest(text, "a.csv").added == 10
    assert plant.counts() == {"M1": (1, 10)}


def test_voided_lines_stay_out_when_their_file_is_read_again_or_grows(plant):
    plant.ingest(export(0, 50), "log.csv")
    assert void.void_lines(plant.app, "log.csv", [(2, 2), (12, 13)], ENGINEER, "set-up pieces").rows == 3
    plant.ingest(export(0, 50), "log.csv")
    plant.ingest(export(0, 60), "log.csv")
    assert plant.counts() == {"M1": (4, 57)}
    with pytest.raises(NotFoundError):
        void.void_lines(plant.app, "log.csv", [(2, 2)], ENGINEER, "again")


def test_one_name_for_different_files_needs_an_id(sqlite_plant):
    plant = sqlite_plant
    plant.ingest(export(0, 20), "export.csv")
    plant.ingest(export(20, 50), "export.csv")
    with pytest.raises(UsageError, match="1, 2"):
        withdraw(plant, "export.csv")
    assert withdraw(plant, str(plant.folder / "export.csv")).rows == 30
    assert withdraw(plant, "1").rows == 20


def test_the_command_records_who_and_why_and_the_bytes_can_be_exported(sqlite_plant):
    plant = sqlite_plant
    plant.ingest(export(0, 20), "a.csv")
    assert "reason" in plant.sqc("void", "a.csv", "--by", "qe", "--reason", " ", status=2).stderr
    assert plant.json("void", "--rows", "1-3", "--by", "qe", "--reason", "set-up")["rows"] == 3
    assert plant.json("void", "a.csv", "--by", "qe", "--reason", "wrong gauge")["rows"] == 17
    assert plant.json("imports", "list")[0]["voided"]
    plant.sqc("imports", "export", "a.csv", "--out", plant.folder / "back.csv")
    assert (plant.folder / "back.csv").read_text() == export(0, 20)
