"""Stored JSON keeps its meaning, whatever today's models have for defaults."""

import json
import zlib

import pytest

from sqc.errors import DamagedError
from sqc.model import Inputs, Message, Result, Step
from sqc.service.ingest import reading_rules
from sqc.settings import Monitor, Settings, Source
from sqc.store.ledger import format_0001, stored
from tests.plant import HEADER, LINE, START, item_rows


def within(*models):
    return {found for model in models for found in (model, *within(*stored.nested(model).values()))}


@pytest.mark.parametrize("model", sorted(within(Result, Inputs, Step, Message, Monitor), key=str))
def test_every_field_with_a_default_says_what_its_absence_from_an_old_record_means(model):
    optional = {name for name, field in model.model_fields.items() if not field.is_required()}
    listed = {name for table in (format_0001.ABSENT, stored.ADDED) for name in table.get(model.__name__, ())}
    assert optional <= listed, "add it to ADDED in sqc/store/ledger/stored.py"


def test_a_decision_and_its_settings_are_stored_with_every_default_and_take_none_from_a_model(plant):
    plant.configure(LINE).ingest(HEADER + item_rows("M1", [0, 1], START) + item_rows("M2", [0, 0], START))
    plant.ingest("machine,time,inspected,defects\nM3,2026-03-02T06:00:00Z,500,1\n")
    decision = plant.evaluate()
    with plant.app.db.read() as conn:
        result = json.loads(
            zlib.decompress(conn.exec_driver_sql("SELECT result FROM decisions").scalar_one())
        )
        (monitor,) = json.loads(conn.exec_driver_sql("SELECT body FROM settings").scalar_one())["monitors"]

    assert monitor.keys() == Monitor.model_fields.keys()
    assert len(result["comparisons"]) == 3
    assert result == decision.model_dump(mode="json", include=set(Result.model_fields), exclude_unset=True)


def test_the_way_a_file_is_read_is_written_as_the_first_release_wrote_it():
    source = Source(name="cell", header=False, columns={"id": "run"}, quiet_period="1m")
    assert reading_rules(Settings(), source) == '{"columns":{"id":["run"]},"header":false,"timezone":"UTC"}'
    assert reading_rules(Settings(), Source()) == '{"timezone":"UTC"}', "add the new key to ADDED"


def test_a_record_that_cannot_be_read_is_called_damaged():
    with pytest.raises(DamagedError, match="audit verify"):
        stored.read(Inputs, "{}")
