"""Finding a past decision, its alert, its source lines and its report, in real Chromium."""

import json

import pytest
from playwright.sync_api import expect

from sqc.service.accounts import users
from sqc.service.alerts import incidents
from sqc.service.audit import decision_search
from sqc.service.setup import machines
from tests.plant import ENGINEER, LINE, START
from tests.web.site import BAD, GOOD, WEB, serve


def a_day(site):
    """A decision each ten minutes from 06:10. M2 stops in the 21st, at 09:30, and is ok again in the 25th."""
    plant = site.plant
    for number in range(1, 61):
        if number == 1:
            plant.make("M1", GOOD[:60])
        elif number == 25:
            incidents.release(plant.app, 1, ENGINEER, "mended")
        made = BAD if number == 21 else GOOD[:30] if number in (1, 25) else []
        if made:
            plant.make("M2", made)
        plant.clock.now = plant.clock.now.replace(hour=6 + number // 6, minute=number % 6 * 10, second=0)
        plant.evaluate()


def visit(site, page, path):
    page.goto(site.url + users.one_time_link(site.plant.app, "viewer"))
    page.goto(site.url + path)


def listed(page):
    return page.locator("tbody .lead .quiet")


@pytest.fixture
def calm_site(plant):
    """No machine goes stale within the day."""
    with serve(plant, f'{LINE}stale_after = "24h"\n{WEB}') as served:
        yield served


def test_a_time_is_reached_in_one_step_and_leads_to_its_neighbours_and_its_alert(site, page):
    a_day(site)
    visit(site, page, "/decisions")
    page.get_by_label("From", exact=True).fill("2026-03-02")
    page.get_by_label("From time").fill("09:30")
    page.keyboard.press("Enter")
    expect(listed(page).first).to_have_text("#21")
    page.locator("tbody a").first.click()
    page.get_by_role("link", name="Next").click()
    expect(page.get_by_role("heading", name="Decision 22")).to_be_visible()
    expect(page.get_by_role("link", name="Alert 1: stop, M2")).to_be_visible()  # it still held then
    page.get_by_role("link", name="Previous").click()
    page.get_by_role("link", name="Alert 1: stop, M2").click()
    expect(page).to_have_url(site.url + "/alerts/1")
    page.goto(site.url + "/decisions/20")
    expect(page.get_by_role("link", name="Alert 1:")).to_have_count(0)


def test_decisions_are_filtered_by_machine_and_change_of_state(calm_site, page):
    a_day(calm_site)
    machines.rename(calm_site.plant.app, "M2", "Press 2", ENGINEER, "new sign")
    visit(calm_site, page, "/decisions")
    page.get_by_label("Machine").fill("press 2")
    page.get_by_label("Which").select_option(label="Changes of state")
    page.get_by_role("button", name="Show").click()
    expect(listed(page)).to_have_text(["#25", "#21", "#1"])
    expect(page.locator("tbody tr").nth(1)).to_contain_text("M2: ok → stop")
    page.get_by_label("Machine").fill("M1")
    page.get_by_role("button", name="Show").click()
    expect(listed(page)).to_have_text(["#1"])

    api = calm_site.api("viewer")
    assert [d["id"] for d in api.get("/api/v1/decisions?changes=true&offset=1").json()] == [21, 25]
    assert api.get("/api/v1/decisions?machine=M1&outcome=stop").json() == []
    found = calm_site.plant.json("audit", "list", "--machine", "M2", "--outcome", "stop")
    assert [d["id"] for d in found] == [21, 22, 23, 24]


def test_a_long_search_says_how_far_it_went_and_goes_on_from_there(site, page, monkeypatch):
    a_day(site)
    monkeypatch.setattr(decision_search, "MOST_WORK", 400)
    visit(site, page, "/decisions?machine=M2&outcome=stop")
    expect(listed(page)).to_have_count(0)
    page.get_by_role("link", name="Search further").click()
    expect(listed(page)).to_have_text(["#24", "#23", "#22", "#21"])


def test_a_figure_leads_to_every_file_behind_it_and_to_the_lines(site, page):
    for _ in range(25):
        site.plant.make("M1", [0, 0, 0, 0])
    site.plant.evaluate()
    visit(site, page, "/decisions/1")
    assert "sqc audit" not in page.content()
    page.get_by_role("link", name="0 of 100").click()
    expect(page.locator("tbody tr")).to_have_count(25)
    expect(page.locator("tfoot")).to_contain_text("100")
    page.get_by_role("link", name="file1.csv").click()
    expect(page.locator("#lines")).to_contain_text("2026-03-02T06:00:01")


@pytest.mark.parametrize("button", ["Show", "CSV"])
def test_a_mistake_keeps_the_form(site, page, button):
    site.stop()
    visit(site, page, "/decisions")
    typed = {"From": "2026-03-02", "From time": "09:30", "To": "2026-03-03", "Machine": "M7"}
    for label, text in typed.items():
        page.get_by_label(label, exact=True).fill(text)
    page.get_by_role("button", name=button).click()
    expect(page.get_by_role("alert")).to_contain_text("M7")
    for label, text in typed.items():
        expect(page.get_by_label(label, exact=True)).to_have_value(text)


@pytest.mark.parametrize(
    ("path", "role", "prefix"), [("/decisions", "button", ""), ("/alerts/1", "link", "As ")]
)
def test_each_report_is_offered_in_each_format(site, page, path, role, prefix):
    site.stop()
    visit(site, page, path)
    texts = {}
    for name in ("CSV", "JSON"):
        with page.expect_download() as download:
            page.get_by_role(role, name=prefix + name, exact=True).click()
        assert download.value.suggested_filename.endswith(name.lower())
        texts[name] = download.value.path().read_text(encoding="utf-8")
    assert "M1" in texts["CSV"]
    assert json.loads(texts["JSON"])["decisions"][0]["outcome"] == "stop"


def test_the_machine_that_was_sought_leads_a_decision_of_many(site, page):
    rows = "".join(f"M{n},{START},100,{50 * (n == 20)}\n" for n in range(10, 40))
    site.plant.ingest("machine,time,inspected,defects\n" + rows)
    site.plant.evaluate()
    site.plant.evaluate()
    visit(site, page, "/decisions?machine=m33")
    page.locator("tbody a").first.click()
    page.get_by_role("link", name="Previous").click()
    expect(page.get_by_role("heading", name="Decision 1")).to_be_visible()
    names = page.locator("td.lead").locator("visible=true")
    expect(names).to_have_text(["M33", "M20"])
    page.get_by_text("28 more that are OK").press("Enter")
    expect(names).to_have_count(30)
