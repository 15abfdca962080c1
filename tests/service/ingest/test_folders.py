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
TIMES = "Time,Result\n04:00:01,OK\n04:00:02,NG\n"
LOG = "Time,Result\n2026-03-01 04:00:01,OK\n2026-03-01 04:00:02,NG\n"


def put(plant, name, content):
    path = plant.config.parent / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return str(path)


def test_equal_bytes_are_another_file_for_another_machine_or_day(plant):
    plant.configure(SOURCE + BY_PLACE + LINE)
    names = ["p1/2026-03-01.csv", "p2/2026-03-01.csv", "p1/2026-03-02.csv", "old/p1/2026-03-01 copy.csv"]
    assert [plant.json("ingest", put(plant, name, TIMES))["added"] for name in names] == [2, 2, 2, 0]
    longer = put(plant, "p3/2026-03-01.csv", TIMES + "04:00:03,OK\n")  # begins with another machine's bytes
    assert plant.json("ingest", longer)["added"] == 3
    assert plant.counts() == {"p1": (2, 4), "p2": (1, 2), "p3": (1, 3)}
    assert b"".join(void.original(plant.app, "p2/2026-03-01.csv")[1]) == TIMES.encode()


def test_an_inbox_reads_each_folder_as_its_machine_and_follows_a_growing_log(plant):
    watcher = Watcher(plant.configure(SOURCE + BY_PLACE + LINE))
    for machine in ("press1", "press2"):
        put(plant, f"in/{machine}/2026-03-02.csv", TIMES)
    assert watcher.wait() == 4
    watcher.append("press2/2026-03-02.csv", "04:00:03,NG\n")
    assert (watcher.wait(), plant.counts()) == (1, {"press1": (1, 2), "press2": (2, 3)})


def test_the_kept_original_of_a_workbook_is_read_under_its_own_place(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + 'columns.machine = "@folder"\n' + LINE)
    for lots in (1, 2):
        assert (
            plant.json("ingest", put(plant, "p1/a.xlsx", xlsx(A=[["n", "d"], *[[9, 1]] * lots])))["added"]
            == 1
        )
    assert plant.counts() == {"p1": (2, 18)}


def test_a_folder_goes_by_the_name_of_its_link(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + 'columns.machine = "@folder"\n' + LINE)
    put(plant, "mount/out/log.csv", LOG)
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
    presses = [put(plant, f"{folder}/log.csv", LOG) for folder in ("press1", "press2")]
    assert '`columns.machine = "@folder"`' in plant.sqc("check", *presses, status=1).output
    assert plant.json("check", *presses, "--read", "columns.machine=@folder", status=3)["input"]["added"] == 4
    for folders, warnings in ((("north", "south"), 2), (("2026-03-01", "backup"), 0)):
        files = [put(plant, f"{folder}/log.csv", LOG) for folder in folders]
        assert len(plant.json("check", *files, status=3)["input"]["warnings"]) == warnings


def test_a_fixed_machine_does_not_take_in_an_inbox_of_machines(sqlite_plant):
    fixed = SOURCE + 'machine = "line"\n'
    watcher = Watcher(plant := sqlite_plant.configure(fixed + LINE))
    for number in (1, 2):
        put(plant, f"in/press{number}/03/log.csv", LOG.replace("04:", f"0{number}:"))
    assert watcher.wait() == 0
    extract = 'extract.machine = { from = "@path", pattern = "([^/]+)(?:/[^/]+){2}$" }'
    assert extract in plant.alerts()[0].message
    assert Watcher(plant.configure(f'{SOURCE}columns.machine = "machine"\n{extract}\n{LINE}')).wait() == 4
    assert plant.counts() == {"press1": (1, 2), "press2": (1, 2)}


@pytest.mark.parametrize(
    ("settings", "content", "refused"),
    [("", LOG, 1), ('ignore = "@folder"\n', LOG, 0), ("", "machine,n,d\nM1,9,1\n", 0)],
)
def test_a_folder_is_compared_with_those_of_earlier_imports(plant, settings, content, refused):
    plant.configure(f'{SOURCE}machine = "line"\nrepeats = "skip"\n{settings}{LINE}')
    plant.json("ingest", put(plant, "press1/log.csv", content))
    assert plant.json("ingest", put(plant, "press2/log.csv", content), status=refused)["refused"] == refused


def test_each_folder_may_be_given_its_own_machine(sqlite_plant):
    plant = sqlite_plant.configure(SOURCE + LINE)
    for machine in ("press1", "press2"):
        plant.json("ingest", put(plant, f"{machine}/log.csv", LOG), "--read", f"machine={machine}")
    assert plant.counts() == {"press1": (1, 2), "press2": (1, 2)}
