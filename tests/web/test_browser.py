"""The pages in real Chromium."""

from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from sqc.service.accounts import users
from sqc.service.alerts import incidents
from tests.plant import HEADER, LINE, START, item_rows
from tests.web.site import GOOD, PASSWORD, WEB, serve

GREEN = "rgb(20, 104, 61)"


def green_board(site, page):
    """It refreshes ten times as often as a real one."""
    page.add_init_script(
        "{ const real = setTimeout; setTimeout = (f, ms) => real(f, ms === 2000 ? 200 : ms); }"
    )
    site.plant.make("M1", GOOD)
    site.plant.evaluate()
    page.goto(site.url + users.one_time_link(site.plant.app, "viewer"))
    expect(page.locator(".tile")).to_have_css("background-color", GREEN)


def expect_no_green(page, words):
    expect(page.get_by_role("alert")).to_contain_text(words, use_inner_text=True)
    expect(page.locator(".tile")).not_to_have_css("background-color", GREEN)
    assert "OK" not in page.locator("main").inner_text()


def test_an_engineer_sees_a_stop_appear_acknowledges_it_releases_it_and_downloads_a_report(site, page):
    site.plant.make("Press 1", GOOD)
    site.plant.make("Press 2", GOOD)
    site.plant.evaluate()
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(site.url)
    page.get_by_label("Name").fill("Engineer")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Log in").click()
    expect(page.get_by_role("heading", name="All machines OK")).to_be_visible()

    page.evaluate("window.neverReloaded = true")
    number = site.stop("Press 2")
    expect(page.get_by_role("heading", name="Stop Press 2")).to_be_visible()
    assert page.evaluate("window.neverReloaded")

    page.locator(".tile").first.click()
    page.get_by_role("button", name="Acknowledge").click()
    expect(page.locator(".history")).to_contain_text("Acknowledged by engineer")
    page.get_by_label("What was wrong").fill("Replaced the worn punch")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Release").click()
    expect(page.locator(".history")).to_contain_text("Released by engineer")
    steps = incidents.show(site.plant.app, number).steps
    assert [(step.event, step.via) for step in steps[1:]] == [("acknowledged", "web"), ("released", "web")]

    with page.expect_download() as download:
        page.get_by_role("link", name="Download report").click()
    assert "Replaced the worn punch" in download.value.path().read_text(encoding="utf-8")
    assert all(url.startswith(site.url) for url in asked)


def test_a_board_whose_server_is_gone_says_so_and_shows_no_green(sqlite_plant, page):
    with ExitStack() as running:
        green_board(running.enter_context(serve(sqlite_plant)), page)
    expect_no_green(page, "Contact lost")


def test_a_board_whose_login_has_run_out_says_so_and_recovers_after_a_new_one(site, page):
    green_board(site, page)
    site.plant.clock.advance(hours=12)
    site.plant.evaluate()
    expect_no_green(page, "Login has run out")
    page.context.new_page().goto(site.url + users.one_time_link(site.plant.app, "viewer"))
    page.bring_to_front()
    expect(page.locator(".tile")).to_have_css("background-color", GREEN)


def test_a_board_whose_script_never_ran_greys_by_itself(site, page):
    page.route("**/board.js", lambda route: route.abort())
    green_board(site, page)
    page.evaluate("document.getAnimations().forEach((animation) => { animation.currentTime = 13000; })")
    expect_no_green(page, "Contact lost")


@pytest.mark.parametrize("machines", [2, 100])
def test_the_board_fits_a_wall_and_no_page_is_wider_than_a_phone(site, page, machines):
    names = [f"Press {n}" for n in range(machines - 1)]
    site.plant.ingest(HEADER + "".join(item_rows(name, [0] * 5, START) for name in names))
    site.stop("W" * 60)
    page.goto(site.url + users.one_time_link(site.plant.app, "engineer"))
    expect(page.locator(".tile")).to_have_count(machines)
    assert page.evaluate("document.documentElement.scrollHeight") == 1080
    page.set_viewport_size({"width": 360, "height": 740})
    for path in (
        "",
        f"machine?name={'W' * 60}",
        "alerts",
        "alerts/1",
        "decisions",
        "decisions/1",
        "imports/1",
    ):
        page.goto(f"{site.url}/{path}")
        assert page.evaluate("document.documentElement.scrollWidth") == 360, path


def test_figures_in_parts_per_million_fit_their_tiles(sqlite_plant, page):
    with serve(sqlite_plant, LINE.replace("2%", "500 ppm") + f'rule = "window"\n{WEB}') as site:
        lots = "".join(f"M{n},2026-03-02 05:01,100000,{3 * n}\n" for n in range(18))
        site.plant.ingest("machine,time,inspected,defects\n" + lots)
        site.plant.evaluate()
        page.goto(site.url + users.one_time_link(site.plant.app, "viewer"))
        expect(page.locator(".tile").last).to_contain_text("510 ppm")
        for width in (1920, 360):
            page.set_viewport_size({"width": width, "height": 1080})
            spills = page.locator(".tile dl").evaluate_all(
                "all => all.map(l => l.scrollWidth - l.clientWidth)"
            )
            assert spills == [0] * 18
