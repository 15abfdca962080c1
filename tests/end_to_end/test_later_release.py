"""A copy of sqc, changed as a later release might change it, on the database of the first release."""

import json
import lzma
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.plant import Plant

CHECKOUT = Path(__file__).parents[2]
NEW_METHOD = """
from sqc.store import selections as _selection

class _OnlyTheLastRow(_selection.Selection):
    def window_rows(self, stream, inputs):
        return super().window_rows(stream, inputs)[-1:]

def _without_advice(monitor, windows, stale_before, advise):
    return method_1.decide(monitor, windows, stale_before, False).model_copy(update={"mood": "new"})

_selection.SELECTIONS[99] = _OnlyTheLastRow
METHODS[99] = Method(_without_advice, selection=99)
"""
EDITS = [
    ("model/decision.py", "    pairs_tested: int\n", '    pairs_tested: int\n    mood: str = "calm"\n'),
    ("model/decision.py", "held: bool = False", "held: bool = True"),
    ("model/decision.py", "worse_than: int = 0", "worse_than: int = 7"),
    ("model/decision.py", "same_period: bool = True", "same_period: bool = False"),
    ("model/decision.py", "lag: int | None = None", "lag: int | None = 3"),
    ("settings/schema.py", "threshold: Rates | None = None", "threshold: Rates | None = 0.5"),
    (
        "settings/schema.py",
        "stale_after: Duration | None = None",
        "stale_after: Duration | None = timedelta(1)",
    ),
]


@pytest.fixture(scope="module")
def later_release(tmp_path_factory):
    """Runs a command of the changed copy for a plant, and gives its JSON."""
    root = tmp_path_factory.mktemp("later")
    for folder in ("sqc", "migrations"):
        shutil.copytree(CHECKOUT / folder, root / folder)
    for name, old, new in EDITS:
        text = (path := root / "sqc" / name).read_text(encoding="utf-8")
        assert old in text
        path.write_text(text.replace(old, new), encoding="utf-8")
    with (root / "sqc/monitoring/methods/__init__.py").open("a", encoding="utf-8") as file:
        file.write(NEW_METHOD)

    def run(plant, *arguments):
        environment = {**os.environ, "PYTHONPATH": str(root)}
        process = plant.spawn(*arguments, "--json", stdout=subprocess.PIPE, env=environment)
        printed = process.communicate(timeout=120)[0]
        assert process.returncode == 0, (printed, plant.log)
        return json.loads(printed)

    return run


def test_old_decisions_read_and_replay_alike_after_a_new_method_field_and_defaults(plant, later_release):
    (folder := plant.folder / "released").mkdir()
    (folder / "sqc.db").write_bytes(
        lzma.decompress((CHECKOUT / "tests/fixtures/format_0001.db.xz").read_bytes())
    )
    released = Plant(folder)
    released.sqc("db", "upgrade")
    released.sqc("db", "backup", folder / "backup.db")
    plant.configure(
        '[[monitors]]\nname = "packing"\nsource = "packing"\nstandard = "1%"\n[[sources]]\nname = "packing"'
    )
    plant.sqc("db", "restore", folder / "backup.db")
    today, shown = plant.json("audit", "list"), plant.json("audit", "show", 7)
    assert len(today) > 10

    assert later_release(plant, "audit", "list") == [{**decision, "mood": "calm"} for decision in today]
    assert later_release(plant, "audit", "show", 7) == {**shown, "mood": "calm"}
    (new,) = later_release(plant, "evaluate")
    assert (new["inputs"]["method"], new["mood"], new["test"]) == (99, "new", None)
    assert later_release(plant, "audit", "replay") == {
        "ok": True,
        "replayed": len(today) + 1,
        "mismatches": [],
    }
    assert later_release(plant, "audit", "verify")["ok"]

    (unknown,) = plant.json("audit", "replay", status=1)["mismatches"]
    assert "method 99, which this sqc lacks" in unknown["differences"][0]
