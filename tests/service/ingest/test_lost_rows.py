"""Ordinary ways of writing files in which rows could pass for repeats, or never arrive."""

import io
import random
from datetime import UTC, datetime, timedelta

import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from sqc.service.ingest import inbox
from sqc.store.alerts import outbox
from tests.plant import HEADER, item_rows
from tests.service.ingest.test_exactly_once import EARLIER, LOTS, counts, lines, refusal, source, workbook
from tests.service.ingest.test_inbox import Watcher


@pytest.mark.parametrize("repeats", ["", 'repeats = "keep"'])
@pytest.mark.parametrize("timed", [True, False])
def test_parts_of_one_second_in_a_file_each_all_count(plant, repeats, timed):
    watcher = Watcher(plant.configure(source(f'inbox = "in"\n{repeats}')), "cell")
    for shot in range(2):
        for cavity in range(4):
            time, result = f"2026-03-01 08:00:1{shot}," * timed, "NOK" if cavity == 3 else "OK"
            plant.write(f"machine,{'time,' * timed}result\nM1,{time}{result}\n", f"in/{shot}-{cavity}.csv")
    assert watcher.wait() == 8
    assert any(found["warnings"] for found in plant.json("imports", "list")) == (not repeats)

    (plant.folder / "in/0-1.csv").rename(plant.folder / "in/done-0-1.csv")
    assert watcher.wait() == 0
    assert plant.counts() == {"M1": (2, 8)}


def test_under_keep_the_logs_of_two_cavities_both_count_or_the_alike_lines_are_named(plant):
    plant.configure(source('repeats = "keep"')).ingest(text := HEADER + "".join(lines(20)))
    assert counts(plant.ingest(text.replace("NOK", "OK"))) == (20, 0, 0, 0)
    assert "lines 2-6: taken for repeats" in plant.ingest(HEADER + "".join(lines(5))).warnings[0]


@pytest.mark.parametrize("names", [("2a.csv", "2b.csv"), ("hour.csv", "hour.csv")])
def test_the_files_of_an_hour_that_came_twice_both_count(plant, names):
    rng, start = random.Random(4), datetime(2025, 10, 26, 2, tzinfo=UTC)
    hours = [[rng.random() < 0.03 for _ in range(360)] for _ in names]
    plant.configure(source('timezone = "Europe/Berlin"\ncorrections = "replace"'))
    for name, results in zip(names, hours, strict=True):
        rows = (
            f"M1,{start + timedelta(seconds=10 * n):%F %T},{'NOK' if bad else 'OK'}\n"
            for n, bad in enumerate(results)
        )
        assert counts(plant.ingest(text := HEADER + "".join(rows), name)) == (360, 0, 0, 0)
    assert counts(plant.ingest(text.replace(",", ";"), "again.csv")) == (0, 360, 0, 0)
    (machine,) = plant.evaluate().machines
    assert (machine.defects, machine.inspected) == (sum(map(sum, hours)), 720)
    assert machine.window_end == datetime(2025, 10, 26, 1, 59, 50, tzinfo=UTC)


def test_two_healthy_hours_with_equal_bytes_both_count_with_a_warning(plant):
    text = HEADER + "".join(f"M1,2025-10-26 02:{minute}:05,OK\n" for minute in range(10, 60))
    plant.configure(source('timezone = "Europe/Berlin"')).ingest(text)
    totals = plant.ingest(text)
    assert totals.added == 50 and "lines 2-51" in totals.warnings[0]


@pytest.mark.parametrize("writer_is_seen", [True, False], ids=["on this computer", "over a share"])
def test_a_log_that_is_still_open_loses_no_rows_to_the_archive(plant, monkeypatch, writer_is_seen):
    if not writer_is_seen:
        monkeypatch.setattr(inbox, "open_for_writing", lambda files: set())
    watcher, rows = Watcher(plant.configure(source('inbox = "in"\narchive = "done"')), "cell"), lines(20)
    with (plant.folder / "in/log.csv").open("w", buffering=1) as log:
        log.write(HEADER + "".join(rows[:10]))
        assert (watcher.wait(), watcher.leap(700)) == (10, 0)
        assert (plant.folder / "in/log.csv").exists() == writer_is_seen
        log.write("".join(rows[10:]))
        assert watcher.wait(10) == 10
    watcher.leap(700)
    assert [path.read_text() for path in (plant.folder / "done").iterdir()] == [HEADER + "".join(rows)]


@pytest.mark.parametrize("header", ["machine,time,result,comment", "comment,machine,time,result"])
def test_a_stray_quote_in_a_comment_blocks_no_later_row(plant, header):
    comments = {3: '"dent', 12: '"burr', 15: '"two\nlines"', 17: '5" long'}
    rows = [
        (f"{{0}},{line}" if header.startswith("comment") else f"{line[:-1]},{{0}}\n").format(
            comments.get(n, "")
        )
        for n, line in enumerate(lines(20))
    ]
    plant.configure(source())
    added = [plant.ingest(f"{header}\n" + "".join(rows[:end]), "log.csv").added for end in (4, 10, 20)]
    assert (added, plant.counts()) == ([4, 6, 10], {"M1": (2, 20)})


@pytest.mark.parametrize("names", [("a.csv", "b.csv"), ("a.csv", "a.csv")])
def test_two_files_that_split_within_a_second_both_count(plant, names):
    rows = [f"M1,2026-03-01 08:00:1{n // 4},{'NOK' if n == 4 else 'OK'}\n" for n in range(12)]
    plant.configure(source()).ingest(HEADER + "".join(rows[:6]), names[0])
    totals = plant.ingest(HEADER + "".join(rows[6:]), names[1])
    assert counts(totals) == (6, 0, 0, 0) and "line 2: stored as new" in totals.warnings[0]


def test_lots_whose_counts_are_errors_or_unsaved_formulas_are_rejected_not_idle(plant):
    rows = [
        ["M1", 500, 1],
        ["M1", "=250*2", "=1+2"],
        ["M1", "#REF!", "#REF!"],
        ["M1", None, None],
        ["M1", 0, 0],
    ]
    totals = plant.ingest(workbook([LOTS.strip().split(","), *rows]), "lots.xlsx")
    assert counts(totals) == (1, 0, 2, 2)
    assert "no saved value" in totals.problems[0].message and "#REF!" in totals.problems[1].message


def old_excel(formula):
    book = xlwt.Workbook()
    book.add_sheet("notes").row(1).set_cell_error(1, "#N/A!")
    sheet = book.add_sheet("lots")
    for number, row in enumerate([LOTS.strip().split(","), ["M1", 500, 1], ["M1"], ["M1"], ["M1"]]):
        for column, value in enumerate(row):
            sheet.write(number, column, value)
    for column in (1, 2):
        sheet.write(2, column, xlwt.Formula(formula))
        sheet.row(3).set_cell_error(column, "#REF!")
    book.save(data := io.BytesIO())
    return data.getvalue()


def open_document(formula):
    def cell(text, **keys):
        made = TableCell(**(keys or {"valuetype": "string"}))
        if text:
            made.addElement(P(text=text))
        return made

    rows = [
        [cell(name) for name in LOTS.strip().split(",")],
        [cell("M1"), cell("500"), cell("1")],
        [cell("M1"), cell("", formula=f"of:={formula}", numbercolumnsrepeated=2)],
        [cell("M1"), cell("#REF!", valuetype="float", value=0, formula="of:=#REF!", numbercolumnsrepeated=2)],
        [cell("M1")],
    ]
    book = OpenDocumentSpreadsheet()
    for name, own in (("notes", [[cell("see lots")]]), ("lots", rows)):
        book.spreadsheet.addElement(table := Table(name=name))
        for cells in own:
            table.addElement(row := TableRow())
            for one in cells:
                row.addElement(one)
    book.write(data := io.BytesIO())
    return data.getvalue()


@pytest.mark.parametrize(("write", "name"), [(old_excel, "lots.xls"), (open_document, "lots.ods")])
def test_other_kinds_of_workbook_hide_no_error_or_unsaved_formula_either(sqlite_plant, write, name):
    totals = sqlite_plant.ingest(write("250*2"), name)
    assert counts(totals) == (1, 0, 1, 2)
    assert "no saved value" in totals.problems[0].message and "#REF!" in totals.problems[1].message


def lane(bad, count=20):
    return HEADER + item_rows("M1", [n in bad for n in range(count)], EARLIER)


@pytest.mark.parametrize("keys", ["", 'corrections = "replace"', 'repeats = "keep"'])
def test_the_growing_logs_of_two_lanes_with_equal_times_both_count(plant, keys):
    plant.configure(source(keys))
    for name, count in (("a", 10), ("b", 10), ("b", 20), ("a", 20), ("a", 30), ("b", 30)):
        totals = plant.ingest(lane({"a": (2, 15), "b": (5, 25)}[name], count), f"{name}.csv")
        assert counts(totals) == (10, count - 10, 0, 0)
        assert bool(totals.warnings) == ((name, count) == ("b", 10) and "keep" not in keys)
    assert plant.counts() == {"M1": (4, 60)}


def test_a_lane_with_no_defect_does_not_replace_the_other_lanes_defects(plant):
    plant.configure(source('corrections = "replace"')).ingest(lane((2, 15)), "a.csv")
    assert "b.csv, lines 4, 17: another file has other results" in refusal(plant.ingest(lane(()), "b.csv"))
    plant.configure(source('corrections = "replace"\nrepeats = "keep"')).ingest(lane(()), "b.csv")
    assert plant.counts() == {"M1": (2, 40)}


def test_a_file_of_another_name_that_repeats_most_defects_does_replace(sqlite_plant):
    sqlite_plant.configure(source('corrections = "replace"')).ingest(lane((2, 9, 15)), "a.csv")
    assert sqlite_plant.ingest(lane((2, 15)), "a-v2.csv").replaced == 1


def test_rows_in_doubt_in_an_inbox_raise_an_alert_that_a_person_ends(plant):
    hook = '[[channels]]\nname = "hook"\nwebhook = "http://127.0.0.1:9/"\n'
    watcher = Watcher(plant.configure(source('inbox = "in"') + hook), "cell")

    def part(name):
        plant.write(HEADER + "M1,2026-03-01 08:00:10,OK\n", f"in/{name}.csv")
        assert watcher.wait() == 1
        return plant.alerts(kind="input")

    assert part("a") == []
    (alert,) = part("b")
    assert "b.csv, line 2: stored as new production" in alert.text
    assert part("c") == [alert]
    watcher.leap(3600)
    part("d")
    shown = plant.sqc("alerts", "show", alert.id).stdout
    assert "d.csv, line 2" in shown and "c.csv, line 2: stored" not in shown
    with plant.app.db.read() as conn:
        assert outbox.told(conn, alert.id) == {"hook"}
    plant.sqc("alerts", "release", alert.id, "--by", "qe", "--reason", "eight cavities")
    assert plant.alerts(kind="input") == []
