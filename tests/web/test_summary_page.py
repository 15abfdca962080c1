import html
import re

import pytest

from tests.web.site import PASSWORD

LOTS = "machine,time,inspected,defects\nM1,2026-01-10,400,8\nM2,2026-01-11,600,2\nM1,2025-12-30,100,9\n"


@pytest.fixture
def site(site):
    site.plant.ingest(LOTS, history=True)
    return site


def test_the_route_gives_what_the_command_does(site):
    answer = site.api("viewer").get("/api/v1/summary?month=2026-01&by=machine&by=day").json()
    printed = site.plant.json("summary", "--month", "2026-01", "--by", "machine,day")

    assert (answer["inspected"], answer["defects"], answer["groups"][0]["day"]) == (1000, 10, "2026-01-10")
    assert all(answer[name] == printed[name] for name in answer if name != "made_at")
    assert site.api("viewer").get("/api/v1/summary?month=soon").status_code == 422


def test_the_page_opens_on_the_newest_month_and_its_downloads_keep_the_choice(site):
    person = site.person("viewer")
    page = person.get("/summary?machine=M1&part=&from=&to=").text
    links = {
        re.sub(r"\?.*=", " ", link): html.unescape(link)
        for link in re.findall(r'href="(.*?format=\w+)"', page)
    }
    workbook = person.get(links["/summary xlsx"])

    assert "Quality summary, January 2026" in page and "98.00%" in page and "December 2025, it was 9%" in page
    assert workbook.headers["content-disposition"].endswith('"sqc-summary-2026-01.xlsx"')
    assert "Covers machine M1" in person.get(links["/summary html"]).text
    assert len(person.get(links["/export csv"]).text.splitlines()) == 2


@pytest.mark.parametrize("query", ["month=soon", "machine=M77", "by=colour", "label=x", "from=%00", "by=%00"])
def test_a_mistake_comes_back_in_the_form(site, query):
    answer = site.person("viewer").get(f"/summary?{query}&lot=L7")
    assert answer.status_code in (404, 422) and 'role="alert"' in answer.text and 'value="L7"' in answer.text


def test_it_fits_a_phone_and_regroups(site, page):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{site.url}/summary")
    page.fill("[name=name]", "viewer")
    page.fill("[name=password]", PASSWORD)
    page.keyboard.press("Enter")
    page.click("#choice summary")
    page.get_by_label("week").check()
    page.get_by_role("button", name="Show").click()

    assert "M2\t2026-W02\t600" in page.locator("#groups:has-text('and week')").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
