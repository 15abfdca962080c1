"""The report on one shift; tests/reports/stories.py says what happened in it. Its clock is UTC + 1."""

import hashlib
import io
import json
from datetime import datetime, timedelta

import pytest

from sqc.errors import DamagedError, NotFoundError
from sqc.model import Actor
from sqc.service.alerts import deliver, incidents
from sqc.service.audit import records, report
from sqc.service.decisions import evaluate
from tests.plant import HEADER, LINE, Plant, item_rows
from tests.reports import stories
from tests.reports.reading import Page, as_json, as_rows
from tests.reports.stories import minute
from tests.servers import WebhookServer


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def shift(request, tmp_path_factory):
    server = request.getfixturevalue("postgres_server") if request.param == "postgresql" else None
    url = server.new_database() if server else "sqlite:///sqc.db"
    with WebhookServer() as andon:
        plant = stories.shift(Plant(tmp_path_factory.mktemp("shift"), url), andon.url)
    yield plant
    plant.close()
    if server:
        server.drop(url)


def spans(lapses):
    def minutes(text):
        return (datetime.fromisoformat(text) - minute(0)).total_seconds() / 60

    return [(minutes(lapse["start"]), minutes(lapse["end"]), lapse["unfinished"]) for lapse in lapses]


def test_the_html_tells_everything_that_happened(shift):
    page = Page(shift)
    expected = {
        "top": ["The record verifies.", "8,400 inspection rows", records.head(shift.app).hash],
        "summary": [
            "27 decisions 1 stop 1 gap in monitoring 1 gap in the data 1 rejected row 300 voided rows"
        ],
        "standards": ["2% 2% The sequential rule", "25 from 2026-03-02 11:43:00 CET", "1.5% 1.5%"],
        "machines": ["of 2,900 items defective", "of 2,300 items defective", "Released by line lead", "burr"],
        "incidents": [
            "Alert 1: STOP Press 2 (released)",
            "minute-100.csv, line 172 to line 176",
            f"3 min acknowledged line lead (OS user {Actor('x').os_user})",
            "13 min conceded engineer (logged in, web) “sorting every part” May run until 2026-03-02 09:50",
            "43 min released line lead",
            "“die replaced”",
            "opened andon delivered",
            "No data from Press 3",
        ],
        "decisions": ["9 1–9 ok", "5 10–14 stop Press 2", "3 15–17 ok", "10 18–27 ok"],
        "comparisons": ["Press 2 was worse than a peer"],
        "gaps": ["10:00:00 CET 2026-03-02 10:30:00 CET 30 min", "Press 3 2026-03-02 11:00:00 CET"],
        "files": ["minute-040.csv import 4, since voided", 'Line 302: the result "burr"'],
        "changes": ["minute-040.csv 300 “not die replaced", "monitors.line.standard: 0.02 → 0.015"],
        "methods": ["The sequential rule takes", "sqc audit verify --head"],
    }
    missing = [(name, t) for name, texts in expected.items() for t in texts if t not in page.sections[name]]

    assert missing == []
    assert page.tags.count("svg") == 7  # two for each press, and the reasons of the one that was stopped


def test_json_and_csv_hold_every_decision_with_the_head(shift):
    listed, whole, rows = shift.json("audit", "list"), as_json(shift), as_rows(shift)

    assert len(listed) == 27 and whole["decisions"] == listed
    assert [(int(r["decision"]), r["machine"], int(r["defects"]), float(r["lower_limit"])) for r in rows] == [
        (d["id"], m["machine"], m["defects"], m["lower_limit"]) for d in listed for m in d["machines"]
    ]
    assert {(r["head"], r["verified"]) for r in rows} == {(whole["head"], "true")}
    assert records.verify(shift.app, whole["head"]).ok and whole["verification"]["ok"]
    assert [(r["decision"], r["release_reason"]) for r in rows if r["alert"]] == [("10", "die replaced")]
    assert [(row["file"], row["line"]) for row in whole["rejected_rows"]] == [("minute-040.csv", 302)]


def test_a_period_has_its_own_decisions_and_the_incidents_that_were_open_in_it(shift):
    part = as_json(shift, start=minute(120), end=minute(150))

    assert [d["id"] for d in part["decisions"]] == [12, 13, 14]
    assert [case["alert"]["id"] for case in part["incidents"]] == [1]
    assert [(terms["monitor"]["standard"], terms["decisions"]) for terms in part["standards"]] == [(0.02, 3)]
    assert part["voids"] == part["settings_changes"] == part["monitoring_gaps"] == []
    page = Page(shift, start=minute(120), end=minute(150))
    assert "of 300 items defective" in page.text and "1 void from after this period" in page.text


@pytest.mark.parametrize(
    ("start", "end", "gaps"),
    [
        (0, 300, [(180, 210, False)]),
        (0, 180, []),
        (0, 185, [(180, 185, True)]),
        (190, 200, [(190, 200, True)]),
        (195, 300, [(195, 210, False)]),
        (210, 9999, []),
    ],
)
def test_a_gap_is_reported_by_every_period_that_it_touches(shift, start, end, gaps):
    assert spans(as_json(shift, start=minute(start), end=minute(end))["monitoring_gaps"]) == gaps


def test_a_machines_report_leaves_out_the_other_machines_and_their_stops(shift):
    whole, page = as_json(shift, machine="press  3"), Page(shift, machine="Press 3")

    assert {row["machine"] for row in as_rows(shift, machine="PRESS 3")} == {"Press 3"}
    assert [case["alert"]["kind"] for case in whole["incidents"]] == ["stale"]
    assert spans(whole["data_gaps"]) == [(240, 280, False)]
    assert "23 ok, 4 stale" in page.text and "Press 2" not in page.sections["machines"]


def test_an_incidents_report_runs_from_its_first_suspect_part_to_its_release(shift):
    whole = as_json(shift, incident=1)
    (case,) = whole["incidents"]

    assert [d["id"] for d in whole["decisions"]] == [10, 11, 12, 13, 14]
    assert whole["scope"]["start"] == "2026-03-02T07:36:55Z"
    assert [step["event"] for step in case["steps"]] == ["opened", "acknowledged", "conceded", "released"]
    assert "Alert 2: No data from Press 3" in Page(shift, incident=2).text


@pytest.mark.parametrize(
    ("scope", "message"),
    [
        ({"monitor": "lime"}, 'mean "line"'),
        ({"machine": "Pres 1"}, 'mean "Press 1"'),
        ({"incident": 10**30}, "no alert"),
    ],
)
def test_an_unknown_name_is_refused_before_anything_is_written(shift, scope, message):
    out = io.BytesIO()
    with pytest.raises(NotFoundError, match=message):
        report.write(shift.app, out, "html", **scope)
    assert out.getvalue() == b""


def test_the_command_picks_the_format_and_replaces_a_file_only_with_a_whole_one(shift, tmp_path):
    out = tmp_path / "report.JSON"
    done = shift.json(
        "audit", "report", "--out", out, "--from", "2026-03-02 08:00", "--to", "2026-03-02 08:30"
    )
    before = out.read_bytes()

    assert [d["id"] for d in json.loads(before)["decisions"]] == [6, 7, 8]
    assert done["sha256"] == hashlib.sha256(before).hexdigest()
    shift.sqc("audit", "report", "--out", out, "--machine", "none such", status=2)
    shift.sqc("audit", "report", "--out", out, "--incident", "1", "--monitor", "line", status=2)
    assert (
        ".html, .csv or .json" in shift.sqc("audit", "report", "--out", tmp_path / "r.pdf", status=2).stderr
    )
    assert "Cannot write" in shift.sqc("audit", "report", "--out", tmp_path / "no/r.csv", status=1).stderr
    assert list(tmp_path.iterdir()) == [out] and out.read_bytes() == before


def test_the_log_shows_who_changed_what(shift):
    changes = shift.sqc("audit", "log", "--kind", "settings", "--kind", "void").stdout
    everything = shift.json("audit", "log")

    assert "monitors.line.standard: 0.02 → 0.015" in changes and "300 rows withdrawn: not die" in changes
    assert Actor("x").os_user in changes and "decision" not in changes and "127.0.0.1" not in changes
    assert [entry["entry"] for entry in everything] == list(range(1, records.head(shift.app).entry + 1))
    assert shift.json("audit", "log", "--limit", 2) == everything[-2:]
    assert len(shift.sqc("audit", "log", "--limit", 999).stdout.splitlines()) > len(everything)
    assert len(shift.json("audit", "log", "--kind", "import", "--from", "2026-03-02 11:50")) == 2
    assert 'mean "settings"' in shift.sqc("audit", "log", "--kind", "setting", status=2).stderr


@pytest.mark.parametrize("text", ["<script>alert(1)</script>", "=1+1", "@SUM(A1);=1+1", "{{ 7*7 }}&amp;"])
def test_names_and_reasons_stay_text(sqlite_plant, text):
    plant = sqlite_plant.configure(LINE.replace('"line"', json.dumps(text)))
    rows = "".join(f'"{text}",2026-03-02T05:00:{n:02}Z,NOK,"{text}"\n' for n in range(9))
    plant.ingest(f'{stories.HEADER}{rows}M2,2026-03-02T05:00:00Z,"{text}",\n', f"{text.replace('/', '')}.csv")
    plant.evaluate()
    incidents.release(plant.app, 1, Actor(text, os_user=text), text)
    page, (row,) = Page(plant, machine=text), as_rows(plant)

    assert "script" not in page.tags and not {"src", "style"} & page.attributes
    assert f"released {text} (OS user {text}) “{text}”" in page.sections["incidents"]
    assert all(text in page.sections[name] for name in ("top", "summary", "standards", "machines", "files"))
    cell = f"'{text}" if text[0] in "=@" else text
    assert [row[name] for name in ("monitor", "machine", "released_by", "release_reason")] == [cell] * 4


def test_finding_no_decision_is_not_shown_as_a_pass(sqlite_plant):
    plant = sqlite_plant
    plant.evaluate()
    plant.configure(LINE.replace("line", "renamed"))
    for command in ("list", "replay"):
        assert 'Did you mean "line"' in plant.sqc("audit", command, "--monitor", "lin", status=2).stderr
    assert plant.json("audit", "replay", "--monitor", "line")["replayed"] == 1
    assert "nothing was replayed" in plant.sqc("audit", "replay", "--monitor", "renamed").stdout


def test_a_report_does_not_claim_to_cover_the_future(sqlite_plant):
    later = sqlite_plant.clock.now + timedelta(days=1)
    assert "It had not ended when this report was written." in Page(sqlite_plant, end=later).text
    assert "2026-03-03 06:00:00 UTC onward. It had not begun" in Page(sqlite_plant, start=later).text
    assert "It had not" not in Page(sqlite_plant, end=sqlite_plant.clock.now).text


def test_the_log_says_in_words_what_became_of_a_user(sqlite_plant):
    sqlite_plant.sqc("users", "add", "mes", "--role", "viewer", "--no-password")
    assert 'user mes: added, role = "viewer"' in sqlite_plant.sqc("audit", "log").stdout


def test_an_empty_record_is_not_shown_as_fine(plant):
    assert "says nothing about quality" in Page(plant).text
    assert as_json(plant)["decisions"] == as_rows(plant) == []


def test_a_monitor_that_has_stopped_evaluating_or_never_began_has_a_gap(sqlite_plant):
    plant = sqlite_plant.configure(LINE + LINE.replace("line", "idle"))
    evaluate.evaluate_if_due(plant.app, plant.app.settings.monitors[0])
    plant.clock.advance(seconds=90)
    assert as_json(plant)["monitoring_gaps"] == []

    plant.clock.now = minute(60)
    assert spans(as_json(plant)["monitoring_gaps"]) == [(1, 60, True)] * 2
    assert "it had not resumed" in Page(plant).sections["gaps"]

    plant.configure(LINE).app.record_settings(Actor("engineer"))
    plant.clock.now = minute(120)
    assert spans(as_json(plant, monitor="idle")["monitoring_gaps"]) == [(1, 60, False)]
    assert [m["monitor"] for m in as_json(plant, start=minute(61))["monitors"]] == ["line"]


def test_a_change_of_schedule_is_no_gap(sqlite_plant):
    for now, every in ((0, "1h"), (30, "1m"), (31, "1m"), (60, "1h")):
        sqlite_plant.clock.now = minute(now)
        app = sqlite_plant.configure(f'{LINE}every = "{every}"').app
        evaluate.evaluate_if_due(app, app.settings.monitors[0])

    assert as_json(sqlite_plant)["monitoring_gaps"] == []


def test_a_message_that_has_not_arrived_is_shown(sqlite_plant):
    with WebhookServer() as gone:
        plant = sqlite_plant.configure(f'{LINE}[[channels]]\nname = "andon"\nwebhook = "{gone.url}"')
    plant.make("M1", [1] * 9)
    plant.evaluate()
    assert "not delivered , waiting after 0 attempts" in Page(plant).text

    deliver.drain_all(plant.app)
    deliver.give_up(plant.app, "andon", Actor("engineer"), "scrapped")
    assert "not delivered : given up: scrapped" in Page(plant).text


def test_a_growing_files_rejected_row_is_counted_once(sqlite_plant):
    content = HEADER + "M1,2026-03-02T05:00:00Z,perhaps\n"
    for n in range(3):
        content += item_rows("M1", [0] * 20, minute(n - 50))
        sqlite_plant.ingest(content, "log.csv")

    assert len(as_json(sqlite_plant)["rejected_rows"]) == 1
    assert "1 rejected row" in (text := Page(sqlite_plant).text) and "3, which added 60 rows" in text


def test_parts_judged_apart_and_lots_each_get_their_chart(plant):
    plant.configure(LINE.replace('"2%"', '{ default = "2%", A = "500 ppm" }') + 'machines = ["M*", "M9"]\n')
    lots = [("M1", "A", 9), ("M1", "B", 3), ("M2", "A", 0)]
    rows = "".join(f"{m},2026-03-02T05:0{n}:00Z,{part},500,{bad}\n" for m, part, bad in lots for n in (1, 2))
    plant.ingest("machine,time,part,inspected,defects\n" + rows)
    plant.evaluate()
    page = Page(plant)

    assert "M1 (part A) 18 of 1,000 items" in page.text and "M1 (part B) 6 of 1,000 items" in page.text
    assert "A: 500 ppm, default: 2%" in page.text and "M9 could not be judged" in page.text


def test_a_long_production_is_charted_whole(sqlite_plant, monkeypatch):
    monkeypatch.setattr("sqc.store.rows.windows._PAGE", 3000)
    sqlite_plant.make("M1", ([0] * 99 + [1]) * 130)
    sqlite_plant.evaluate()

    assert "130 of 13,000 items defective (1%), made from 2026-03-02 06:00:01" in Page(sqlite_plant).text


def test_a_report_sees_one_moment_of_the_record(plant, monkeypatch):
    monkeypatch.setattr(report, "_PIECES_PER_WRITE", 10)
    plant.make("M1", [0] * 9)
    plant.evaluate()

    class Busy(io.BytesIO):
        def write(self, data):
            plant.evaluate()
            return super().write(data)

    for _ in range(3):
        plant.evaluate()
    head = records.head(plant.app).hash
    report.write(plant.app, out := Busy(), "json")

    assert records.head(plant.app).hash != head
    assert (len((whole := json.loads(out.getvalue()))["decisions"]), whole["head"]) == (4, head)


def test_a_report_on_a_changed_record_says_so(sqlite_plant):
    def tamper(table, change):
        with sqlite_plant.app.db.write() as conn:
            conn.exec_driver_sql(f"DROP TRIGGER {table}_no_update")
            conn.exec_driver_sql(f"UPDATE {table} SET {change}")

    sqlite_plant.make("M1", [1] * 9)
    sqlite_plant.evaluate()
    tamper("inspections", "defects = 0")

    assert "The record does not verify. inspections row 1" in Page(sqlite_plant).sections["top"]
    assert as_rows(sqlite_plant)[0]["verified"] == "false"
    assert (
        "does not verify"
        in sqlite_plant.sqc("audit", "report", "--out", sqlite_plant.folder / "r.csv").stderr
    )
    tamper("settings", "body = 'x'")
    with pytest.raises(DamagedError, match="settings 1 was changed"):
        Page(sqlite_plant)


def test_a_report_on_an_unreadable_decision_ends_with_its_error(sqlite_plant):
    sqlite_plant.make("M1", [1] * 9)
    sqlite_plant.evaluate()
    with sqlite_plant.app.db.write() as conn:
        conn.exec_driver_sql("DROP TRIGGER decisions_no_update")
        conn.exec_driver_sql("UPDATE decisions SET result = x'00'")
    assert sqlite_plant.spawn("audit", "report", "--out", "r.json").wait()
    assert "decision 1" in sqlite_plant.log.lower()
    assert "Traceback" not in sqlite_plant.log


def test_the_report_on_the_real_screw_data(sqlite_plant, shared_data):
    columns = 'machine = "workpiece_location", time = ["date", "time"], result = "workpiece_result"'
    sqlite_plant.configure(f'{LINE}rule = "window"\nwindow = 5000\n[[sources]]\ncolumns = {{ {columns} }}')
    sqlite_plant.ingest((shared_data / "screw_static_data.csv").read_bytes())
    sqlite_plant.evaluate()
    text = Page(sqlite_plant).text

    assert "left 297 of 7,443 items" in text and "right 607 of 7,439 items" in text
    assert "209 of 5,000 items were defective (4.18%). The lower limit, 3.64%, was above" in text
