"""Correcting imports through the API and the commands, and sending samples."""

import re

import pytest

from sqc.service.audit import records

LOTS = "machine,time,inspected,defects\nM1,2026-03-02 05:40,500,60\nM1,2026-03-02 05:50,500,4\n"
MENDED = LOTS.replace(",60", ",6")
SAMPLES = "/api/v1/sources/default/samples"
SAMPLE = {"id": "a", "machine": "M1", "inspected": 20, "defects": 1}


def test_the_api_previews_replaces_voids_and_restores(any_site):
    plant, api = any_site.plant, any_site.api("engineer")
    seen = api.post("/api/v1/sources/default/files?name=a.csv&dry_run=true", content=LOTS).json()
    assert [row["defects"] for row in seen["preview"]["rows"]] == [60, 4]
    assert api.get("/api/v1/imports").json() == []
    api.post("/api/v1/sources/default/files?name=a.csv", content=LOTS)
    assert api.post("/api/v1/imports/1/replace?name=b.csv", content=MENDED).status_code == 422
    done = api.post("/api/v1/imports/1/replace?name=b.csv&reason=mistyped", content=MENDED).json()
    assert (done["added"], done["replaced"], plant.counts()) == (1, 1, {"M1": (10, 1000)})
    assert api.get("/api/v1/imports/1/original").text == LOTS

    for step, body, status, counts in [
        ("void", {"lines": "2"}, 422, (10, 1000)),
        ("void", {"lines": "2", "dry_run": True}, 200, (10, 1000)),
        ("void", {"lines": "2", "reason": "a trial"}, 200, (4, 500)),
        ("restore", {"lines": "2", "reason": "no trial"}, 200, (10, 1000)),
        ("void", {"reason": "wrong day"}, 200, (0, 0)),
        ("void", {"reason": "wrong day"}, 409, (0, 0)),
        ("restore", {"reason": "right day"}, 200, (10, 1000)),
    ]:
        answer = api.post(f"/api/v1/imports/2/{step}", json=body)
        assert (answer.status_code, plant.counts().get("M1", (0, 0))) == (status, counts), answer.text
    changes = api.get("/api/v1/imports/2/changes").json()
    assert [c["note"]["reason"] for c in changes][-4:] == ["a trial", "no trial", "wrong day", "right day"]
    assert {(c["by"], c["via"]) for c in changes} == {("engineer", "api")} and records.verify(plant.app).ok


def test_the_commands_replace_void_and_restore_and_say_who_and_why(plant):
    plant.ingest(LOTS, "a.csv")
    replace = "ingest", plant.write(MENDED, "b.csv"), "--replaces", 1
    assert "Would replace 1 stored row" in plant.sqc(*replace, "--dry-run").stdout
    assert "reason" in plant.sqc(*replace, status=2).stderr
    assert plant.counts() == {"M1": (64, 1000)}
    plant.sqc(*replace, "--by", "qe", "--reason", "mistyped")
    plant.sqc("void", 2, "--lines", 2, "--by", "lead", "--reason", "a trial")
    assert plant.counts() == {"M1": (4, 500)}
    plant.sqc("restore", "b.csv", "--lines", 2, "--by", "qe", "--reason", "no trial")
    assert plant.counts() == {"M1": (10, 1000)}
    told = re.findall(r"(\w+) at .* by (\w+)\. .* Reason: (.*)", plant.sqc("imports", "show", 2).stdout)
    assert told[-2:] == [("Withdrawn", "lead", "a trial"), ("Restored", "qe", "no trial")]
    assert ("Replaced", "qe", "mistyped") in told


def test_a_sample_is_known_by_its_id_and_a_form_by_its_key(site):
    site.plant.ingest(LOTS)
    api, person = site.api("operator"), site.person("operator")
    answers = [api.post(SAMPLES, json=SAMPLE | {"id": key}).json() for key in "aab"]
    assert [(a["import_id"], a["resent"]) for a in answers] == [(2, False), (2, True), (3, False)]
    assert api.post(SAMPLES, json=SAMPLE | {"defects": 2}).status_code == 409
    for _ in range(2):
        page = person.post("/sample", data=SAMPLE | {"csrf": person.csrf, "key": "k"}, follow_redirects=True)
    assert "sent twice" in page.text and site.plant.counts() == {"M1": (67, 1060)}


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"machine": "M7"}, '"new_names": true'),
        ({"defects": 21}, "more than the 20"),
        ({"time": "2026-03-03 06:00"}, "in the future"),
        ({"serial": "A1"}, "one item"),
        ({"labels": {"cavity": "3"}}, 'no label "cavity"'),
    ],
)
def test_a_wrong_sample_is_refused_with_its_cause(site, wrong, said):
    site.plant.ingest(LOTS)
    answer = site.api("operator").post(SAMPLES, json=SAMPLE | wrong)
    assert answer.status_code == 422 and said in answer.json()["detail"]
    assert site.plant.counts() == {"M1": (64, 1000)}
