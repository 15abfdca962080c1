"""Imitations of what Windows does differently."""

import asyncio
import mimetypes
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import httpx
import psutil
import pytest

from sqc.service.audit.report import whole_file
from sqc.service.runtime.worker import Worker
from sqc.web import server, serving
from tests.plant import HEADER, LINE, START, item_rows
from tests.service.ingest.test_inbox import SOURCE, Watcher

WEB = LINE + '[web]\nlisten = "127.0.0.1:0"\n'


def test_a_log_is_read_although_its_folder_goes_on_listing_its_first_size(sqlite_plant, monkeypatch):
    watcher, scandir, first_seen = Watcher(sqlite_plant.configure(SOURCE + LINE)), os.scandir, {}

    def as_first_listed(entry):
        stale = mock.Mock(wraps=entry, path=entry.path, stat=lambda: first_seen[entry.path])
        stale.name = entry.name
        first_seen.setdefault(entry.path, entry.stat())
        return stale

    @contextmanager
    def listing(folder):
        with scandir(folder) as entries:
            yield map(as_first_listed, entries) if folder == str(watcher.inbox.folder) else entries

    monkeypatch.setattr(os, "scandir", listing)
    header, *rows = (HEADER + item_rows("M1", [0, 1], START)).splitlines(keepends=True)
    for text in (header + rows[0], rows[1]):
        watcher.append("log.csv", text)
        watcher.wait()
    assert sqlite_plant.counts() == {"M1": (1, 2)}


def test_the_web_server_has_a_selector_loop_and_its_own_file_types(sqlite_plant, monkeypatch):
    monkeypatch.setattr(
        asyncio.get_event_loop_policy(), "new_event_loop", lambda: pytest.fail("the usual loop")
    )
    static = {file.suffix: file.name for file in (Path(server.__file__).parent / "static").iterdir()}
    for ending in static:
        mimetypes.add_type("text/plain", ending)
    with serving(Worker(sqlite_plant.configure(WEB).app)) as url:
        for ending, name in static.items():
            kind = httpx.get(f"{url}/static/{name}", trust_env=False).headers["content-type"]
            assert kind.startswith(
                {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg"}[ending]
            )


def test_a_worker_whose_listener_has_died_is_not_healthy(sqlite_plant, monkeypatch):
    listeners, listen = [], server._listen
    monkeypatch.setattr(server, "_listen", lambda web: listeners.append(listen(web)) or listeners[0])
    worker = Worker(sqlite_plant.configure(WEB).app)
    sqlite_plant.evaluate()
    with serving(worker):
        assert worker.trouble() is None
        listeners[0].close()
        assert worker.trouble() == "the web server has stopped listening"


def test_the_parts_to_hold_keep_their_letters_under_any_code_page(sqlite_plant):
    sqlite_plant.make("Łódź", [1] * 30)
    sqlite_plant.evaluate()
    command = [sys.executable, "-m", "sqc", "--config", sqlite_plant.config, "alerts", "parts", "1"]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True
    )
    assert done.stdout.decode().count("Łódź") == 30


def test_a_failed_reports_draft_is_closed_before_it_is_deleted(tmp_path, monkeypatch):
    unlink = Path.unlink

    def only_if_closed(path, **how):
        if str(path) in [file.path for file in psutil.Process().open_files()]:
            raise PermissionError(13, "The file is being used by another process")
        unlink(path, **how)

    monkeypatch.setattr(Path, "unlink", only_if_closed)
    with pytest.raises(ZeroDivisionError), whole_file(tmp_path / "report.html"):
        raise ZeroDivisionError
    assert list(tmp_path.iterdir()) == []
