"""The JSON API, /healthz and /metrics."""

import csv
import socket
from urllib.parse import quote

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from sqc import settings
from sqc.errors import SqcError
from sqc.service.audit import records
from sqc.service.runtime.worker import Worker
from sqc.web import serving
from tests.plant import HEADER, LINE, START, item_rows, wait_until
from tests.web.site import GOOD, PASSWORD, WEB, serve

FILES = "/api/v1/sources/default/files"


def test_a_machine_may_run_unless_a_stop_holds_and_is_not_conceded(any_site):
    site, api = any_site, any_site.api("engineer")

    def asked():
        found = api.get("/api/v1/machines/m1").json()
        return found["machine"], found["state"], found["may_run"]

    site.plant.make("M1", GOOD)
    site.plant.evaluate()
    assert asked() == ("M1", "ok", True)
    number = site.stop()
    assert asked() == ("M1", "stop", False)
    assert api.post(f"/api/v1/alerts/{number}/ack").json()["state"] == "acknowledged"
    assert asked() == ("M1", "stop", False)
    api.post(f"/api/v1/alerts/{number}/concede", json={"until": "2h"})
    assert asked() == ("M1", "stop", True)
    site.plant.clock.advance(hours=2)
    assert asked() == ("M1", "stop", False)
    api.post(f"/api/v1/alerts/{number}/release", json={"reason": "new punch"})
    assert asked() == ("M1", "no_data", True)
    last = api.get(f"/api/v1/alerts/{number}").json()["steps"][-1]
    assert (last["by"], last["via"], last["reason"]) == ("engineer", "api", "new punch")


def test_an_answer_that_is_overdue_says_so(site):
    site.plant.make("M1", GOOD)
    site.plant.evaluate()
    api = site.api("viewer")
    assert api.get("/api/v1/machines/M1").json()["behind"] is False
    site.plant.clock.advance(minutes=5)
    found = api.get("/api/v1/machines/M1").json()
    assert found["behind"] is True and "overdue" in found["reason"]


@pytest.mark.parametrize("name", ["line 1/press 2", "<b>é?#%41</b>", "two\nlines"])
def test_any_name_can_be_asked_for(site, name):
    site.stop(name.replace("\n", " "))
    assert site.api("viewer").get(f"/api/v1/machines/{quote(name, safe='')}").json()["may_run"] is False


def test_lists_are_those_of_the_command_line(any_site):
    any_site.stop("M1")
    any_site.stop("M2")
    api, plant = any_site.api("viewer"), any_site.plant
    for path, command in {
        "alerts": "alerts list",
        "alerts/1": "alerts show 1",
        "alerts/1/parts": "alerts parts 1",
        "decisions": "audit list",
        "imports": "imports list",
    }.items():
        assert api.get(f"/api/v1/{path}").json() == plant.json(*command.split()) != [], path
    assert api.get("/api/v1/alerts/1/parts.csv").text == plant.sqc("alerts", "parts", 1).stdout
    assert api.get("/api/v1/decisions/2").json() == plant.json("audit", "list")[1]


def test_following_the_links_gives_every_record_once(any_site):
    for _ in range(7):
        any_site.plant.evaluate()
    api, path, pages = any_site.api("viewer"), "/api/v1/decisions?limit=3&order=newest", []
    while path:
        answer = api.get(path)
        pages.append([decision["id"] for decision in answer.json()])
        path = answer.links.get("next", {}).get("url")
    assert pages == [[7, 6, 5], [4, 3, 2], [1]]
    assert [decision["id"] for decision in api.get(answer.links["prev"]["url"]).json()] == [4, 3, 2]
    assert "link" not in api.get("/api/v1/decisions?limit=7").headers


def test_each_kind_of_mistake_has_its_status_and_a_sentence(any_site):
    any_site.stop()
    api, release = any_site.api("engineer"), "/api/v1/alerts/1/release"
    as_json = {"content-type": "application/json"}
    for answer, status, words in [
        (api.get("/api/v1/machines/M9%00"), 404, "No monitor knows"),
        (api.get(f"/api/v1/decisions/{10**30}"), 404, "no decision"),
        (api.get("/api/v1/imports/9/problems"), 404, "no import 9"),
        (api.post("/api/v1/sources/defualt/files", content="x"), 404, 'Did you mean "default"'),
        (api.get("/api/v1/alerts?limit=0"), 422, "limit"),
        (api.get("/api/v1/alerts?from=soon"), 422, "not a time"),
        (api.get("/api/v1/decisions?monitor=lin"), 404, 'Did you mean "line"'),
        (api.put(FILES, content="x"), 405, "takes only POST"),
        (api.post(release), 422, "must be a JSON object"),
        (api.post(release, data={"reason": "x"}), 422, "must be a JSON object"),
        (api.post(release, json=["x"]), 422, "must be a JSON object"),
        (api.post(release, json={"reason": " "}), 422, "blank"),
        (api.post(release, json={"reason": "x", "restart": "now"}), 422, "restart"),
        (api.post(release, content=r'{"reason": NaN, "\ud800": 1}', headers=as_json), 422, ""),
        (api.post(release, json={"reason": "x" * 70_000}), 413, "64 KB"),
        (api.post("/api/v1/alerts/1/concede", json={"until": "2020-01-01"}), 422, "future"),
        (api.post(FILES, files={"file": ("a.csv", HEADER)}), 415, "--data-binary"),
    ]:
        assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    assert api.post(release, json={"reason": "mended"}).status_code == 200
    assert api.post(release, json={"reason": "again"}).status_code == 409


def test_a_steps_body_is_json_whatever_type_it_is_sent_as(site):
    site.stop()
    api, as_curl = site.api("engineer"), {"content-type": "application/x-www-form-urlencoded"}
    assert api.post("/api/v1/alerts/1/ack", headers=as_curl).json()["state"] == "acknowledged"
    assert api.post("/api/v1/alerts/1/concede", content='{"until": "2h"}').json()["state"] == "conceded"
    released = api.post("/api/v1/alerts/1/release", content='{"reason": "mended"}', headers=as_curl)
    assert released.json()["state"] == "released"


def test_an_offset_in_an_address_needs_no_escaping(site):
    site.plant.evaluate()  # at 06:00 UTC
    api = site.api("viewer")
    counts = {
        "from=2026-03-02T07:00+01:00": 1,
        "from=2026-03-02T07:00:00.5+0100": 0,
        "to=2026-03-02+06:01": 1,
    }
    assert {query: len(api.get(f"/api/v1/decisions?{query}").json()) for query in counts} == counts


def test_an_upload_answers_with_the_totals_and_is_stored_once(any_site):
    api = any_site.api("operator")
    body = HEADER + item_rows("M1", [0, 1, 0], START) + "M1,2026-03-02 06:00:09,maybe\n"
    totals = api.post(FILES, params={"name": "C:\\out\\shift.csv"}, content=body).json()
    assert (totals["added"], totals["rejected"]) == (3, 1)
    assert [(p["file"], p["line"]) for p in totals["problems"]] == [("shift.csv", 5)]
    assert api.get("/api/v1/imports/1/problems").json() == totals["problems"]
    named = {"content-disposition": 'attachment; filename="shift.csv"'}
    grown = api.post(FILES, headers=named, content=body + "M1,2026-03-02 06:00:10,OK\n").json()
    assert (grown["added"], grown["duplicates"]) == (1, 3)
    entry = list(records.entries(any_site.plant.app, kinds=["import"]))[-1]
    assert (entry.by, entry.via, entry.note["name"]) == ("operator", "api", "shift.csv")


def test_bodies_with_no_name_are_not_taken_for_one_file(sqlite_plant):
    with serve(sqlite_plant, f'[[sources]]\nname = "default"\nrepeats = "keep"\n{LINE}{WEB}') as site:
        api, lot = site.api("operator"), "machine,inspected,defects\nM1,500,0\n"
        assert [api.post(FILES, content=lot).json()["added"] for _ in range(2)] == [1, 1]
        assert [api.post(f"{FILES}?name=a.csv", content=lot).json()["added"] for _ in range(2)] == [1, 0]


def test_a_refused_file_is_a_failure_that_still_has_its_totals(site):
    answer = site.api("operator").post(FILES, content="a,b\n1,2\n")
    assert (answer.status_code, answer.json()["added"], answer.json()["refused"]) == (422, 0, 1)


def test_the_upload_limit_holds_for_a_body_of_unstated_length(site):
    api, start = site.api("operator"), (HEADER + item_rows("M1", [0], START)).encode()
    assert api.post(FILES, content=iter([start.ljust(2**20 + 1, b"\n")])).status_code == 413
    assert list(records.find_imports(site.plant.app)) == []
    assert api.post(FILES, content=iter([start.ljust(2**20, b"\n")])).json()["added"] == 1


def test_reloaded_settings_apply_to_the_next_request(site):
    api, config = site.api("operator"), site.plant.config
    config.write_text(config.read_text() + '[[sources]]\nname = "a/b"\n')
    site.worker.reload(settings.load(config))
    assert api.post("/api/v1/sources/a%2Fb/files", content=HEADER + item_rows("M1", [0], START)).is_success


def test_health_fails_when_an_evaluation_is_overdue_or_the_scheduler_stops(site):
    client = site.client()
    site.plant.evaluate()
    assert client.get("/healthz").status_code == client.head("/healthz").status_code == 200
    site.plant.clock.advance(minutes=5)
    assert client.get("/healthz").status_code == client.head("/healthz").status_code == 503
    site.plant.evaluate()
    site.seconds += 60
    answer = client.get("/healthz")
    assert (answer.status_code, answer.json()["detail"]) == (503, "the scheduler has stopped")


def test_a_database_file_that_was_moved_or_replaced_is_not_used_until_it_is_back(site):
    site.plant.evaluate()
    api, path = site.api("operator"), site.plant.app.db.path
    body = HEADER + item_rows("M1", [0], START)
    moved = path.rename(path.with_name("moved"))
    assert (api.get("/healthz").status_code, api.post(FILES, content=body).status_code) == (503, 503)
    path.touch()
    assert api.get("/healthz").status_code == 503
    moved.replace(path)
    assert (api.get("/healthz").status_code, api.post(FILES, content=body).json()["added"]) == (200, 1)


def test_with_the_database_gone_every_answer_is_503_and_names_no_path(site):
    site.plant.evaluate()
    api, person, path = site.api("viewer"), site.person("viewer"), site.plant.app.db.path
    site.plant.app.db.engine.dispose()
    path.rename(path.with_name("moved"))
    path.mkdir()
    for answer in (api.get("/healthz"), api.get("/metrics"), person.get("/"), site.log_in(person, "viewer")):
        assert (answer.status_code, str(path) in answer.text) == (503, False)


def test_metrics_give_each_machines_figures_and_leave_out_what_is_unknown(sqlite_plant):
    channel = '[[channels]]\nname = "andon"\nwebhook = "http://andon.invalid/"\n'  # never sent to
    with serve(sqlite_plant, f'{LINE}machines = ["*", "silent"]\n{channel}{WEB}') as site:
        site.stop('"a ""b"" \\"')
        site.plant.clock.advance(seconds=10)
        text = site.api("viewer").get("/metrics").text
    found = {
        (sample.name[4:], *(v for k, v in sorted(sample.labels.items()) if k != "part")): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    name = 'a "b" \\', "line"
    expected = {
        ("machine_stopped", *name): 1,
        ("machine_state", *name, "stop"): 1,
        ("machine_state", *name, "ok"): 0,
        ("machine_threshold", *name): 0.02,
        ("machine_data_age_seconds", *name): 10,
        ("machine_state", "silent", "line", "no_data"): 1,
        ("machine_lower_limit", "silent", "line"): None,
        ("machine_data_age_seconds", "silent", "line"): None,
        ("open_alerts", "stop", "open"): 1,
        ("open_alerts", "system", "open"): 0,
        ("undelivered_messages", "andon"): 1,
        ("oldest_undelivered_age_seconds", "andon"): 10,
        ("monitor_behind", "line"): 0,
        ("last_evaluation_timestamp_seconds", "line"): START.timestamp() + 30,
        ("workers",): 0,
    }
    assert {key: found.get(key) for key in expected} == expected
    assert found["machine_lower_limit", *name] > 0.02


def test_parts_in_csv_cannot_run_as_formulas(site):
    site.stop("=1+1")
    rows = list(csv.DictReader(site.api("viewer").get("/api/v1/alerts/1/parts.csv").text.splitlines()))
    assert [row["machine"] for row in rows] == ["'=1+1"] * 30


def test_a_port_in_use_is_explained(sqlite_plant):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        worker = Worker(sqlite_plant.configure(f'[web]\nlisten = "{listen}"\n').app)
        with pytest.raises(SqcError, match=f"Cannot listen on {listen}.*change `listen`"), serving(worker):
            pass


def test_sqc_run_serves_a_user_made_on_the_command_line_and_ends_cleanly(sqlite_plant):
    plant = sqlite_plant.configure(f'{LINE}every = "1s"\n{WEB}')
    plant.sqc("users", "add", "mes", "--role", "operator", "--password-stdin", input=f"{PASSWORD}\n")
    token = plant.json("users", "token", "mes")["token"]
    with httpx.Client(headers={"authorization": f"Bearer {token}"}, trust_env=False) as api, plant.running():
        api.base_url = plant.log.partition('"url": "')[2].partition('"')[0]
        assert api.post(FILES, content="machine,result\n" + "M1,NOK\n" * 30).json()["added"] == 30
        wait_until(lambda: api.get("/api/v1/machines/M1").json()["may_run"] is False)
        assert api.get("/healthz").status_code == 200
    assert token not in plant.log
