"""Runs `sqc init` in the current folder, and reads what it wrote."""

import json
import tomllib
from pathlib import Path

from click.testing import CliRunner

from sqc.cli import main


def sqc(*words, status=0):
    result = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def init(*words):
    return json.loads(sqc("init", *words, "--json").stdout)


def source():
    return tomllib.loads(Path("sqc.toml").read_text(encoding="utf-8"))["sources"][0]


def totals(written):
    return {m["machine"]: (m["defects"], m["inspected"]) for m in written["sample"]["machines"]}


def to_settle(written):
    return [point["setting"] for point in written["points"] if point["kind"] == "settle"]


def settled(written, *files):
    """The totals once every line marked TO SETTLE is uncommented."""
    lines = Path("sqc.toml").read_text(encoding="utf-8").split("\n")
    for point in written["points"]:
        lines[point["line"] - 1] = lines[point["line"] - 1].removeprefix("# ")
    Path("sqc.toml").write_text("\n".join(lines), encoding="utf-8")
    found = json.loads(sqc("check", *files, "--standard", "2%", "--json").stdout)
    return {m["machine"]: (m["defects"], m["inspected"]) for m in found["machines"]}
