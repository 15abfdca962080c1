"""The first release's decisions, made by tests/fixtures/make_decisions.py, must read the same for ever."""

import json
import lzma
from pathlib import Path

import pytest

from tests.fixtures import answers
from tests.plant import Plant

FIXTURES = Path(answers.__file__).parent
RELEASED = json.loads((FIXTURES / "decisions_0001.json").read_text())
# These stops were released with a restart before the end of their evidence, which the first release accepted.
# It cut their hold lists off at the restart, most of them to nothing. The lists now have the evidence too.
RESTARTED_TOO_EARLY = [7, 11, 15, 19, 27, 32, 39, 44, 55, 59, 63, 67, 71, 75]
VOIDED_DEFECTS = {"15": 2, "63": 1}  # of the evidence, after the stop; a voided row is on no hold list


@pytest.fixture
def released(plant, tmp_path):
    """The released database, upgraded, and on PostgreSQL moved there."""
    (tmp_path / "sqc.db").write_bytes(lzma.decompress((FIXTURES / "decisions_0001.db.xz").read_bytes()))
    address, old = plant.database, Plant(tmp_path)
    assert old.json("db", "upgrade")["before"] == "0001"
    if address != old.database:
        old.sqc("db", "move", address)
    return plant.configure("")


def assert_only_the_evidence_was_added(plant, number):
    stop, parts = plant.json("alerts", "show", number), plant.json("alerts", "parts", number)
    restart = stop["steps"][-1]["restart"]["at"]
    earlier = [[part[name] for name in answers.ITEM] for part in parts if part["time"] < restart]
    assert answers.digest(earlier) == RELEASED["hold_lists"][number]
    seen = plant.json("audit", "show", stop["decision"])["inputs"]["row"]
    assert all(part["row"] <= seen for part in parts if part["time"] >= restart)
    evidence = stop["evidence"]["stretch"] or stop["evidence"]
    assert parts[0]["row"] == stop["evidence"]["containment"]["first_row"]
    assert sum(part["defects"] for part in parts) >= evidence["defects"] - VOIDED_DEFECTS.get(number, 0)


def test_the_released_decisions_verify_replay_and_name_the_same_rows(released):
    assert released.json("audit", "verify", "--head", RELEASED["head"])["ok"]
    replayed = released.json("audit", "replay")
    assert (replayed["replayed"], replayed["mismatches"]) == (RELEASED["decisions"], [])
    changed = [
        n for n, printed in RELEASED["hold_lists"].items() if answers.hold_list(released, n) != printed
    ]
    assert list(map(int, changed)) == RESTARTED_TOO_EARLY
    for number in changed:
        assert_only_the_evidence_was_added(released, number)
    assert {n: answers.origins(released, n) for n in RELEASED["origins"]} == RELEASED["origins"]
