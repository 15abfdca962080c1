"""Trace and export, as pages and in the API."""

import io

import pyarrow.parquet
import pytest
from playwright.sync_api import expect

from tests.plant import LINE
from tests.service.analysis.test_trace import HEADER, SOURCE, make
from tests.web.site import PASSWORD, WEB, serve


@pytest.fixture
def site(sqlite_plant):
    with serve(sqlite_plant, SOURCE + LINE + WEB) as served:
        make(sqlite_plant, "Press", range(120), bad=range(100, 120))
        sqlite_plant.evaluate()
        yield served


def test_the_api_pages_through_a_trace_and_keeps_every_filter(site):
    api = site.api("viewer")
    first = api.get("/api/v1/trace", params={"lot": ["Resin-0", "Resin-2"], "limit": 40})
    second = api.get(first.links["next"]["url"])
    serials = [row["serial"] for answer in (first, second) for row in answer.json()["rows"]]
    assert serials == [f"S{n}" for n in (*range(50), *range(100, 120))]
    assert (second.json()["total"], "next" in second.links) == (70, False)
    assert api.get("/api/v1/trace?serial=S110").json() == site.plant.json("trace", "S110")
    assert api.get("/api/v1/trace.csv?id=k3").text == site.plant.sqc("trace", "--id", "k3", "--csv").stdout
    assert api.get("/api/v1/trace").status_code == 422


def test_the_api_and_the_form_export_the_chosen_rows(site):
    person = site.person("viewer")
    for client, path in ((site.api("viewer"), "/api/v1/export"), (person, "/export")):
        answer = client.get(f"{path}?format=parquet&machine=&lot=Resin-2&label=cavity%3D1")
        table = pyarrow.parquet.read_table(io.BytesIO(answer.content))
        assert table["serial"].to_pylist() == [f"S{n}" for n in range(101, 120, 2)]
    assert site.api("viewer").get("/api/v1/export?month=2026-02").text.count("\n") == 1
    mistaken = person.get("/export?format=csv&machine=Pres&lot=Resin-2")
    assert mistaken.status_code == 422
    assert all(words in mistaken.text for words in ("Did you mean", 'value="Pres"', 'value="Resin-2"'))


def test_the_page_finds_any_kind_of_name_and_keeps_text_as_text(site):
    site.plant.ingest(HEADER + "<b>,2026-03-02 05:00,x,Resin-1,<i>,<u>,1,OK\n")
    person = site.person("viewer")
    page = person.get("/trace?q=Resin-1").text
    assert "Serial Resin-1: 1 row" in page
    assert "There is also a lot" in page
    assert not any(tag in page for tag in ("<b>", "<i>", "<u>"))
    assert "S119" in person.get("/trace?q=cavity%3D1&page=2").text
    assert person.get("/trace.csv?q=Resin-1&by=lot").text.count("\n") == 51
    assert "No stored row" in person.get("/trace?q=nothing").text
    site.plant.ingest(HEADER + "Press,2026-03-02 05:00,y,SN=5,L,1,1,OK\n")
    assert "Serial SN=5: 1 row" in person.get("/trace?q=SN%3D5").text
    assert "NAME=VALUE" in person.get("/trace?q=cavity&by=label").text


def test_a_scanner_on_a_phone_traces_one_item_after_another(site, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{site.url}/trace")
    page.fill("[name=name]", "viewer")
    page.fill("[name=password]", PASSWORD)
    page.keyboard.press("Enter")
    for serial, said in (("S110", "Held by stop 1"), ("S3", "No stop holds")):
        expect(page.locator("[name=q]")).to_be_focused()
        page.keyboard.type(f"{serial}\n")
        expect(page.get_by_text(f"Serial {serial}: 1 row")).to_be_visible()
        expect(page.get_by_text(said)).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
