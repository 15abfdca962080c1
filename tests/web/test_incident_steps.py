"""Restart times, concessions and further acknowledgements, on the incident page and in the API."""

import re

from sqc.model import Actor
from sqc.service.alerts import incidents, lifecycle
from sqc.service.setup import machines
from tests.plant import ENGINEER, LINE
from tests.web.site import PASSWORD, WEB, serve
from tests.web.test_pages import tiles, words


def test_the_page_asks_before_a_restart_in_the_future_and_can_correct_it(any_site):
    plant, person = any_site.plant, any_site.person("engineer")
    any_site.stop()
    form = {
        "csrf": person.csrf,
        "password": PASSWORD,
        "reason": "new punch",
        "restart_at": "2026-03-02T18:05",
    }
    asked = person.post("/alerts/1/release", data=form)
    assert (
        ">new punch</textarea>" in asked.text
        and 'type="datetime-local" value="2026-03-02T18:05"' in asked.text
    )
    form["confirmed"] = re.search(r'name="confirmed" value="(.*?)"', asked.text)[1]
    assert "in the future" in words(
        person.post("/alerts/1/release", data=form | {"restart_at": "2026-03-02T19:05"})
    )
    assert plant.alerts()[0].state == "open"
    person.post("/alerts/1/release", data=form)
    assert "Not judged until its restart at" in words(person.get("/alerts/1"))

    plant.clock.advance(minutes=10)
    form |= {"restart_at": "2026-03-02T06:05", "reason": "PM for AM"}
    refused = person.post("/alerts/1/restart", data=form | {"password": "wrong"})
    assert refused.status_code == 403 and 'value="PM for AM"' in refused.text
    assert person.post("/alerts/1/restart", data=form).status_code == 303
    incidents.correct_restart(plant.app, 1, Actor("lead"), "the log says so", "2026-03-02 06:06")
    page = words(person.get("/alerts/1"))
    assert "Not judged until" not in page and "PM for AM" in page
    assert re.search(r"Released at [^.]*06:00[^.]* by engineer\.", page)


def test_the_page_limits_and_revokes_a_concession_and_never_loses_a_note(plant):
    with serve(plant, LINE + 'longest_concession = "8h"\n' + WEB) as site:
        site.stop()
        person = site.person("engineer")

        def send(step, **form):
            return person.post(f"/alerts/1/{step}", data={"csrf": person.csrf, **form}, follow_redirects=True)

        assert "8 h at most without a break" in words(send("concede", until="9h", reason="sorting"))
        assert "/alerts/1/revoke" in send("concede", until="8h", reason="sorting").text
        assert "two sorters" in words(send("ack", note="two sorters"))
        assert "may not run" in words(send("revoke", reason="they missed some"))
        incidents.release(plant.app, 1, ENGINEER, "new punch")
        assert "This was not stored: “too late”" in words(send("ack", note="too late"))


def test_the_api_revokes_warns_corrects_and_follows_a_rename(any_site):
    any_site.stop()
    api = any_site.api("engineer")
    machines.rename(any_site.plant.app, "M1", "Press 1", ENGINEER, "new labels")
    assert [alert["id"] for alert in api.get("/api/v1/alerts?machine=Press 1").json()] == [1]

    def send(step, **body):
        return api.post(f"/api/v1/alerts/1/{step}", json=body)

    send("concede", until="2h")
    assert [send("revoke").status_code for _ in range(2)] == [200, 409]
    assert send("release", reason="new punch", restart_at="2026-03-02 05:00").status_code == 422
    assert (
        "in the future"
        in send("release", reason="new punch", restart_at="2026-03-02 18:00").json()["warning"]
    )
    assert send("restart", reason="PM for AM", at="now").json()["warning"] is None


def test_healthz_fails_while_a_job_keeps_failing_but_the_board_still_shows_what_is_judged(
    any_site, monkeypatch
):
    any_site.plant.make("M1", [0] * 200)
    with monkeypatch.context() as patch:
        patch.setattr(lifecycle, "_overdue", lambda *_: 1 / 0)
        for _ in range(3):
            any_site.worker.run_all()
    assert any_site.client().get("/healthz").status_code == 503
    assert tiles(any_site.person("viewer")) == [("M1", "OK")]
    any_site.worker.run_all()
    assert any_site.client().get("/healthz").status_code == 200


def test_only_an_engineer_replaces_by_upload_and_the_stops_page_says_so(site):
    def upload(role, defects, query=""):
        text = f"machine,time,inspected,defects\nM1,2026-03-01 08:00,500,{defects}\n"
        return site.api(role).post(f"/api/v1/sources/default/files?name=a.csv{query}", content=text)

    upload("operator", 60)
    site.plant.evaluate()
    (stop,) = site.plant.alerts(kind="stop")
    assert upload("operator", 6).json()["rejected"] == 1
    assert upload("operator", 6, "&replace=true").status_code == 403
    assert upload("engineer", 6, "&replace=true&reason=a slip").json()["replaced"] == 1

    person = site.person("engineer")
    assert "was corrected by import 3: a slip" in person.get(f"/alerts/{stop.id}").text
    assert "Fixed by import 3" in person.get("/imports/2").text
    assert "replaced 1 row" in person.get("/imports").text
