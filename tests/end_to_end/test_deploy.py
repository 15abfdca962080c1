"""What deploy/ takes for granted about sqc."""

import re
import tomllib
from pathlib import Path

import httpx
from packaging.requirements import Requirement

from sqc import settings
from sqc.service.accounts import users
from sqc.service.runtime.worker import Worker
from sqc.web import serving
from tests.plant import ENGINEER, LINE

DEPLOY = Path(__file__).parents[2] / "deploy"


def test_the_settings_load_with_what_the_unit_the_command_and_the_image_provide(monkeypatch):
    for name, host in (("sqc.service", "127.0.0.1"), ("sqc", "127.0.0.1"), ("Dockerfile", "0.0.0.0")):
        monkeypatch.setenv("SQC_LISTEN", re.search(r"SQC_LISTEN=(\S+)", (DEPLOY / name).read_text())[1])
        assert settings.load(DEPLOY / "settings/sqc.toml").web.address == (host, 8080)


def test_every_metric_in_the_alert_rules_is_served(sqlite_plant):
    plant = sqlite_plant.configure(
        LINE
        + '[[channels]]\nname = "andon"\nwebhook = "http://127.0.0.1:1/"\n[web]\nlisten = "127.0.0.1:0"\n'
    )
    plant.make("M1", [0])
    plant.evaluate()
    users.add(plant.app, "prometheus", "viewer", None, ENGINEER)
    token, _ = users.new_token(plant.app, "prometheus", ENGINEER)
    with serving(Worker(plant.app)) as url:
        page = httpx.get(f"{url}/metrics", headers={"authorization": f"Bearer {token}"}, trust_env=False)

    used = set(re.findall(r"sqc_\w+", (DEPLOY / "alerts.yml").read_text()))
    assert used
    assert used <= set(re.findall(r"^sqc_\w+", page.text, re.MULTILINE))


def test_the_image_installs_pinned_versions_that_meet_every_requirement():
    assert "--constraint /src/deploy/constraints.txt" in (DEPLOY / "Dockerfile").read_text()
    assert "!deploy/constraints.txt" in (DEPLOY.parent / ".dockerignore").read_text()
    lines = [
        line for line in (DEPLOY / "constraints.txt").read_text().splitlines() if not line.startswith("#")
    ]
    pins = dict(re.fullmatch(r"([\w.-]+)==([\w.]+)", line).groups() for line in lines)
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    extras = [each for name, own in project["optional-dependencies"].items() if name != "dev" for each in own]
    for needed in map(Requirement, project["dependencies"] + extras):
        assert pins[needed.name] in needed.specifier
