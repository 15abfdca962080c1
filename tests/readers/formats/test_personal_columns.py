"""The trade formats keep nothing that identifies a person, unless the source names it."""

import pytest

from tests.readers.trade_files import SHAFT, Stdf, openhtf, phase, qdas

FILES = {
    "stdf": Stdf().test(1, 4711, name="badge_no").test(2, 3.3, name="volts").part().end(),
    "qdas": SHAFT.replace(b"length", b"badge_no").replace(b"bore", b"volts")
    + qdas("8.0~0~02.03.2026/05:00:00~0~~0~31|50.0~0"),
    "openhtf": openhtf("SN1", "PASS", phase(volts=3.3, badge_no=3.25), metadata={"operator": "ann"}),
}


@pytest.mark.parametrize("kind", FILES)
def test_an_operator_and_a_badge_are_kept_only_when_asked_for(read, kind):
    found = read(FILES[kind])
    assert list(found.kept("readings")[0]) == ["volts"]
    assert {"ann", "31"}.isdisjoint(value for row in found.kept("labels") for value in row.values())
    assert set(read(FILES[kind], readings=["badge_no"]).kept("readings")[0]) == {"volts", "badge_no"}
