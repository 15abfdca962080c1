"""Uploading, correcting and typing in rows, in real Chromium."""

import io
from datetime import timedelta

import openpyxl
import pytest
from playwright.sync_api import expect

import sqc
from sqc.service.accounts import users
from sqc.service.audit import records
from tests.plant import HEADER, LINE, START, item_rows
from tests.web.site import PASSWORD, WEB, serve

PHONE = {"width": 390, "height": 740}
EARLIER = START - timedelta(minutes=10)
LOTS = "machine,time,inspected,defects\nM1,2026-03-02 05:40,500,60\nM1,2026-03-02 05:50,500,4\n"
ITEMS = HEADER + item_rows("M1", [0, 1, 0, 0, 1, 0], EARLIER)


def visit(site, page, path, role="engineer"):
    page.goto(site.url + users.one_time_link(site.plant.app, role))
    page.goto(site.url + path)


def choose(page, name, content):
    data = content if isinstance(content, bytes) else content.encode()
    page.locator("input[type=file]").set_input_files({"name": name, "mimeType": "text/csv", "buffer": data})


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def stored(site):
    return [found.name for found in records.find_imports(site.plant.app)]


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append(line.split(","))
    book.save(out)
    return out.getvalue()


def test_a_preview_stores_nothing_and_leads_to_the_upload_and_its_original(site, page):
    page.set_viewport_size(PHONE)
    visit(site, page, "/imports", "operator")
    content = LOTS + "M1,2026-03-02 05:55,5,9\n"
    choose(page, "früh.csv", content)
    press(page, "Preview")
    outcome = page.locator(".outcome")
    expect(outcome).to_contain_text("Nothing is stored yet")
    expect(outcome.locator(".figures dd")).to_have_text(["2", "0", "0", "1"])
    expect(outcome).to_be_focused()
    assert stored(site) == [] and fits(page)

    press(page, "Store it")
    expect(page.locator(".banner .tag")).to_have_text("Rows rejected")
    expect(page.locator("#lines .fate .tag")).to_have_text(["Stored", "Stored", "Rejected"])
    expect(page.get_by_text("Withdraw the")).to_have_count(0)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the original").click()
    assert (download.value.suggested_filename, download.value.path().read_text()) == ("früh.csv", content)
    assert fits(page)


def test_a_file_is_replaced_by_one_of_another_name(any_site, page):
    plant = any_site.plant
    plant.ingest(LOTS, "shift.csv")
    visit(any_site, page, "/imports/1")
    page.get_by_text("Replace the file").click()
    page.get_by_label("Why it is replaced").fill("6 was typed as 60")
    choose(page, "empty.csv", HEADER)
    press(page, "Preview the replacement")
    expect(page.get_by_role("alert")).to_contain_text("It would be refused")
    choose(page, "shift (2).csv", LOTS.replace(",60", ",6"))
    press(page, "Preview the replacement")
    expect(page.locator(".outcome [data-name=then]")).to_contain_text("6 of 500")
    assert plant.counts() == {"M1": (64, 1000)}

    press(page, "Replace it")
    page.wait_for_url("**/imports/2")
    assert plant.counts() == {"M1": (10, 1000)}
    page.goto(any_site.url + "/imports/1")
    expect(page.locator(".banner .tag")).to_have_text("Replaced")
    for said in ("Replaced by engineer", "2026-03-02 06:00", "6 was typed as 60"):
        expect(page.locator("#history")).to_contain_text(said)
    expect(page.locator("#lines .fate .tag")).to_have_text(["Replaced", "Stored"])
    assert records.verify(plant.app).ok


def test_rows_and_then_the_file_are_withdrawn_and_restored_by_keyboard(any_site, page):
    plant = any_site.plant
    plant.ingest(ITEMS)
    visit(any_site, page, "/imports/1")

    def step_on_rows(button, reason):
        page.get_by_label("Choose line 3").press("Space")
        page.get_by_label("Reason").fill(reason)
        page.get_by_role("button", name=button).press("Enter")
        expect(page.locator("#history blockquote").last).to_have_text(reason)

    def step_on_file(summary, reason):
        page.get_by_text(summary).press("Enter")
        page.keyboard.press("Tab")
        page.keyboard.type(reason)
        page.keyboard.press("Enter")
        expect(page.locator("#history blockquote").last).to_have_text(reason)

    page.get_by_label("Further lines").fill("6-7")
    step_on_rows("Withdraw the chosen", "test pieces")
    expect(page.locator("#lines .gone th")).to_have_text(["3", "6", "7"])
    assert plant.counts() == {"M1": (0, 3)}
    step_on_rows("Restore the chosen", "that one was real")
    assert plant.counts() == {"M1": (1, 4)}
    step_on_file("Withdraw the file", "wrong line")
    expect(page.locator(".banner .tag")).to_have_text("Voided")
    assert plant.counts().get("M1", (0, 0)) == (0, 0)
    step_on_file("Restore the file", "right line after all")
    assert plant.counts() == {"M1": (1, 4)} and records.verify(plant.app).ok


def test_a_mistake_keeps_the_form(site, page):
    site.plant.ingest(ITEMS)
    visit(site, page, "/imports/1")
    page.get_by_label("Choose line 3").check()
    page.get_by_label("Further lines").fill("5 to 6")
    page.get_by_label("Reason").fill("test pieces")
    press(page, "Withdraw the chosen")
    expect(page.get_by_role("alert")).to_contain_text("not a list of numbers")
    expect(page.get_by_role("alert")).to_be_in_viewport()
    expect(page.get_by_label("Choose line 3")).to_be_checked()
    expect(page.get_by_label("Reason")).to_have_value("test pieces")
    page.get_by_label("Further lines").fill("5-6")
    press(page, "Withdraw the chosen")
    expect(page.locator("#lines .gone th")).to_have_text(["3", "5", "6"])

    page.goto(site.url + "/imports")
    page.get_by_text("It corrects a stored file").click()
    page.get_by_label("Why").fill("mistyped")
    page.locator("input[type=file]").set_input_files(site.plant.write(b"x" * (20 << 20)))
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text("1 MB")
    expect(page.get_by_label("Why")).to_have_value("mistyped")


def test_a_replacement_outlives_its_login(site, page):
    site.plant.ingest(LOTS)
    visit(site, page, "/imports/1")
    page.get_by_text("Replace the file").click()
    page.get_by_label("Why it is replaced").fill("mistyped")
    choose(page, "new.csv", LOTS.replace(",60", ",6"))
    for button in ("Preview the replacement", "Replace it"):
        expect(page.get_by_role("button", name=button)).to_be_visible()
        site.plant.clock.advance(hours=13)
        press(page, button)
        page.get_by_role("dialog").get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
    expect(page.locator("#history")).to_contain_text("mistyped")
    assert stored(site) == ["file1.csv", "new.csv"]


def test_a_file_with_only_a_header_is_not_stored_in_green(site, page):
    visit(site, page, "/imports")
    choose(page, "empty.csv", HEADER)
    press(page, "Upload")
    expect(page.locator(".outcome")).to_contain_text("It holds no data row")
    for path in ("/imports", "/imports/1"):
        page.goto(site.url + path)
        expect(page.locator("main .tag")).to_have_text("Nothing added")
        expect(page.locator("main .ok")).to_have_count(0)


@pytest.mark.parametrize("content", ["a,b\n1,2\n", LOTS.replace(",60", ",6")], ids=["refused", "conflict"])
def test_messages_have_no_backticks_and_name_no_flag(site, page, content):
    site.plant.ingest(LOTS, "a.csv")
    visit(site, page, "/imports")
    choose(page, "a.csv", content)
    press(page, "Preview")
    expect(page.locator(".outcome")).to_contain_text("Nothing is stored yet")
    seen = page.locator("main").inner_text()
    site.plant.ingest(content, "a.csv")
    problem = next(iter(records.rejected_rows(site.plant.app, 2)), None)
    assert "`" in (problem.message if problem else records.one_import(site.plant.app, 2).refusal)
    page.goto(site.url + "/imports/2")
    seen += page.locator("main").inner_text()
    assert "`" not in seen and "--" not in seen


@pytest.fixture
def site_of_sheets(sqlite_plant):
    with serve(sqlite_plant, f'[[sources]]\nsheet = "*"\n{LINE}{WEB}') as served:
        yield served


def test_a_workbook_has_rows_on_sheets(site_of_sheets, page):
    site = site_of_sheets
    late = LOTS.replace("05:40", "05:52").replace("05:50", "05:53")
    site.plant.ingest(workbook(Early=LOTS, Late=late + "M1,2026-03-02 05:55,5,9\n"), "lots.xlsx")
    page.set_viewport_size(PHONE)
    visit(site, page, "/imports/1")
    page.get_by_role("link", name="row 4").click()
    expect(page.locator("#lines .marked")).to_contain_text("05:55")
    assert "line" not in page.locator("main").inner_text().lower() and fits(page)
    page.get_by_label("Further rows").fill("2")
    page.get_by_label("Reason").fill("a trial")
    press(page, "Withdraw the chosen")
    expect(page.locator("#lines .gone")).to_contain_text("05:52")
    assert sqc.read_rows(site.plant.config)["defects"].to_pylist() == [60, 4, 4]


def test_a_line_of_a_long_file_is_reached_and_marked(site, page):
    site.plant.make("M1", [0] * 300)
    visit(site, page, "/imports/1", "viewer")
    page.get_by_label("Go to line").fill("201")
    page.keyboard.press("Enter")
    expect(page.locator("#lines .marked")).to_contain_text("▸201")
    expect(page.locator("#lines .marked")).to_contain_text("06:03:20")
    expect(page.locator("#lines .marked")).to_be_in_viewport()
    page.get_by_role("link", name="Later lines").click()
    expect(page.locator("#lines tbody th").first).to_have_text("248")


def test_two_equal_samples_are_two_and_a_double_tap_is_one(any_site, page):
    plant = any_site.plant
    plant.ingest(LOTS)
    page.set_viewport_size(PHONE)
    visit(any_site, page, "/imports", "operator")
    page.get_by_role("link", name="Type in a sample").click()
    page.get_by_label("Machine").fill("m1")
    page.get_by_label("Inspected").fill("20")
    for number in (2, 3):
        page.get_by_label("Defective").fill("1")
        page.get_by_role("button", name="Store the sample").dblclick()
        expect(page.get_by_role("status")).to_contain_text(f"See import {number}")
    assert plant.counts() == {"M1": (66, 1040)} and fits(page) and records.verify(plant.app).ok


def test_a_mistake_in_a_sample_keeps_it_and_a_new_machine_is_confirmed(site, page):
    site.plant.ingest(LOTS)
    visit(site, page, "/sample", "operator")
    for label, text in {"Machine": "M11", "Inspected": "20", "Defective": "21", "Reason": "burr"}.items():
        page.get_by_label(label).fill(text)
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text('no machine "M11"')
    page.get_by_label("The names are right").check()
    press(page, "Store the sample")
    expect(page.get_by_role("alert")).to_contain_text("more than the 20 inspected")
    expect(page.get_by_label("Defective")).to_be_focused()
    expect(page.get_by_label("Reason")).to_have_value("burr")
    page.get_by_label("Defective").fill("2")
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_contain_text("M11: 2 defects in 20 inspected")
