"""The pages of an incident and of a comparison, and every form whose login runs out, in real Chromium."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

from playwright.sync_api import expect
from scipy import stats

from sqc.service.accounts import users
from sqc.service.alerts import incidents
from sqc.service.audit import records
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.web.site import BAD, GOOD, PASSWORD, WEB, serve


def visit(site, page, path="/alerts/1"):
    page.goto(site.url + users.one_time_link(site.plant.app, "engineer"))
    page.goto(site.url + path)


def events(site):
    return [step.event for step in incidents.show(site.plant.app, 1).steps[1:]]


def release_form(page):
    page.get_by_label("What was wrong").fill("new punch")
    page.get_by_label("Password").fill(PASSWORD)
    return page.get_by_role("button", name="Release")


def test_a_concession_does_not_say_may_run_while_a_second_stop_holds(sqlite_plant, page):
    with serve(sqlite_plant, LINE + LINE.replace("line", "other") + WEB) as site:
        plant = site.plant
        plant.evaluate("other")
        site.stop()
        plant.evaluate("other")
        incidents.concede(plant.app, 1, ENGINEER, "100 weeks")
        visit(site, page)
        banner = page.locator(".banner")
        expect(banner).to_contain_text("may not run: it is also stopped by alert 2")
        assert "may run" not in banner.inner_text() + plant.sqc("status").stdout
        lines = plant.json("status")["machines"]
        assert sorted((m["alert"], m["may_run"], m["held_by"]) for m in lines) == [
            (1, False, [2]),
            (2, False, []),
        ]

        incidents.concede(plant.app, 2, ENGINEER, "07:00")
        page.reload()
        expect(banner).to_contain_text("It may run by concession until 2026-03-02 07:00:00")
        incidents.revoke(plant.app, 2, ENGINEER)
        release_form(page).click()
        expect(banner).to_contain_text("still stopped by alert 2")


def test_each_figure_has_its_span_and_a_released_stop_does_not_hold(site, page):
    plant = site.plant
    rows = item_rows("M1", [0] * 970 + BAD, START).replace("NOK\n", "NOK,burr\n").replace(",OK\n", ",OK,\n")
    plant.clock.advance(seconds=1000)
    plant.ingest("machine,time,result,reason\n" + rows)
    (stretch,) = (machine.stretch for machine in plant.evaluate().machines)
    evidence = f"{stretch.defects} of {stretch.inspected}"
    assert stretch.defects < 30 and "They count all the parts to hold" in plant.alerts()[0].text

    visit(site, page)
    expect(page.locator(".banner .figures div").first).to_contain_text(f"Evidence, at 06:16{evidence}")
    expect(page.locator("main")).to_contain_text("with 30 defects. Reasons in all these parts: burr (30).")
    page.get_by_role("link", name="Decision 1").click()
    expect(page.locator(".counted")).to_have_text(
        [f"{evidence} (100%) at 06:16", "30 of 1,000 (3%) 06:00 to 06:16"]
    )
    row = plant.sqc("status").stdout.splitlines()[1].split()
    assert row[2:6] == ["stop", str(stretch.defects), str(stretch.inspected), "evidence,"]

    incidents.release(plant.app, 1, ENGINEER, "new punch")
    page.goto(site.url + "/alerts/1")
    for said in page.locator("main").inner_text(), plant.sqc("alerts", "show", 1).stdout:
        assert "were to be held" in said
        assert not any(words in said for words in ("holds", "Hold parts", "may not run"))


def test_held_parts_are_counted_in_full_with_every_lot_of_their_first_day(any_site, page):
    plant = any_site.plant
    days = [("2026-03-01", "A", 0), ("2026-03-02", "B", 0), ("2026-03-02", "C", 0), ("2026-03-02", "D", 300)]
    plant.ingest(
        "machine,date,lot,inspected,defects\n" + "".join(f"M1,{d},{n},1000,{x}\n" for d, n, x in days)
    )
    plant.evaluate()
    plant.clock.advance(hours=2)
    plant.ingest("lot," + HEADER + item_rows("d,M1", [0] * 5001, START))
    visit(any_site, page)

    expect(page.locator("main")).to_contain_text("8,001 items")
    expect(page.get_by_text("Lots:")).to_have_text("Lots: B, C, D.")
    assert sum(item.inspected for item in incidents.parts(plant.app, 1)) == 8001


def test_a_double_click_is_one_step_and_a_concession_takes_plain_times(site, page):
    site.stop()
    visit(site, page)
    for typed, until in ("22:00", "22:00:00"), ("2 hours", "08:00:30"):
        page.get_by_text("Concede: let it run").click()
        page.get_by_label("For how long").fill(typed)
        page.get_by_role("button", name="Concede").dblclick()
        expect(page.locator(".banner")).to_contain_text(f"by concession until 2026-03-02 {until}")
    page.get_by_role("button", name="Revoke").dblclick()
    expect(page.locator(".banner")).to_contain_text("may not run")
    release_form(page).dblclick()
    expect(page.locator(".banner")).to_contain_text("Released at")

    expect(page.get_by_role("alert")).to_have_count(0)
    assert events(site) == ["conceded", "conceded", "reopened", "released"]


def test_a_form_that_arrives_twice_at_once_is_one_step(any_site):
    any_site.stop()
    person = any_site.person("engineer")
    form = {"csrf": person.csrf, "password": PASSWORD, "reason": "x", "until": "2h", "text": "x"}
    for step in ("ack", "concede", "revoke", "release", "restart", "note"):
        any_site.plant.clock.advance(seconds=5)
        given = form | {"restart_at": "now" * (step == "restart")}
        with ThreadPoolExecutor(2) as pool:
            sent = [pool.submit(person.post, f"/alerts/1/{step}", data=given) for _ in range(2)]
        assert [answer.result().status_code for answer in sent] == [303, 303], step

    assert events(any_site) == ["acknowledged", "conceded", "reopened", "released", "corrected"]
    assert len(incidents.show(any_site.plant.app, 1).notes) == 1
    assert person.post("/alerts/1/release", data=form | {"reason": "another"}).status_code == 409


def log_in_again(page, password=PASSWORD):
    page.get_by_role("dialog").get_by_label("Password").fill(password)
    page.keyboard.press("Enter")


def test_a_login_that_runs_out_loses_neither_a_note_nor_an_upload(site, page):
    plant = site.plant
    site.stop()
    visit(site, page)
    page.get_by_text("Add a note").click()
    page.get_by_label("Remarks").fill("the punch was worn")
    page.get_by_label("Scrapped").fill("28")
    plant.clock.advance(hours=13)
    page.get_by_role("button", name="Save the note").click()
    page.get_by_role("button", name="Cancel").click()
    expect(page.get_by_role("alert")).to_contain_text("nothing was sent or stored")
    page.get_by_role("button", name="Save the note").click()
    log_in_again(page, "a wrong one")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("wrong")
    log_in_again(page)
    expect(page.locator("#notes blockquote")).to_have_text("the punch was worn")
    expect(page.locator("#notes")).to_contain_text("account for 28 items, and 30 are to be held")

    page.goto(site.url + "/imports")
    page.locator("input[type=file]").set_input_files(plant.write(HEADER + item_rows("M2", GOOD, START)))
    plant.clock.advance(hours=13)
    page.get_by_role("button", name="Upload").click()
    log_in_again(page)
    page.wait_for_url("**/imports/2")
    assert records.one_import(plant.app, 2).added == 200


def test_a_form_keeps_its_text_while_the_server_is_away_and_after_a_login_in_another_tab(site, page):
    site.stop()
    visit(site, page)
    page.get_by_label("Note (optional)").fill("on my way")
    page.context.set_offline(True)
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.get_by_role("alert")).to_contain_text("nothing was sent or stored")
    page.context.set_offline(False)
    visit(site, page.context.new_page())
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".history blockquote")).to_have_text("on my way")


def test_without_the_script_the_login_page_says_that_nothing_was_stored(site):
    site.stop()
    person = site.person("operator")
    site.plant.clock.advance(hours=13)
    answer = person.post("/alerts/1/note", data={"csrf": person.csrf, "text": "x"}, follow_redirects=True)
    assert "was not stored" in answer.text and 'value="/alerts/1"' in answer.text


def test_a_released_incident_shows_the_fix_and_leads_to_a_comparison_on_a_phone(site, page):
    site.stop()
    site.plant.clock.advance(minutes=1)
    incidents.release(site.plant.app, 1, ENGINEER, "new punch")
    page.set_viewport_size({"width": 390, "height": 740})
    visit(site, page)
    expect(page.locator("#fix .tag")).to_have_text("Too early to tell")
    for verdict in ("Better, but not proved", "The fix worked"):
        site.plant.make("M1", [0] * 100)
        page.reload()
        expect(page.locator("#fix .tag")).to_have_text(verdict)
        assert page.evaluate("document.documentElement.scrollWidth") == 390
    site.plant.make("M2", BAD)

    page.get_by_role("link", name="Compare another period").click()
    expect(page.locator("main")).to_contain_text("The rate is lower than before.")
    page.get_by_label("Before and after").fill("soon")
    page.get_by_role("button", name="Compare").click()
    expect(page.get_by_role("alert")).to_contain_text("not a time")
    expect(page.get_by_label("Before and after")).to_have_value("soon")
    page.get_by_label("Before and after").fill("")
    page.get_by_label("Machine").select_option("")
    page.get_by_role("button", name="Compare").click()
    expect(page.locator("td.defective")).to_have_text("M1")
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    api = site.api("viewer")
    split = api.get(f"/api/v1/compare?machine=M1&split={(START + timedelta(minutes=1)).isoformat()}").json()
    assert (split["before"]["defects"], split["after"]["inspected"]) == (30, 200)
    assert api.get("/api/v1/alerts/1").json()["fix"]["verdict"] == "worked"


def test_a_held_row_and_the_figures_of_its_machine_lead_to_their_lines(any_site, page):
    any_site.plant.make("M2", GOOD)
    any_site.plant.make("M1", [0] * 970 + BAD, name="shift.csv")
    (stretch,) = (one.stretch for one in any_site.plant.evaluate().machines if one.signal)
    visit(any_site, page)
    page.get_by_role("link", name="shift.csv, line 973").click()
    expect(page.locator("tr.marked")).to_contain_text("M1,2026-03-02T06:19:32+00:00,NOK")

    for place, figure, first_line in (
        (0, f"{stretch.defects} of {stretch.inspected}", 972),
        (3, "30 of 1,000", 2),
    ):
        page.goto(any_site.url + "/machine?name=M1")
        page.locator(".banner .figures div").nth(place).get_by_role("link", name=figure).click()
        expect(page.locator("tbody")).to_contain_text(f"line {first_line} to")


def test_a_comparison_has_a_picture_and_names_the_part_of_each_verdict(site, page):
    lots = ("M1", "A", 90), ("M2", "A", 5), ("M1", "B", 5), ("M2", "B", 80)
    rows = "".join(f"{machine},{part},{START},1000,{defects}\n" for machine, part, defects in lots)
    site.plant.ingest("machine,part,time,inspected,defects\n" + rows)
    visit(site, page, "/compare?from=2026-03-01")
    expect(page.locator("td.defective")).to_have_text(["M2 (part A)", "M1 (part B)"])
    low, high = stats.binomtest(95, 2000).proportion_ci()
    expect(page.locator("svg.chart")).to_contain_text(
        f"M1: 95 of 2,000, {100 * low:.3g}% to {100 * high:.3g}%"
    )


def test_no_page_shows_a_backtick_or_a_flag(sqlite_plant, page):
    source = '[[sources]]\nname = "shop"\nexclude = { phase = ["trial"] }\n'
    with serve(sqlite_plant, f'{source}{LINE}longest_concession = "1h"\n{WEB}') as site:

        def expect_plain(path=None, saying=""):
            if path:
                page.goto(site.url + path)
            expect(page.locator("main")).to_contain_text(saying)
            assert not re.findall(r".*(?:`|\s--[a-z]).*", page.content()), path

        visit(site, page, "/why")
        expect_plain()
        rows = item_rows("run,M1", BAD, START) + item_rows("run,M2", GOOD, START)
        sqlite_plant.clock.advance(hours=1)
        sqlite_plant.ingest("phase," + HEADER + rows)
        sqlite_plant.evaluate()
        sqlite_plant.ingest(
            "phase," + HEADER + item_rows("trial,M2", BAD * 10, START + timedelta(minutes=30))
        )
        sqlite_plant.evaluate()
        for path in "/", "/alerts/2", "/machine?name=M2", "/decisions/2", "/decisions/2/lines?of=M2":
            expect_plain(path, "left out by exclude")
        expect_plain("/summary")
        expect_plain("/compare?from=2027-01-01", "Widen the period")
        page.goto(site.url + "/alerts/1")
        page.get_by_text("Concede: let it run").click()
        page.get_by_label("For how long").fill("for 2 hours")
        page.get_by_label("Why").fill("an urgent order")
        page.get_by_role("button", name="Concede").click()
        expect_plain(saying="longest_concession")


def test_an_alert_leads_with_its_cause_and_never_says_that_a_stopped_machine_may_run(site, page):
    site.plant.make("M1", GOOD)
    site.plant.evaluate()
    site.plant.ingest(HEADER + item_rows("M1", BAD, site.plant.clock.now).replace("NOK", "??"))
    site.plant.evaluate()
    site.stop()
    visit(site, page)
    expect(page.locator(".banner p")).to_contain_text(["While it was open", "30 items in rejected rows"])
    expect(page.locator("main")).not_to_contain_text("may run")
