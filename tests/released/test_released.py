"""Everything that a release offered still works. surface.py says how the list is made."""

from pathlib import Path

import click
import pytest

from sqc import settings, stats
from sqc.cli import main
from tests.released import surface

RELEASED = surface.load(Path(__file__).with_name("0.1.0.json"))


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("SQC_CONFIG", "SQC_DATABASE"):  # the suite's own guard starts after a module's fixtures
            patch.delenv(name, raising=False)
        return surface.describe(tmp_path_factory.mktemp("released"))


@pytest.mark.parametrize("section", RELEASED)
def test_what_was_released_still_works(current, section):
    assert surface.breaks(RELEASED[section], current[section]) == []


@pytest.mark.parametrize(
    ("section", "model", "needed"),
    [
        ("sources", settings.Source, {}),
        ("monitors", settings.Monitor, {"name": "line", "standard": "2%"}),
        ("channels", settings.Channel, {"name": "andon", "webhook": "http://127.0.0.1/hook"}),
        ("reports", settings.Report, {"name": "weekly", "every": "1w", "folder": "reports"}),
    ],
)
def test_every_released_choice_of_a_setting_is_accepted(section, model, needed):
    keys = RELEASED["settings"][section]
    choices = [(key.split()[0], choice) for key in keys if key.endswith(" choices") for choice in keys[key]]
    assert choices
    for key, choice in choices:
        assert getattr(settings.checked(model, needed | {key: choice}, section), key) in (choice, (choice,))


def test_the_list_holds_the_json_of_every_command_that_prints_some():
    commands = [name for name, flags in RELEASED["commands"].items() if "--json" in flags]
    assert len(commands) == 39
    assert [name for name in commands if not any(e.startswith(name) for e in RELEASED["json"])] == []


@pytest.mark.parametrize(
    ("replacement", "expected"),
    [
        (lambda threshold, confidence=0.95, defects=0, inspected=0, more=1: 0, []),
        (lambda threshold=0.02, confidence=0.95, defects=0, inspected=0: 0, []),
        (lambda threshold, confidence=0.95, defects=0, items=0: 0, ["inspected is gone"]),
        (lambda threshold, confidence=0.95, defects=0, inspected=0, *, by: 0, ["by is new and required"]),
        (
            lambda threshold, confidence=0.9, defects=0, inspected=0: 0,
            ["confidence was #1 = 0.95, and is #1 = 0.9"],
        ),
        (
            lambda threshold, confidence=0.95, inspected=0, defects=0: 0,
            ["defects was #2 = 0, and is #3 = 0", "inspected was #3 = 0, and is #2 = 0"],
        ),
    ],
    ids=["added", "made optional", "renamed", "new and required", "another default", "reordered"],
)
def test_a_function_may_only_be_added_to(monkeypatch, replacement, expected):
    monkeypatch.setattr(replacement, "__module__", "sqc.stats")
    monkeypatch.setattr(stats, "clean_items_needed", replacement)
    name = "sqc.stats.clean_items_needed()"
    found = surface.breaks({name: RELEASED["python"][name]}, dict(surface.python_names()))
    assert found == [f"{name}: {sentence}" for sentence in expected]


def test_a_lost_command_or_choice_is_noticed(monkeypatch):
    context = click.Context(main)
    monkeypatch.delitem(main.get_command(context, "db").commands, "move")
    adjustment = next(p for p in main.get_command(context, "check").params if p.name == "adjustment")
    monkeypatch.setattr(adjustment, "type", click.Choice(["sidak"]))
    assert surface.breaks(RELEASED["commands"], dict(surface.commands(main, "sqc"))) == [
        "sqc check: --adjustment choices was ['sidak', 'bonferroni'], and is ['sidak']",
        "sqc db move is gone",
    ]


def test_a_json_field_that_is_lost_or_changes_type_is_noticed():
    before = surface.json_fields([("status", {"machines": [{"part": "A", "defects": 1}]})])
    after = surface.json_fields([("status", {"machines": [{"defects": "1", "labels": {}}]})])
    assert surface.breaks(before, after) == [
        "status $.machines[]: part is gone",
        "status $.machines[]: defects was number, and is text",
    ]
