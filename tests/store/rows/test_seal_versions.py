"""A later release seals one more column, and the rows of both releases stay protected."""

import lzma
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sqc.service.ingest.loading import Load
from sqc.store.db import tables as t
from sqc.store.ledger import integrity
from sqc.store.rows import blocks
from tests.plant import LINE, Plant
from tests.service.audit.test_verify import tampering

RELEASED = Path(__file__).parents[2] / "fixtures" / "format_0001.db.xz"


@pytest.fixture
def upgraded(plant, monkeypatch):
    """The released database, and three more rows from a release that stores and seals a `cavity`."""
    (plant.folder / "sqc.db").write_bytes(lzma.decompress(RELEASED.read_bytes()))
    old = Plant(plant.folder)
    old.sqc("db", "upgrade")
    if plant.database != old.database:
        old.sqc("db", "move", plant.database)
    with plant.configure(LINE).app.db.write() as conn:
        conn.exec_driver_sql("ALTER TABLE inspections ADD COLUMN cavity integer")

    def with_cavity(load, batch, without=Load._block):
        block = without(load, batch)
        return replace(block, numbers=block.numbers | {"cavity": np.arange(len(block))})

    last = blocks.SEAL_VERSIONS[-1]
    later = replace(last, prefix="99:", numbers=(*last.numbers, "cavity"))
    monkeypatch.setattr(blocks, "SEAL_VERSIONS", [*blocks.SEAL_VERSIONS, later])
    monkeypatch.setattr(Load, "_block", with_cavity)
    assert plant.make("M1", [0, 1, 0]).added == 3
    return plant


def test_old_and_new_rows_verify_and_a_change_to_either_is_found(upgraded):
    old, new = 5, upgraded.json("audit", "verify")["rows"]
    assert new > 1000
    for row, change in (
        (old, "defects = 7"),
        (old, "cavity = 0"),
        (new, "defects = 7"),
        (new, "cavity = 7"),
        (new, "cavity = NULL"),
    ):
        with tampering(upgraded, t.inspections) as conn:
            conn.exec_driver_sql(f"UPDATE inspections SET {change} WHERE id = {row}")
            assert integrity.verify(conn).problem.message.startswith(f"inspections row {row} ("), change


def test_a_seal_cannot_be_passed_off_as_another_version(upgraded):
    for digest in ("replace(digest, '99:', '')", "'100:' || digest"):
        with tampering(upgraded, t.seals) as conn:
            conn.exec_driver_sql(f"UPDATE seals SET digest = {digest}")
            assert integrity.verify(conn).problem.table == "seals"


def test_a_seal_of_an_unknown_version_asks_for_a_newer_sqc(upgraded, monkeypatch):
    monkeypatch.undo()
    said = upgraded.sqc("audit", "verify", status=1).stderr
    assert "version 99, which this sqc lacks. Install a newer sqc." in said


def test_the_newest_seal_covers_every_column():
    newest = blocks.SEAL_VERSIONS[-1]
    assert {"id", *newest.numbers, *newest.texts} == set(t.inspections.c.keys())
