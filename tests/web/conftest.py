import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import lacking
from tests.plant import Plant
from tests.web.site import cheap_hashes, serve

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
expect.set_options(timeout=30_000)


@pytest.fixture(autouse=True)
def _cheap_hashes(monkeypatch):
    cheap_hashes(monkeypatch)


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    made = Plant(tmp_path_factory.mktemp("empty"))
    path = made.app.db.path
    made.close()
    return path


@pytest.fixture
def sqlite_plant(sqlite_plant, empty_database):
    """Copying the tables is quicker than making them for each test."""
    shutil.copy(empty_database, sqlite_plant.folder)
    return sqlite_plant


@pytest.fixture
def site(sqlite_plant):
    with serve(sqlite_plant) as served:
        yield served


@pytest.fixture
def any_site(plant):
    """On each database in turn."""
    with serve(plant) as served:
        yield served


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium")) is None:
        lacking("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_OFFLINE)


@pytest.fixture
def page(browser):
    faults = []
    with browser.new_context(viewport={"width": 1920, "height": 1080}) as context:
        made = context.new_page()
        made.on("pageerror", faults.append)
        made.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        yield made
    assert faults == []
