"""Follows docs/tutorial.md as a reader would, and holds each command to the output that it shows."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
from click.testing import CliRunner

from sqc.cli import main
from tests.plant import wait_until

DOCS = Path(__file__).parents[2] / "docs"


def steps():
    """Each ("toml", text, []) to add to the settings, and each ("console", command, lines of output)."""
    text = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if kind == "toml":
            yield kind, block, []
            continue
        for step in re.split(r"^\$ ", block, flags=re.M)[1:]:
            command, *shown = step.splitlines()
            yield kind, command, shown


def sqc(arguments):
    if ">" in arguments:
        Path(arguments[-1]).write_text(sqc(arguments[:-2]), encoding="utf-8")
        return ""
    if arguments[0] == "users":  # there is no terminal to ask on
        arguments = [*arguments, "--password-stdin"]
    result = CliRunner().invoke(main, arguments, input="a long password\n", catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_tutorial(sqlite_plant, monkeypatch):
    plant = sqlite_plant
    plant.config.unlink()
    monkeypatch.chdir(plant.folder)
    shutil.copy(DOCS / "press_shop.py", plant.folder)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"

    with ExitStack() as service:
        for kind, step, shown in steps():
            program, *arguments = shlex.split(step)
            if kind == "toml":
                with plant.config.open("a", encoding="utf-8") as settings:
                    settings.write(step.replace("127.0.0.1:8080", address))
                continue
            if step == "sqc run":
                service.enter_context(plant.running())
                continue
            if program == "python":
                output = subprocess.check_output([sys.executable, *arguments], text=True)
                for name in re.findall(r"inbox/(\S+\.csv)", output):
                    wait_until(lambda name=name: name in sqc(["imports", "list"]), 90)
            else:
                output = sqc(arguments)
            for line in shown:
                pattern = ".*".join(map(re.escape, " ".join(line.split()).split("…")))
                assert re.search(pattern, " ".join(output.split())), f"{step} lacks {line!r}:\n{output}"
        assert "password" in httpx.get(f"http://{address}/login", trust_env=False).text

    assert len((plant.folder / "hold.csv").read_text(encoding="utf-8").splitlines()) == 1 + 298
    assert "Clogged gate" in (plant.folder / "month.html").read_text(encoding="utf-8")
    assert "Cavity 3" in (plant.folder / "stop.html").read_text(encoding="utf-8")
