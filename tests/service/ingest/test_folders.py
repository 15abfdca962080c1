"""Files whose folder or name says which machine or day they are of."""

import pytest

from sqc.service.ingest import void
from tests.plant import LINE
from tests.readers.samples import xlsx
from tests.service.ingest.test_inbox import Watcher
from tests.web.site import WEB, serve

SOURCE = '[[sources]]\nname = "press"\ninbox = "in"\n'
BY_PLACE = """columns = { machine = "@folder", time = ["day", "Time"] }
extract.day = { from = "@file", pattern = '(\\d{4}-\\d\\d-\\d\\d)' }
"""
CHECK = ("check", "--standard", "2%")
TIMES = "Time,Result\n04:00:01,OK\n04:00:02,NG\n"
LOG = "Time,Result\n2026-03-01 04:00:01,OK\n2026-03-01 04:00:02,NG\n"


def test_equal_bytes_are_another_file_for_another_machine_or_day(plant):
    plant.configure(SOURCE + BY_PLACE + LINE)
    names = ["p1/2026-03-01.csv", "p2/2026-03-01.csv", "p1/2026-03-02.csv", "old/p1/2026-03-01 copy.csv"]
    assert [plant.json("ingest", plant.write(TIMES, name))["added"] for name in names] == [2, 2, 2, 0]
    longer = plant.write(TIMES + "04:00:03,OK\n", "p3/2026-03-01.csv")  # begins with another machine's bytes
    assert plant.json("ingest", longer)["added"] == 3
    assert plant.counts() == {"p1": (2, 4), "p2": (1, 2), "p3": (1, 3)}
    assert b"".join(void.original(plant.app, "p2/2026-03-01.csv")[1]) == TIMES.encode()


def test_an_inbox_reads_each_folder_as_its_machine_and_follows_a_growing_log(plant):
    watcher = Watcher(plant.configure(SOURCE + BY_PLACE + LINE))
    for machine in ("press1", "press2"):
        plant.write(TIMES, f"in/{machine}/2026-03-02.csv")
    assert watcher.wait() == 4
    watcher.append("press2/2026-03-02.csv", "04:00:03,NG\n")
    assert (watcher.wait(), plant.counts()) == (1, {"press1": (1, 2), "press2": (2, 3)})


def test_the_kept_original_of_a_workbook_is_read_under_its_own_place(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + 'columns.machine = "@folder"\n' + LINE)
    for lots in (1, 2):
        assert (
            plant.json("ingest", plant.write(xlsx(A=[["n", "d"], *[[9, 1]] * lots]), "p1/a.xlsx"))["added"]
            == 1
        )
    assert plant.counts() == {"p1": (2, 18)}


def test_a_folder_goes_by_the_name_of_its_link(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + 'columns.machine = "@folder"\n' + LINE)
    plant.write(LOG, "mount/out/log.csv")
    (link := plant.config.parent / "press1").symlink_to(plant.config.parent / "mount/out")
    assert (
        plant.json("ingest", "--dry-run", str(link / "log.csv"))["files"][0]["rows"][0]["machine"] == "press1"
    )


def test_an_upload_gives_its_folder_in_its_name(sqlite_plant):
    with serve(sqlite_plant, SOURCE + BY_PLACE + LINE + WEB) as site:
        api = site.api("operator")

        def send(**name):
            return api.post("/api/v1/sources/press/files", params=name, content=TIMES).json()

        names = ["p1/2026-03-01.csv", "D:\\out\\p2\\2026-03-01.csv", "p2/2026-03-01.csv"]
        assert [send(name=name)["added"] for name in names] == [2, 2, 0]
        assert "Give the upload a `name` such as press1/" in send(name="2026-03-01.csv")["detail"]
        assert "Give the upload a `name`" in send()["detail"]
        assert sqlite_plant.counts() == {"p1": (1, 2), "p2": (1, 2)}


def test_check_refuses_to_pool_machines_folders_and_warns_of_what_may_be(sqlite_plant):
    plant = sqlite_plant.configure(LINE)
    presses = [plant.write(LOG, f"{folder}/log.csv") for folder in ("press1", "press2")]
    assert '`columns.machine = "@folder"`' in plant.sqc(*CHECK, *presses, status=3).output
    assert plant.json(*CHECK, *presses, "--read", "columns.machine=@folder")["input"]["added"] == 4
    for folders, warnings in ((("north", "south"), 2), (("2026-03-01", "backup"), 0)):
        files = [plant.write(LOG, f"{folder}/log.csv") for folder in folders]
        assert len(plant.json(*CHECK, *files)["input"]["warnings"]) == warnings


@pytest.mark.parametrize(
    ("second", "keys", "warnings"),
    [("press2_march", "", 1), ("press2_march", 'ignore = ["@file"]\n', 0), ("press1_april", "", 0)],
)
def test_a_fixed_machine_warns_of_files_named_after_machines(sqlite_plant, second, keys, warnings):
    plant = sqlite_plant.configure(f'{SOURCE}machine = "line"\n{keys}{LINE}')
    files = plant.write(LOG, "press1_march.csv"), plant.write(LOG.replace("04:", "05:"), f"{second}.csv")
    assert plant.sqc("ingest", *files).output.count("look like different machines") == warnings
    assert plant.counts() == {"line": (2, 4)}


def test_a_fixed_machine_does_not_take_in_an_inbox_of_machines(sqlite_plant):
    fixed = SOURCE + 'machine = "line"\n'
    watcher = Watcher(plant := sqlite_plant.configure(fixed + LINE))
    for number in (1, 2):
        plant.write(LOG.replace("04:", f"0{number}:"), f"in/press{number}/03/log.csv")
    assert watcher.wait() == 0
    extract = 'extract.machine = { from = "@path", pattern = "([^/]+)(?:/[^/]+){2}$" }'
    assert extract in plant.alerts()[0].text
    assert Watcher(plant.configure(f'{SOURCE}columns.machine = "machine"\n{extract}\n{LINE}')).wait() == 4
    assert plant.counts() == {"press1": (1, 2), "press2": (1, 2)}


@pytest.mark.parametrize(
    ("settings", "content", "refused"),
    [("", LOG, 1), ('ignore = "@folder"\n', LOG, 0), ("", "machine,n,d\nM1,9,1\n", 0)],
)
def test_a_folder_is_compared_with_those_of_earlier_imports(plant, settings, content, refused):
    plant.configure(f'{SOURCE}machine = "line"\nrepeats = "skip"\n{settings}{LINE}')
    plant.json("ingest", plant.write(content, "press1/log.csv"))
    assert (
        plant.json("ingest", plant.write(content, "press2/log.csv"), status=3 * refused)["refused"] == refused
    )


def test_each_folder_may_be_given_its_own_machine(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + LINE)
    for machine in ("press1", "press2"):
        plant.json("ingest", plant.write(LOG, f"{machine}/log.csv"), "--read", f"machine={machine}")
    assert plant.counts() == {"press1": (1, 2), "press2": (1, 2)}
