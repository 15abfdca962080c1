"""What the pages say, and what their forms do."""

import html
import re
from datetime import timedelta

import pytest

from sqc.model import StreamKey
from sqc.service.alerts import incidents
from sqc.service.audit import records
from sqc.service.decisions import machine_history
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.web.site import BAD, GOOD, PASSWORD, WEB, serve


def words(answer):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", answer.text)).split())


def tiles(person, path="/board"):
    found = re.findall(r'<h2.*?>([^<]*).*?class="word"><span>(.*?)<', person.get(path).text, re.DOTALL)
    return [(name.strip(), word) for name, word in found]


def test_the_board_puts_stops_first_and_says_each_state_in_words(plant):
    with serve(plant, f'{LINE}machines = ["M*", "M0"]\nstale_after = "1h"\n{WEB}') as site:
        plant.make("M1", GOOD)
        plant.clock.advance(hours=2)
        plant.make("M10", GOOD)
        plant.make("M2", GOOD)
        incidents.concede(plant.app, site.stop("M3"), ENGINEER, plant.clock.now + timedelta(hours=1))
        site.stop("M4")
        assert tiles(site.person("viewer")) == [
            *[("M4", "Stop"), ("M3", "Conceded"), ("M1", "Stale")],
            *[("M0", "No data"), ("M2", "OK"), ("M10", "OK")],
        ]


def test_an_empty_board_is_not_shown_as_fine(site):
    site.plant.evaluate()
    text = words(site.person("viewer").get("/"))
    assert "No data" in text and "OK" not in text


def test_a_board_with_no_monitors_says_so(sqlite_plant):
    with serve(sqlite_plant, WEB) as site:
        assert "no [[monitors]]" in words(site.person("viewer").get("/"))


def test_a_monitor_with_no_machine_is_not_hidden_by_anothers_good_ones(sqlite_plant):
    other = '[[monitors]]\nname = "paint"\nstandard = "2%"\nmachines = "P*"\n'
    with serve(sqlite_plant, LINE + other + WEB) as site:
        site.plant.make("M1", GOOD)
        site.plant.evaluate("line")
        site.plant.evaluate("paint")
        person = site.person("viewer")
        text = words(person.get("/"))
        assert "No stops, but no data for 1 monitor" in text and "All machines OK" not in text
        assert "Monitor paint has no data from any machine" in text
        assert "All machines OK" in words(person.get("/?monitor=line"))


def test_a_row_from_a_clock_that_runs_ahead_does_not_pass_for_fresh(site):
    site.plant.ingest(HEADER + item_rows("M1", [0], START + timedelta(hours=10)))
    site.plant.evaluate()
    person = site.person("viewer")
    assert all("Data age 10 h ahead" in words(person.get(path)) for path in ("/", "/machine?name=M1"))


def test_nothing_is_ok_once_the_scheduler_is_behind_or_has_stopped(site):
    person = site.person("viewer")
    site.plant.make("M1", GOOD)
    site.plant.evaluate()
    assert "All machines OK" in words(person.get("/"))
    site.plant.clock.advance(minutes=5)
    assert tiles(person) == [("M1", "Not judged")]
    assert "The scheduler is behind. Monitor line was last evaluated 5 min ago." in words(person.get("/"))
    assert "Not judged" in words(person.get("/machine?name=M1"))
    site.plant.evaluate()
    site.seconds += 60
    assert tiles(person) == [("M1", "Not judged")]
    assert "the scheduler has stopped" in words(person.get("/"))


def test_a_board_for_one_monitor_is_not_greyed_by_another(sqlite_plant):
    other = '[[monitors]]\nname = "paint"\nstandard = "2%"\nmachines = "P*"\n'
    with serve(sqlite_plant, f'{LINE}machines = "M*"\n{other}{WEB}') as site:
        site.plant.make("P1", GOOD)
        site.plant.evaluate("paint")
        site.plant.make("M1", GOOD)
        site.plant.evaluate("line")
        person = site.person("viewer")
        assert tiles(person) == [("P1", "Not judged"), ("M1", "OK")]
        assert tiles(person, "/board?monitor=line") == [("M1", "OK")]
        assert 'data-source="/board?monitor=line"' in person.get("/?monitor=line").text


def test_the_board_counts_down_the_items_that_prove_a_repair(site):
    incidents.release(site.plant.app, site.stop(), ENGINEER, "mended")
    site.plant.make("M1", [0] * 100)
    site.plant.evaluate()
    # 0.98 ** 149 is the first power below 0.05.
    answer = site.person("viewer").get("/")
    assert "49 more clean items to prove the repair" in words(answer) and 'value="67"' in answer.text


def test_text_from_files_and_people_stays_text_on_every_page_that_a_link_leads_to(any_site):
    site, marked = any_site, "../<i>&'/"
    rows = item_rows(marked, BAD, START).replace("\n", ",<i>,<i>\n") + "M2,2026-03-02,<i>,,\n"
    site.plant.clock.advance(minutes=1)
    site.plant.ingest("machine,time,result,reason,lot\n" + rows, "<i>.csv")
    site.plant.make("M2", GOOD)
    site.plant.evaluate()
    incidents.acknowledge(site.plant.app, 1, ENGINEER, "<i>")
    person, waiting, seen = site.person("engineer"), {"/"}, set()
    while waiting:
        seen.add(path := waiting.pop())
        answer = person.get(path)
        assert answer.status_code == 200, path
        if answer.headers["content-type"].startswith("text/html"):
            assert "<i>" not in answer.text, path
            if path.startswith("/summary?"):
                continue  # each month leads to the one before and the one after
            waiting |= {html.unescape(to) for to in re.findall('href="(/[^"#]*)', answer.text)} - seen
    assert {"/alerts/1", "/decisions/1", "/imports/1", "/report?incident=1"} < seen
    assert sum(path.startswith("/machine?name=..%2F") and "period=" in path for path in seen) == 6


def test_the_machine_page_charts_across_a_stop_and_its_release(any_site):
    plant = any_site.plant
    plant.make("M2", GOOD)
    plant.make("M1", GOOD)
    plant.evaluate()
    incidents.release(plant.app, any_site.stop(), ENGINEER, "mended")
    plant.make("M1", GOOD)
    plant.evaluate()
    text = words(any_site.person("viewer").get("/machine?name=m1"))
    assert "30 of 430 items" in text and "M1 M2" in text
    assert text.count("Stop, alert 1") == text.count("Release of alert 1") == 2


def test_a_machines_history_is_bounded_yet_spans_the_period_and_keeps_its_stops(plant, monkeypatch):
    monkeypatch.setattr(machine_history, "MOST_ROWS", 50)
    monkeypatch.setattr(machine_history, "MOST_DECISIONS", 4)
    times = []
    for step in range(10):
        plant.make("M1", BAD if step == 4 else [0] * 30)
        times.append(plant.evaluate().at)
    past = machine_history.history(plant.app, StreamKey("M1"), timedelta(hours=1))
    assert [at for at, _, _ in past.limits] == [times[n] for n in (0, 3, 4, 6, 9)]
    assert past.production.rows.id.tolist() == list(range(6, 301, 6))
    assert past.production.sampled and past.production.reasons == [(None, 5)]


def test_a_stopped_machine_that_makes_nothing_is_not_charted_as_recovered(site):
    site.stop()
    site.plant.clock.advance(minutes=1)
    site.plant.evaluate()
    *stopping, (_, idle, _) = machine_history.history(
        site.plant.app, StreamKey("M1"), timedelta(hours=1)
    ).limits
    assert stopping[0][1] > 0.02 and idle > 0.02


def test_a_silent_machine_shows_its_last_production_and_says_so(site):
    site.plant.make("M1", GOOD)
    site.plant.clock.advance(days=3)
    site.plant.evaluate()
    text = words(site.person("viewer").get("/machine?name=M1"))
    assert "Nothing was inspected in the last 24 hours" in text and "0 of 200 items" in text


def test_parts_that_are_judged_apart_are_charted_apart(plant):
    settings = f'[[monitors]]\nname = "line"\nstandard = {{ default = "2%", A = "1%" }}\n{WEB}'
    with serve(plant, settings) as site:
        plant.ingest("machine,part,inspected,defects\nM1,A,100,1\nM1,B,200,2\nM1,,400,3\n")
        plant.evaluate()
        person = site.person("viewer")
        for part, counts in {"a": "1 of 100", "B": "2 of 200", "": "3 of 400"}.items():
            assert f"{counts} items, from" in words(person.get(f"/machine?name=M1&monitor=line&part={part}"))
        assert person.get("/machine?name=M1&part=C").status_code == 404


def test_a_stop_of_a_monitor_that_is_gone_still_has_its_pages(sqlite_plant):
    sqlite_plant.make("M1", BAD)
    sqlite_plant.evaluate()
    with serve(sqlite_plant, WEB) as site:
        person = site.person("viewer")
        assert tiles(person) == [("M1", "Stop")]
        assert "30 of 30 items" in words(person.get("/machine?name=M1&monitor=line"))


def test_a_release_needs_the_password_and_is_recorded_under_the_login(any_site):
    number, person = any_site.stop(), any_site.person("engineer")
    form = {"csrf": person.csrf, "reason": "new punch", "restart_at": "2026-03-02T06:00:40"}
    any_site.plant.clock.advance(minutes=1)
    refused = person.post(f"/alerts/{number}/release", data=form | {"password": "wrong"})
    assert refused.status_code == 403 and ">new punch</textarea>" in refused.text
    assert any_site.plant.alerts()[0].state == "open"
    person.post(f"/alerts/{number}/release", data=form | {"password": PASSWORD})
    step = incidents.show(any_site.plant.app, number).steps[-1]
    assert (step.event, step.by, step.via) == ("released", "engineer", "web")
    assert step.restart.at == START + timedelta(seconds=40)


def test_guessing_at_the_release_password_is_slowed(site):
    number, person = site.stop(), site.person("engineer")
    tries = [{"csrf": person.csrf, "reason": "x", "password": word} for word in ["wrong"] * 5 + [PASSWORD]]
    answers = [person.post(f"/alerts/{number}/release", data=form).status_code for form in tries]
    assert answers == [403] * 5 + [429]


@pytest.mark.parametrize(
    ("role", "forms"),
    [("viewer", []), ("operator", ["ack", "note"]), ("engineer", ["ack", "release", "concede", "note"])],
)
def test_an_incident_offers_each_role_its_own_steps(site, role, forms):
    number = site.stop()
    assert re.findall(r'action="/alerts/1/(\w+)"', site.person(role).get(f"/alerts/{number}").text) == forms


def test_an_upload_leads_to_its_rejected_rows_and_a_repeat_says_that_it_added_none(site):
    person = site.person("operator")
    body = HEADER + item_rows("M1", [0] * 3, START) + "M1,2026-03-02 06:00:09,maybe\n" * 60

    def upload(content):
        form = {"data": {"csrf": person.csrf, "source": "default"}, "files": {"file": ("shift.csv", content)}}
        return person.post("/imports/upload", **form, follow_redirects=True)

    first = words(upload(body))
    assert "Added 3" in first and "Rejected 60" in first and "line 54" in first and "line 55" not in first
    assert "line 55" in words(person.get("/imports/1?page=2"))
    again = words(upload(body))
    assert "No row was added" in again and "Added 0 Duplicates 3" in again
    assert "None of its rows was stored" in words(upload("a,b\n1,2\n"))
    before = records.head(site.plant.app)
    assert upload(b"\n" * (2**20 + 1)).status_code == 413 and records.head(site.plant.app) == before


@pytest.mark.parametrize("format", ["html", "csv", "json"])
def test_a_report_downloads_as_a_file(site, format):
    site.stop("Press 7")
    answer = site.person("viewer").get(f"/report?format={format}&from=2026-03-02&to=&monitor=&machine=")
    assert answer.headers["content-disposition"] == f'attachment; filename="sqc-report-2026-03-02.{format}"'
    assert "Press 7" in answer.text


def test_odd_input_to_a_page_is_never_a_server_error(any_site):
    any_site.stop()
    person = any_site.person("engineer")
    asked = {
        "/": ["monitor"],
        "/login": ["next"],
        "/machine": ["name", "monitor", "part", "label", "period", "from", "to", "reading"],
        "/alerts": ["all", "page"],
        "/decisions": ["monitor", "outcome", "from", "to", "page"],
        "/imports": ["source", "problems", "page"],
        "/imports/1": ["page"],
        "/report": ["format", "from", "to", "monitor", "machine", "incident"],
    }
    for value in ("%00", "%ED%A0%80", "-1", "9" * 30, "99999w", "9998-12-31", "1900-01-01"):
        paths = [f"{path}?name=M1&{key}={value}" for path, keys in asked.items() for key in keys]
        paths += [f"/{start}/{value}" for start in ("alerts", "decisions", "imports", "login", "static")]
        for path in paths:
            assert person.get(path).status_code < 500, path
    for path in ("/login", "/imports/upload", "/alerts/1/ack", "/alerts/1/concede", "/alerts/1/release"):
        broken = {"content": "--x\r\n\0", "headers": {"content-type": "multipart/form-data; boundary=x"}}
        odd = dict.fromkeys(["name", "file", "source", "note", "until", "reason", "password"], "\0")
        assert 400 <= person.post(path, **broken).status_code < 500, path
        assert person.post(path, data={"csrf": person.csrf, **odd}).status_code < 500, path
