"""The machine page, in real Chromium."""

import re
from datetime import timedelta

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import stats

from sqc.reports.drawing import RED
from sqc.service.accounts import users
from sqc.service.alerts import incidents
from sqc.service.decisions import machine_history
from sqc.service.setup import machines
from tests.plant import ENGINEER, LINE, START
from tests.web.site import GOOD, WEB, serve

GAUGE = """[[sources]]
name = "gauge"
labels = ["cavity"]
readings = ["force"]
tolerances.bore = { lower = 7.9, upper = 8.2 }
"""
BORES = [8.01, 7.99, 8.0, 8.02, 7.98, 8.0, 8.01, 7.99]  # the mean moving range is 0.02
# Each text of every chart: its words, its size on the screen, and whether it is cut off or lies on another.
TEXTS = """() => [...document.querySelectorAll("svg.chart")].flatMap((chart) => {
  const frame = chart.getBoundingClientRect(), texts = [...chart.querySelectorAll("text")];
  const boxes = texts.map((text) => text.getBoundingClientRect());
  const meet = (a, b) =>
    a !== b && a.left < b.right && b.left < a.right && a.top + 3 < b.bottom && b.top + 3 < a.bottom;
  return texts.map((text, n) => [
    text.textContent,
    parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a,
    boxes[n].left < frame.left - 1 || boxes[n].right > frame.right + 1
      || boxes.some((box) => meet(box, boxes[n])),
  ]);
})"""


def lots(machine, defects, size=1000, every=timedelta(minutes=1), end=START):
    times = (end - every * n for n in range(len(defects), 0, -1))
    return "".join(f"{machine},{at},{size},{bad}\n" for at, bad in zip(times, defects, strict=True))


def store(site, *pieces):
    site.plant.ingest("machine,time,inspected,defects\n" + "".join(pieces))
    site.plant.evaluate()


def gauge(site, machine="M1", part="A", bores=BORES, end=START):
    rows = (
        f"{machine},{part},{end - timedelta(minutes=60 - n)},{n % 2},{v},{n}\n" for n, v in enumerate(bores)
    )
    site.plant.ingest("machine,part,time,cavity,bore,force\n" + "".join(rows))
    site.plant.evaluate()


def visit(site, page, path="/machine?name=M1", role="viewer"):
    page.goto(site.url + users.one_time_link(site.plant.app, role))
    page.goto(site.url + path)


def test_any_period_can_be_shown_with_its_stops_and_without_withdrawn_rows(any_site, page):
    site, plant = any_site, any_site.plant
    incidents.release(plant.app, site.stop(), ENGINEER, "mended")
    plant.make("M1", [0] * 70)
    plant.make("M1", [0] * 5, name="wrong.csv")
    plant.sqc("void", "wrong.csv", "--by", "me", "--reason", "a trial")
    plant.clock.advance(days=400)
    plant.make("M1", GOOD)
    plant.evaluate()
    visit(site, page)
    expect(page.locator("#rate")).to_contain_text("0 of 200 items")

    page.get_by_label("From", exact=True).fill("2026-03-02")
    page.get_by_label("To", exact=True).fill("2026-03-01")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("ends before it begins")
    expect(page.get_by_label("From", exact=True)).to_have_value("2026-03-02")
    page.get_by_label("To", exact=True).fill("2026-03-02")
    page.keyboard.press("Enter")
    expect(page.locator("#rate")).to_contain_text("30 of 100 items")
    expect(page.locator("#limit")).to_contain_text("Stop, alert 1")

    page.get_by_role("link", name="All", exact=True).click()
    expect(page.locator("#rate")).to_contain_text("30 of 300 items")
    page.goto(f"{site.url}/machine?name=M1&from=2020-01-01&to=2020-12-31")
    expect(page.locator("#rate")).to_contain_text("Nothing was inspected in this period")
    expect(page.locator("#alerts")).to_contain_text("It had none")


def test_a_period_of_too_many_rows_is_sampled_from_end_to_end_and_says_so(any_site, page, monkeypatch):
    monkeypatch.setattr(machine_history, "MOST_ROWS", 200)
    store(any_site, lots("M1", [10] * 500 + [0] * 500, every=timedelta(days=1)))
    visit(any_site, page, "/machine?name=M1&period=all")

    expect(page.locator("main")).to_contain_text("a sample of 100 rows")
    expect(page.locator("#rate")).to_contain_text("In the sample: 500 of 100,000 items, from 2023-06")


@pytest.mark.parametrize("width", [360, 1000, 1920])
def test_the_text_of_every_chart_is_readable_at_any_width(sqlite_plant, page, width):
    with serve(sqlite_plant, LINE.replace("2%", "500 ppm") + GAUGE + WEB) as site:
        gauge(site, "Press 10 in the second hall", end=START + timedelta(minutes=50))
        gauge(site, bores=[*BORES, 9])
        page.set_viewport_size({"width": width, "height": 800})
        visit(site, page)
        texts = page.evaluate(TEXTS)
        assert page.locator("svg.chart").count() == 7
        assert page.evaluate("document.documentElement.scrollWidth") == width
        report = site.person("viewer").get("/report?format=html&from=2026-03-02").text
        page.goto("about:blank")
        page.set_content(report)
        texts += (printed := page.evaluate(TEXTS))

    assert printed and [text for text in texts if not 12 <= text[1] <= 22 or text[2]] == []


def test_unusually_few_defects_have_another_mark_than_many_and_both_are_in_the_legend(site, page):
    store(site, lots("M1", [15] * 25 + [0] + [15] * 10 + [32] + [15] * 10))
    visit(site, page)
    few, many = (page.locator(f"#rate path:has(title:text('unusually {word}'))") for word in ("few", "many"))

    expect(few).to_contain_text("0 of 1,000")
    expect(many).to_contain_text("32 of 1,000")
    assert many.get_attribute("fill") == RED and RED not in few.evaluate("mark => mark.outerHTML")
    assert few.get_attribute("d").partition("m")[2] != many.get_attribute("d").partition("m")[2]
    assert {"unusually few", "unusually many"} < set(page.locator("#rate text").all_text_contents())


def test_a_rate_that_only_drifts_is_not_called_overdispersed(site, page):
    store(site, lots("M1", [n // 2 for n in range(40)]), lots("M2", [0, 19] * 20))
    visit(site, page)
    assert "Overdispersed" not in page.content() and "3σ limits" in page.content()
    page.goto(f"{site.url}/machine?name=M2")
    expect(page.locator("#rate")).to_contain_text("Overdispersed")


@pytest.mark.parametrize("count", [2, 200])
def test_a_comparison_leads_with_a_sentence_and_intervals_and_folds_its_table_away(site, page, count):
    store(site, lots("M1", [90]), *(lots(f"M{n}", [5 + n % 7]) for n in range(2, count + 1)))
    site.plant.evaluate()  # on a large line, the decision with the new stop has no comparisons
    page.set_viewport_size({"width": 390, "height": 800})
    visit(site, page, f"/machine?name=M{count}")
    expect(page.locator("#peers svg")).to_contain_text(f"M{count}: {5 + count % 7} of 1,000")

    low, high = stats.binomtest(90, 1000).proportion_ci()
    # 200 machines make 17 groups of 11 or 12, and M1's has 11.
    for path, sentence in {
        "/machine?name=M1": "M1 has 9% defective",
        "/decisions/2": f"M1, with 9% defective, is clearly worse than {min(count, 11) - 1} other",
    }.items():
        page.goto(site.url + path)
        expect(page.locator("#peers p").first).to_contain_text(sentence)
        expect(page.locator("#peers svg")).to_contain_text(
            f"M1: 90 of 1,000, {100 * low:.3g}% to {100 * high:.3g}%"
        )
        assert page.locator("#peers svg").bounding_box()["height"] < 300
        assert not any(size < 12 or spoilt for _, size, spoilt in page.evaluate(TEXTS))
        expect(page.locator("#peers table")).to_be_hidden()
        page.locator("#peers summary").press("Enter")
        expect(page.locator("#peers table")).to_be_visible()


def test_readings_are_charted_for_one_part_at_a_time_on_the_page_and_in_the_api(plant, page):
    with serve(plant, LINE + GAUGE + WEB) as site:
        gauge(site, part="A", bores=np.add(BORES, 0.1), end=START - timedelta(hours=1))
        gauge(site, part="B")
        visit(site, page)
        card = page.locator("#readings")
        expect(card).to_contain_text("bore on M1 (part B): 8 readings")
        expect(card).to_contain_text(f"Cp{0.3 / 6 / (0.02 / 1.128):.3f}")
        card.get_by_role("combobox", name="Part").select_option("A")
        card.get_by_role("combobox", name="Subgroups").select_option("cavity")
        card.get_by_role("button").click()
        expect(card).to_contain_text("bore on M1 (part A): 8 readings in 2 subgroups")
        card.get_by_role("combobox").first.select_option("force")
        card.get_by_role("button").click()
        expect(card).to_contain_text("No tolerance is known")

        studies = site.api("viewer").get("/api/v1/capability?machine=m1&reading=bore&upper=9").json()
        assert [(s["part"], round(s["mean"], 6), s["tolerance"]) for s in studies] == [
            ("A", 8.1, [7.9, 9]),
            ("B", 8, [7.9, 9]),
        ]


def test_a_stream_that_is_ok_says_that_another_stops_the_machine_and_leads_to_it(sqlite_plant, page):
    with serve(
        sqlite_plant, '[[monitors]]\nname = "line"\nstandard = { default = "2%", B = "2%" }\n' + WEB
    ) as site:
        site.plant.ingest("machine,part,inspected,defects\nM1,A,100,0\nM1,B,100,40\nM1,B,-1,0\n")
        site.plant.evaluate()
        visit(site, page, "/machine?name=M1&part=A")
        expect(page.locator(".banner")).to_contain_text("The machine is stopped, for M1 (part B)")
        expect(page.locator("#unjudged")).to_contain_text("in rejected rows")
        page.locator("#streams").get_by_role("link", name="M1 (part B)").click()
        expect(page.locator("#rate")).to_contain_text("40 of 100 items")


def test_a_cavity_is_charted_alone_and_compared_with_its_machine(sqlite_plant, page):
    with serve(sqlite_plant, f'{LINE}by = ["cavity"]\n[[sources]]\nlabels = ["cavity"]\n{WEB}') as site:
        site.plant.ingest("machine,cavity,inspected,defects\nM1,1,500,0\nM1,2,500,90\nM2,1,1000,1\n")
        site.plant.evaluate()
        visit(site, page)
        expect(page.locator("#rate")).to_contain_text("90 of 500 items")
        expect(page.locator("#peers")).to_contain_text("M2 has 0.1% defective. Worse than its peers: M2.")
        expect(page.locator("#peers svg")).to_contain_text("M1: 90 of 1,000")
        page.locator("#streams").get_by_role("link", name="M1 (cavity 1)").click()
        expect(page.locator("#rate p")).to_contain_text(re.compile("^0 of 500 items"))


def test_defects_per_unit_get_a_u_chart_with_no_percentages(sqlite_plant, page):
    with serve(
        sqlite_plant, LINE.replace("2%", "3 per unit") + f"[[sources]]\nper_unit = true\n{WEB}"
    ) as site:
        store(site, lots("M1", [2500, 2450, 2550]), lots("M2", [2400]))
        visit(site, page)
        expect(page.locator("#rate")).to_contain_text("7,500 defects on 3,000 units")
        expect(page.locator("#peers")).to_contain_text(
            "M1 has 2.55 defects per unit"
        )  # its window is one lot
        texts = [text for text, _, _ in page.evaluate(TEXTS)]
    assert {"3", "mean 2.5 per unit"} < set(texts)
    assert {text for text in texts if "%" in text} == {"100%", "95% interval"}  # a reason's share


def test_a_machine_that_no_monitor_watches_has_a_page(sqlite_plant, page):
    with serve(sqlite_plant, LINE + 'machines = ["M2"]\n' + WEB) as site:
        store(site, lots("M1", [3, 4]))
        visit(site, page)
        expect(page.locator(".banner")).to_contain_text("No monitor watches it")
        expect(page.locator("#rate")).to_contain_text("7 of 2,000 items")
        assert "`" not in page.content()


def test_an_engineer_pauses_resumes_renames_and_retires_a_machine_and_brings_it_back(any_site, page):
    site = any_site
    store(site, lots("M1", [3, 4]))
    visit(site, page, role="operator")
    expect(page.locator("form[action^='/machine/']")).to_have_count(0)
    visit(site, page, role="engineer")

    def step(name, **typed):
        form = page.locator(f"#{name}")
        if form.get_attribute("open") is None:
            form.locator("summary").press("Enter")
        for field, value in typed.items():
            form.locator(f"[name={field}]").fill(value)
        with page.expect_navigation():
            form.get_by_role("button").press("Enter")
        return machines.everything(site.plant.app)[0]

    assert step("pause", until="soon", reason="new mould").paused_until is None
    expect(page.locator("#pause [name=reason]")).to_have_value("new mould")
    assert step("pause", until="2h").paused_until == START + timedelta(hours=2)
    assert step("resume", reason="done early").paused_until is None
    assert step("rename", to="Press <1>", reason="new sign").former_names == ["M1"]
    expect(page.locator("#limit svg")).not_to_contain_text("No lower limit")
    assert step("retire", reason="sold").retired
    expect(page.locator(".banner .heading")).to_contain_text("Press <1> Retired")
    expect(page.locator("#rate")).to_contain_text("7 of 2,000 items")
    assert not step("resume", reason="bought back").retired


def test_the_api_changes_a_machine_whatever_its_name_and_will_not_retire_a_stopped_one(site):
    site.stop("A/1")
    api, why = site.api("engineer"), {"reason": "planned"}

    assert api.post("/api/v1/machines/A/1/retire", json=why).status_code == 409
    assert api.post("/api/v1/machines/A/2/resume", json=why).status_code == 404
    assert api.post("/api/v1/machines/A/1/pause", json=why | {"until": "1h"}).json()["paused_until"]
    renamed = api.post("/api/v1/machines/A/1/rename", json=why | {"to": "B"}).json()
    assert (renamed["machine"], renamed["may_run"]) == ("B", False)
    assert api.get("/api/v1/machines").json() == [renamed]
