"""Small files of many shapes, with known totals, through `check` and through `ingest`."""

import pytest

from tests.plant import LINE

FOLDER = 'columns.machine = "@folder"'
DAY = 'extract.day = { from = "@file", pattern = "([0-9]{4}-[0-9]{1,2}-[0-9]{1,2})" }'
# By the start of the file's name: what sqc says to paste, and each machine's defects and items.
CASES = {
    "01-": (['layout = "reasons"'], [(25, 500)]),
    "02-": (['layout = "counters"'], [(235, 8000)]),
    "03-": (['layout = "steps"'], [(5, 20)]),
    "05a": ([], [(70, 2000)]),
    "05b": ([], [(90, 3000)]),
    "05c": (['sheet = "*"'], [(70, 2000)]),
    "06-": (['defect_types = ["Flash", "Sink", "Burn", "Other"]'], [(16, 1000)]),
    "06b": (
        ['columns.good = "Good"', 'columns.defects = "Total"', 'defect_types = ["Flash", "Sink"]'],
        [(15, 1000)],
    ),
    "07-": ([], [(2, 10)]),
    "08-": (['layout = "record"', FOLDER], [(1, 3)]),
    "09-": ([], [(1, 5)]),
    "10a": ([], [(1, 3)]),
    "10b": ([], [(10, 1000), (21, 500)]),
    "10c": ([], [(4, 500), (21, 500)]),
    "11-": (['layout = "tags"'], [(25, 1000)]),
    "12-": (['layout = "steps"', 'columns.check = "id"'], [(1, 3)]),
    "13a": (['sheet = "*"', 'columns.machine = "@sheet"'], [(11, 2000), (9, 2000), (75, 2000)]),
    "13b": ([FOLDER, DAY, 'columns.time = ["day", "Time"]'], [(0, 40), (8, 40)]),
    "13c": ([FOLDER], [(0, 40), (8, 40)]),
    "14-": (["per_unit = true"], [(35, 40)]),
    "15-": (['layout = "bookings"'], [(6, 200)]),
    "16-": (['layout = "bookings"'], [(12, 200)]),
    "17-": ([], [(2, 5)]),
}


def files_of(shared_data, case):
    [path] = (shared_data.parent / "cases").glob(f"{case}*")
    return sorted(file for file in path.rglob("*") if file.is_file()) or [path]


def totals(result):
    found = []
    for machine in sorted(result["machines"], key=lambda machine: machine["machine"]):
        own = next((each for each in machine["unjudged"] if each["cause"] == "per_unit"), machine)
        found.append((own["defects"], own["inspected"]))
    return found


@pytest.mark.parametrize("case", CASES)
def test_a_case_gives_its_totals_with_the_settings_that_sqc_names(sqlite_plant, shared_data, case):
    plant, files, (lines, truth) = sqlite_plant, files_of(shared_data, case), CASES[case]
    said = plant.sqc("check", *files, "--standard", "2%", status=3 if lines else 0).output
    assert all(line in said.replace("`sheet` to the names to read, or to", "sheet =") for line in lines)
    unnamed = ['machine = "M"'] if case in ("05a", "05b", "05c", "07-", "12-", "14-") else []
    plant.configure(f'{LINE}window = 1000000\n[[sources]]\nname = "s"\n' + "\n".join(lines + unnamed))
    assert totals(plant.json("check", *files, "--standard", "2%")) == truth
    first, again = (plant.json("ingest", *files) for _ in range(2))
    assert (again["added"], again["duplicates"], again["rejected"]) == (0, first["added"], 0)
    assert totals(plant.evaluate().model_dump()) == truth
    assert plant.json("audit", "verify")["ok"]


def test_columns_that_move_between_sheets_are_refused(sqlite_plant, shared_data):
    keys = ("--read", "sheet=*", "--read", "columns.inspected=2", "--read", "columns.defects=3")
    for command in (("check", "--standard", "2%"), ("ingest",)):
        assert "sheet" in sqlite_plant.sqc(*command, *files_of(shared_data, "04-"), *keys, status=3).output
    assert sqlite_plant.counts() == {}
