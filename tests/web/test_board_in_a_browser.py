"""The board, and any page that says that a machine may run, in real Chromium."""

from datetime import timedelta
from itertools import chain

import pytest
from playwright.sync_api import expect

from sqc.service.accounts import users
from sqc.service.alerts import incidents
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.web.site import BAD, GOOD, WEB, serve

BY_PART = '[[monitors]]\nname = "line"\nstandard = { default = "2%", B = "3%" }\n'
PHONE = {"width": 390, "height": 740}


def make(plant, machine, part, results):
    rows = item_rows(f"{part},{machine}", results, plant.clock.now + timedelta(seconds=1))
    plant.clock.advance(seconds=len(results))
    plant.ingest("part," + HEADER + rows)
    for monitor in plant.app.settings.monitors:
        plant.evaluate(monitor.name)


def visit(site, page, path="/", role="viewer"):
    """The pages ask the server twenty times as often as real ones."""
    sooner = "real(f, [2000, 5000].includes(ms) ? ms / 20 : ms)"
    page.add_init_script(f"{{ const real = setTimeout; setTimeout = (f, ms) => {sooner}; }}")
    page.goto(site.url + users.one_time_link(site.plant.app, role))
    page.goto(site.url + path)


def expect_tiles(page, *tiles):
    """Each is a heading and a word."""
    expect(page.locator(".tile :is(h2, .word)")).to_have_text([*chain(*tiles)], use_inner_text=True)


def test_a_machine_has_one_tile_through_changeovers_a_stop_and_its_release(plant, page):
    with serve(plant, BY_PART + WEB) as site:
        for part in "ABC":
            make(plant, "M1", part, GOOD)
        make(plant, "M2", "A", GOOD)
        visit(site, page)
        expect_tiles(page, ("M1 C", "OK"), ("M2 A", "OK"))

        make(plant, "M1", "A", BAD)
        make(plant, "M1", "B", GOOD)
        expect_tiles(page, ("M1 B", "STOP"), ("M2 A", "OK"))
        expect(page.locator(".tile").first).to_contain_text("for part A")

        incidents.release(plant.app, plant.alerts(kind="stop")[0].id, ENGINEER, "mended")
        make(plant, "M1", "D", GOOD)
        expect_tiles(page, ("M1 D", "OK"), ("M2 A", "OK"))
        expect(page.get_by_role("heading", name="All machines OK")).to_be_visible()


def test_finished_parts_do_not_make_a_released_machine_green(sqlite_plant, page):
    with serve(sqlite_plant, BY_PART + WEB) as site:
        make(sqlite_plant, "M1", "B", GOOD)
        make(sqlite_plant, "M1", "A", BAD)
        sqlite_plant.clock.advance(seconds=1)
        incidents.release(sqlite_plant.app, 1, ENGINEER, "mended")
        sqlite_plant.evaluate()
        visit(site, page)
        expect_tiles(page, ("M1 A", "NO DATA"))
        assert site.api("viewer").get("/api/v1/machines/M1").json()["state"] == "no_data"


def test_a_stop_by_one_monitor_shows_on_the_board_of_another(sqlite_plant, page):
    lenient = '[[monitors]]\nname = "lenient"\nstandard = "99%"\n'
    with serve(sqlite_plant, LINE + lenient + WEB) as site:
        make(sqlite_plant, "M1", "A", BAD)
        for path in ("/", "/?monitor=lenient"):
            visit(site, page, path)
            expect_tiles(page, ("M1 A", "STOP"))


def test_a_concession_does_not_show_while_a_second_stop_holds(sqlite_plant, page):
    with serve(sqlite_plant, BY_PART + WEB) as site:
        make(sqlite_plant, "M1", "A", BAD)
        make(sqlite_plant, "M1", "B", BAD)
        first, second = (stop.id for stop in sqlite_plant.alerts(kind="stop"))
        incidents.concede(sqlite_plant.app, first, ENGINEER, "2h")
        visit(site, page)
        expect_tiles(page, ("M1 B", "STOP"))
        expect(page.locator(".tile")).to_contain_text("1 more stop")
        incidents.concede(sqlite_plant.app, second, ENGINEER, "1h")
        expect(page.locator(".tile")).to_contain_text("May run until 07:01")


def many_machines(site, number):
    rows = "".join(item_rows(f"Press {n}", [0] * 5, START) for n in range(number))
    site.plant.ingest(HEADER + rows)
    site.plant.evaluate()


def test_a_stop_is_seen_on_a_phone_that_is_scrolled_down(site, page):
    many_machines(site, 40)
    page.set_viewport_size(PHONE)
    visit(site, page)
    page.evaluate("scrollTo(0, document.body.scrollHeight)")
    site.stop("Press 3")
    expect(page.get_by_role("heading", name="Stop Press 3")).to_be_in_viewport(ratio=1)
    assert page.evaluate("scrollY") > 1000


@pytest.mark.parametrize("size", [PHONE, {"width": 1920, "height": 1080}], ids=["phone", "wall"])
def test_small_tiles_keep_not_acknowledged_and_the_end_of_a_concession(site, page, size):
    rows = "".join(item_rows(f"Press {n}", BAD if n < 16 else [0] * 5, START) for n in range(60))
    site.plant.ingest(HEADER + rows)
    site.plant.evaluate()
    incidents.concede(site.plant.app, site.plant.alerts(kind="stop")[0].id, ENGINEER, "2h")
    page.set_viewport_size(size)
    visit(site, page)
    expect(page.get_by_text("Not acknowledged").locator("visible=true")).to_have_count(15)
    expect(page.get_by_text("May run until 08:00")).to_be_visible()
    spills = page.locator(".urgent").evaluate_all("all => all.map(p => p.scrollWidth - p.clientWidth)")
    assert spills == [0] * 16


@pytest.fixture
def conceded(site):
    incidents.concede(site.plant.app, site.stop(), ENGINEER, "2h")
    return site


def expect_may_run(page, said):
    claims = page.get_by_text("may run").locator("visible=true").filter(has_not_text="not known")
    expect(claims.first).to_be_visible() if said else expect(claims).to_have_count(0)


@pytest.mark.parametrize("path", ["/", "/alerts/1", "/machine?name=M1"])
@pytest.mark.parametrize("ending", ["its time", "revoked", "lost contact"])
def test_a_page_left_open_stops_saying_may_run(conceded, page, path, ending):
    visit(conceded, page, path)
    expect_may_run(page, True)
    if ending == "its time":
        conceded.plant.clock.advance(hours=2, seconds=1)
    elif ending == "revoked":
        incidents.revoke(conceded.plant.app, 1, ENGINEER, None)
    else:
        page.route("**/*", lambda route: route.abort())
    expect_may_run(page, False)


def test_the_end_of_a_concession_keeps_what_is_being_typed(conceded, page):
    visit(conceded, page, "/alerts/1", "engineer")
    page.get_by_label("What was wrong, and what was done").fill("The punch was")
    conceded.plant.clock.advance(hours=2, seconds=1)
    expect(page.get_by_role("alert")).to_contain_text("may not run")
    expect_may_run(page, False)
    expect(page.get_by_label("What was wrong, and what was done")).to_have_value("The punch was")


def test_a_tile_with_two_stops_does_not_give_one_hold_list_for_both(sqlite_plant, page):
    with serve(sqlite_plant, BY_PART + WEB) as site:
        make(sqlite_plant, "M1", "A", BAD)
        visit(site, page)
        expect(page.locator(".tile")).to_contain_text("Hold parts")
        make(sqlite_plant, "M1", "B", BAD)
        expect(page.locator(".tile")).to_contain_text("Each stop has its own parts to hold")
        expect(page.locator(".tile")).not_to_contain_text("Hold parts")


def test_the_keyboard_keeps_its_place_as_the_board_refreshes(site, page):
    site.stop()
    visit(site, page)
    for link in ".headline.heard a", ".tile a":  # both lead to the stop
        page.evaluate(f"(window.before = document.querySelector('{link}')).focus()")
        while page.evaluate("before.isConnected"):
            page.wait_for_timeout(50)
        expect(page.locator(link)).to_be_focused()


def test_a_machine_that_is_not_judged_shows_the_figures_of_its_running_part(sqlite_plant, page):
    with serve(sqlite_plant, BY_PART + WEB) as site:
        make(sqlite_plant, "M1", "A", [1, 1, *GOOD])
        make(sqlite_plant, "M1", "B", GOOD)
        rows = item_rows("B,M1", BAD, sqlite_plant.clock.now).replace("NOK", "??")
        sqlite_plant.ingest("part," + HEADER + rows)
        sqlite_plant.evaluate()
        visit(site, page)
        expect_tiles(page, ("M1 B", "NOT JUDGED"))
        expect(page.locator(".tile dd").nth(1)).to_have_text("0% / 3%")
