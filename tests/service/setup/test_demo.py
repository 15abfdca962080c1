import csv
import json
import os
import re
import signal
import subprocess
import sys
import tomllib
from datetime import datetime, timedelta
from itertools import count, pairwise
from pathlib import Path

import httpx
import pytest

from sqc.errors import UsageError
from sqc.service import App
from sqc.service.alerts import incidents
from sqc.service.decisions import status
from sqc.service.runtime.worker import Worker
from sqc.service.setup.demo import live, site
from tests.plant import ENGINEER, Clock, wait_until

SQC = [sys.executable, "-m", "sqc"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A run in a folder whose own settings, and whose environment, would break any other command."""
    folder = tmp_path_factory.mktemp("it's here")
    (folder / "sqc.toml").write_text("not TOML")
    env = os.environ | {"SQC_CONFIG": "missing.toml", "SQC_DATABASE": "sqlite:///other.db"}
    how = {"cwd": folder, "env": env, "capture_output": True, "text": True, "check": True}
    return (
        json.loads(subprocess.run([*SQC, "demo", "--folder", "my demo", "--json"], **how).stdout),
        folder,
        how,
    )


def test_the_bad_machine_alone_is_stopped_and_the_webhook_hears_of_it(demo):
    found, folder, _ = demo
    (stop,), (text,) = found["stops"], found["delivered"]

    assert stop["machine"] == found["fault"]["machine"] == "M4"
    assert text.startswith("STOP M4") and "short shot" in text
    assert f"Where to look: cavity {found['fault']['cavity']} has" in text
    assert [machine["state"] for machine in found["status"]["machines"]] == ["stop", *["ok"] * 5]
    assert not found["status"]["undelivered"] and not found["status"]["monitors"][0]["behind"]
    assert "M4" in (folder / found["report"]).read_text(encoding="utf-8")
    assert sorted(path.name for path in folder.iterdir()) == ["my demo", "sqc.toml"]


def test_the_figures_are_those_of_the_files_and_containment_holds_every_defect_since_the_fault(demo):
    found, folder, _ = demo
    files = list((folder / "my demo/inbox").iterdir())
    rows = [row for file in files for row in csv.DictReader(file.read_text().splitlines())]
    fault = datetime.fromisoformat(found["fault"]["start"])
    hold = datetime.fromisoformat(found["stops"][0]["evidence"]["containment"]["start"])
    made = [(datetime.fromisoformat(row["time"]), row["result"]) for row in rows if row["machine"] == "M4"]

    assert (found["files"], found["items"]) == (len(files), len(rows))
    assert found["parts_to_hold"] == sum(at > hold for at, _ in made)
    assert hold <= min(at for at, result in made if at >= fault and result == "NOK")


def test_the_line_is_bursty_and_only_its_tuning_keeps_the_healthy_presses_running(demo):
    found, folder, _ = demo
    files = sorted((folder / "my demo/inbox").iterdir())
    rows = [row for file in files for row in csv.DictReader(file.read_text().splitlines())]
    healthy = sorted((row for row in rows if row["machine"] != "M4"), key=lambda row: row["id"])
    after_a_defect = [b["result"] for a, b in pairwise(healthy) if a["result"] == "NOK"]
    (monitor,) = tomllib.loads((folder / "my demo/sqc.toml").read_text())["monitors"]

    assert after_a_defect.count("NOK") / len(after_a_defect) > 0.4  # independent items would give 0.01
    assert monitor["allowance"] == found["tuning"]["settings"]["allowance"] > 1
    assert f"Even with {monitor['allowance']} defects set aside" in found["delivered"][0]
    assert found["untuned_false_stops"] and "M4" not in found["untuned_false_stops"]


def test_the_readme_shows_the_message_that_the_demo_sends(demo):
    def untimed(text):
        return re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d", "", text)

    readme = (Path(__file__).parents[3] / "README.md").read_text(encoding="utf-8")
    assert untimed(demo[0]["delivered"][0]) in untimed(readme)


def test_the_next_commands_work_when_pasted(demo):
    found, _, how = demo
    results = [subprocess.run(line, shell=True, **how) for line in found["next"] if "--serve" not in line]

    assert [result.stderr for result in results] == [""] * 6
    assert "Clear:\n- cavity 3 has" in results[1].stdout
    assert "is released" in results[3].stdout


def test_a_second_run_takes_a_new_folder_and_a_folder_in_use_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sqc-demo").mkdir()
    (tmp_path / "sqc-demo/sqc.toml").write_text("mine")
    names = []
    for wanted in (None, None, tmp_path / "x", tmp_path / "x"):
        with site.prepared(wanted, "5m") as place:
            names.append(place.folder.name)

    assert names == ["sqc-demo-2", "sqc-demo-3", "x", "x-2"]
    with pytest.raises(UsageError, match="overwrites nothing"), site.prepared(tmp_path / "sqc-demo", "5m"):
        pass
    assert (tmp_path / "sqc-demo/sqc.toml").read_text() == "mine"


def test_the_live_line_goes_bad_pauses_recovers_and_goes_bad_elsewhere(tmp_path):
    clock = Clock()
    with site.prepared(tmp_path / "demo", live.EVERY) as place, App.open(place.settings, clock) as app:
        worker, operator = Worker(app, count(step=2.0).__next__), live.Operator(app, place.folder / "inbox")

        def after(*steps):
            for seconds in steps:
                clock.advance(seconds=seconds)
                operator.step()
                worker.run_all()
                clock.advance(seconds=2)
                worker.run_all()
            return {machine.machine: machine for machine in status.status(app).machines}

        def stopped(machines):
            return [name for name, machine in machines.items() if machine.state != "ok"]

        assert stopped(after(0)) == []
        first, later = after(26), after(20)
        assert stopped(first) == ["M4"]
        assert later["M4"].newest == first["M4"].newest
        assert later["M1"].newest > first["M1"].newest + timedelta(seconds=20)
        incidents.release(app, later["M4"].alert, ENGINEER, "cleaned")
        assert stopped(after(1, 35)) == []
        assert stopped(after(30)) == ["M2"]


def test_the_served_demo_gives_a_login_that_works_once_and_ends_cleanly(tmp_path):
    words = ["demo", "--serve", "--no-browser", "--listen", "127.0.0.1:0", "--json"]
    with subprocess.Popen([*SQC, *words], cwd=tmp_path, stdout=subprocess.PIPE, text=True) as served:
        try:
            text = ""
            while not text.endswith("}\n"):
                text += served.stdout.readline() or pytest.fail("the demo ended")
            login = json.loads(text)
            with httpx.Client(follow_redirects=True, trust_env=False) as browser:
                browser.get(login["link"])
                wait_until(lambda: "M6" in browser.get(login["url"]).text)
            assert "M6" not in httpx.get(login["link"], follow_redirects=True, trust_env=False).text
            served.send_signal(signal.SIGINT)
            assert served.wait(30) == 0
        finally:
            served.kill()
