"""The first release's decisions, made by tests/fixtures/make_decisions.py, must read the same for ever."""

import json
import lzma
from pathlib import Path

import pytest

from tests.fixtures import answers
from tests.plant import Plant

FIXTURES = Path(answers.__file__).parent
RELEASED = json.loads((FIXTURES / "decisions_0001.json").read_text())


@pytest.fixture
def released(plant, tmp_path):
    """The released database, upgraded, and on PostgreSQL moved there."""
    (tmp_path / "sqc.db").write_bytes(lzma.decompress((FIXTURES / "decisions_0001.db.xz").read_bytes()))
    address, old = plant.database, Plant(tmp_path)
    assert old.json("db", "upgrade")["before"] == "0001"
    if address != old.database:
        old.sqc("db", "move", address)
    return plant.configure("")


def test_the_released_decisions_verify_replay_and_name_the_same_rows(released):
    assert released.json("audit", "verify", "--head", RELEASED["head"])["ok"]
    replayed = released.json("audit", "replay")
    assert (replayed["replayed"], replayed["mismatches"]) == (RELEASED["decisions"], [])
    assert {n: answers.hold_list(released, n) for n in RELEASED["hold_lists"]} == RELEASED["hold_lists"]
    assert {n: answers.origins(released, n) for n in RELEASED["origins"]} == RELEASED["origins"]
