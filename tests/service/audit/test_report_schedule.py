import hashlib
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from sqc.errors import SqcError
from sqc.service.alerts import lifecycle
from sqc.service.audit import records, report_schedule
from sqc.service.runtime.worker import Worker
from tests.plant import LINE
from tests.reports.stories import minute

HOURLY = LINE + '[[reports]]\nname = "shift/a"\nevery = "1h"\nfolder = "out"\nformats = ["json", "html"]\n'


def at(plant, minutes):
    plant.clock.now = minute(minutes)
    return report_schedule.write_if_due(plant.app, plant.app.settings.reports[0])


def hours(path):
    scope = json.loads(path.read_bytes())["scope"]
    return scope["start"][11:16], scope["end"][11:16]


@pytest.fixture
def hourly(plant):
    plant.configure(HOURLY).make("M1", [0] * 9)
    plant.evaluate()
    return plant


def test_each_slot_gets_one_report_whose_digest_is_in_the_ledger(hourly):
    assert at(hourly, 30) == []
    data, page = at(hourly, 61)

    assert at(hourly, 62) == [] and sorted((hourly.folder / "out").iterdir()) == [page, data]
    assert (page.name, hours(data)) == ("shift-a-2026-03-02T070000.html", ("06:00", "07:00"))
    assert [(e.note["file"], e.note["sha256"]) for e in records.entries(hourly.app, kinds=["report"])] == [
        (path.name, hashlib.sha256(path.read_bytes()).hexdigest()) for path in (data, page)
    ]
    assert records.verify(hourly.app).ok and page.name in hourly.sqc("audit", "log").stdout


def test_after_downtime_one_report_covers_all_the_time_that_was_missed(hourly):
    at(hourly, 30)

    assert hours(at(hourly, 250)[0]) == ("06:00", "10:00")


def test_workers_that_race_write_it_once(hourly):
    hourly.clock.now = minute(61)
    with ThreadPoolExecutor(4) as pool:
        written = [path for paths in pool.map(lambda _: at(hourly, 61), range(4)) for path in paths]

    assert len(written) == len(list((hourly.folder / "out").iterdir())) == 2


def test_a_failure_raises_one_alert_and_is_tried_again(hourly):
    in_the_way = hourly.write("", "out")
    for now in (61, 125):
        with pytest.raises(SqcError):
            at(hourly, now)
    assert [(a.kind, a.title) for a in hourly.alerts()] == [("system", "sqc cannot write the report shift/a")]

    in_the_way.unlink()
    assert hours(at(hourly, 126)[0]) == ("06:00", "08:00")
    assert hourly.alerts() == []


def test_the_alert_ends_when_the_report_leaves_the_settings(hourly):
    hourly.write("", "out")
    with pytest.raises(SqcError):
        at(hourly, 61)
    lifecycle.take_due_steps(hourly.app)
    assert len(hourly.alerts()) == 1

    lifecycle.take_due_steps(hourly.configure(LINE).app)
    assert hourly.alerts() == []


def test_a_clock_that_is_set_back_neither_ends_the_reports_nor_overwrites_one(hourly):
    first = at(hourly, 61)[0]
    before = first.read_bytes()
    at(hourly, 6000)

    assert at(hourly, 62)[0].name == "shift-a-2026-03-02T070000-2.json" and first.read_bytes() == before


def test_a_record_that_does_not_verify_raises_an_alert(hourly):
    with hourly.app.db.write() as conn:
        conn.exec_driver_sql("INSERT INTO open_alerts VALUES (99, 'x')")

    assert len(at(hourly, 61)) == 2
    assert [alert.title for alert in hourly.alerts()] == ["sqc's record does not verify"]


def test_the_service_writes_them(hourly):
    hourly.clock.now = minute(61)
    Worker(hourly.app).run_all()

    assert len(list((hourly.folder / "out").iterdir())) == 2
