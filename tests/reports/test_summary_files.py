"""A summary as a page, as a workbook, and on a schedule."""

import hashlib
import html
import json
from datetime import UTC, date, datetime

import pytest
from python_calamine import CalamineWorkbook

from sqc.errors import SettingsError
from sqc.service.audit import records, report_schedule

TEXTS = ["007", "=1+1", "<script>&", "<r>&</r>", "1-2"]
MONTHLY = '[[reports]]\nname = "meeting"\nevery = "@monthly"\nfolder = "out"\n'


@pytest.fixture
def named(sqlite_plant):
    rows = "".join(f"{text},2026-03-02T00:30Z,{text},200,{n},{text}\n" for n, text in enumerate(TEXTS, 1))
    sqlite_plant.configure('timezone = "Europe/Berlin"')
    sqlite_plant.ingest("machine,time,part,inspected,defects,reason\n" + rows)
    return sqlite_plant


def test_a_workbook_has_dates_numbers_and_text(named):
    named.sqc(
        "summary",
        "--month",
        "2026-03",
        "--by",
        "machine,day,week,month,hour",
        "--out",
        out := named.folder / "s.xlsx",
    )
    book = CalamineWorkbook.from_path(out)
    headings, *groups = book.get_sheet_by_name("Groups").to_python()
    day = date(2026, 3, 2)

    assert headings[:7] == ["machine", "day", "week from", "month", "hour", "inspected", "defective"]
    assert groups[1][:9] == [
        "007",
        day,
        day,
        date(2026, 3, 1),
        datetime.fromisoformat("2026-03-02 01:00"),
        200,
        1,
        0.005,
        5000,
    ]
    for sheet in ("Groups", "Reasons", "Machines", "Parts"):
        assert {row[0] for row in book.get_sheet_by_name(sheet).to_python()[1:]} == set(TEXTS)
    assert dict(book.get_sheet_by_name("Summary").to_python())["first-pass yield"] == 0.985


def test_the_page_loads_nothing_and_its_groups_add_up_when_some_are_left_off(named, monkeypatch):
    monkeypatch.setattr("sqc.reports.summary_page._MOST_GROUPS", 3)
    named.sqc("summary", "--out", out := named.folder / "s.html")
    page = out.read_text(encoding="utf-8")

    assert "<script" not in page and "src=" not in page and all(html.escape(text) in page for text in TEXTS)
    assert '2 more groups, which the workbook lists</td><td class="n">400<' in page
    assert 'Total</td><td class="n">1,000</td><td class="n">15<' in page


def test_a_monthly_summary_waits_for_late_files_and_keeps_to_its_months(plant):
    keys = 'kind = "summary"\nformats = ["json", "html", "xlsx"]\nby = "day"\nwait = "6h"'
    plant.configure(f'timezone = "Europe/Berlin"\n{MONTHLY}{keys}')

    def at(*when):
        plant.clock.now = datetime(2026, *when, tzinfo=UTC)
        return report_schedule.write_if_due(plant.app, plant.app.settings.reports[0])

    plant.ingest("machine,time,inspected,defects\nM1,2026-02-10,100,1\n", history=True)
    assert [path.name for path in at(3, 2, 6)] == [
        f"meeting-2026-02.{end}" for end in ("json", "html", "xlsx")
    ]
    assert at(4, 1, 1) == []
    plant.ingest("machine,time,inspected,defects\nM1,2026-03-31 23:00,200,3\n")
    march, april = at(5, 2, 0)[0], at(5, 2, 0)[0]
    (group,) = json.loads(march.read_bytes())["groups"]

    assert (march.stem, april.stem, at(5, 2, 0)) == ("meeting-2026-03", "meeting-2026-04", [])
    assert (group["day"], group["inspected"]) == ("2026-03-31", 200)
    noted = {
        entry.note["file"]: entry.note["sha256"] for entry in records.entries(plant.app, kinds=["report"])
    }
    assert noted[march.name] == hashlib.sha256(march.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('formats = "xlsx"', 'Add kind = "summary"'),
        ('by = "day"', 'Add kind = "summary"'),
        ('kind = "summary"\nformats = "csv"', '"html", "xlsx" or "json"'),
        ('kind = "summary"\nmonitor = "line"', "Leave `monitor` out"),
    ],
)
def test_a_key_of_the_other_kind_of_report_is_refused(sqlite_plant, keys, said):
    with pytest.raises(SettingsError, match=said):
        _ = sqlite_plant.configure(MONTHLY + keys).app
