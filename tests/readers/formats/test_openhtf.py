import base64
import gzip
import json
import random

import pytest

from sqc.readers import limits
from tests.readers.samples import utc
from tests.readers.trade_files import openhtf, phase

FAILING = openhtf("SN2", "FAIL", phase("boot"), phase("rail", "FAIL", v1=3.3, v2=3.5), indent=1)


def test_a_record_is_an_item(read):
    found = read(FAILING)
    (row,) = found.rows
    assert (row.machine, row.part, row.serial, row.defects, row.reason) == ("bench", "board", "SN2", 1, "v2")
    assert row.at == utc("2026-03-02 06:00:00.250")
    assert found.tolerances == {"v1": (3.2, 3.4), "v2": (3.2, 3.4)}
    assert found.kept("readings") == [{"v1": 3.3, "v2": 3.5}]


@pytest.mark.parametrize("form", ["{}\n{}\n", "[{},\n{}]", "\ufeff{}\r\n{}"])
def test_a_file_may_hold_several_records(read, form):
    text = form.format(openhtf(), openhtf("SN2", "FAIL", phase("boot", "FAIL")))
    for content in (text, gzip.compress(text.encode()), text.lstrip("\ufeff").encode("utf-16")):
        assert [(r.line, r.defects, r.reason) for r in read(content).rows] == [(1, 0, None), (2, 1, "boot")]


@pytest.mark.parametrize("outcome", ["ERROR", "TIMEOUT", "ABORTED"])
def test_an_unfinished_run_is_excluded_unless_the_item_had_failed(read, outcome):
    unfinished = openhtf("SN1", outcome, phase("a", v=3.3), phase("b", "ERROR", w=None))
    found = read(unfinished)
    assert (found.rows, found.excluded, found.problems) == ([], 1, [])
    failed = openhtf("SN1", outcome, phase("a", "FAIL", v=9), phase("b", "ERROR"))
    assert read(failed).column("reason") == ["v"]
    repeated = openhtf("SN1", outcome, phase("a", "FAIL", v=9), phase("a", v=3.3), phase("b", "ERROR"))
    assert read(repeated).excluded == 1
    assert read(unfinished, defective_values=["FAIL", outcome]).column("reason") == [outcome]


def test_items_without_an_id_are_no_retests_of_each_other(read):
    assert read(openhtf("UNKNOWN_DUT") + "\n" + openhtf(None)).column("serial") == [None, None]


def test_a_broken_or_unfinished_record_in_a_log_is_rejected(read):
    found = read("\n".join([openhtf(), openhtf()[:50], openhtf("SN3", None), "", openhtf("SN4", "FAIL")]))
    assert (found.column("line"), found.rejected) == ([1, 5], [2, 3])


def test_attachments_and_long_logs_may_exceed_the_limit_of_a_document(read, refusal, monkeypatch):
    monkeypatch.setattr(limits, "JSON_DOCUMENT_BYTES", 20_000)
    monkeypatch.setattr("sqc.readers.streams.PIECE_BYTES", 9_000)
    photo = base64.b64encode(random.Random(1).randbytes(50_000)).decode()
    record = openhtf("SN1", "FAIL", phase() | {"attachments": {"photo": {"data": photo}}})
    assert read(record).counts == {"bench": (1, 1)}
    log = "".join(openhtf(f"Größe {n}").replace("\\u00f6\\u00df", "öß") + "\n" for n in range(500))
    found = read(log)
    assert [(row.line, row.serial) for row in found.rows] == [(n + 1, f"Größe {n}") for n in range(500)]
    assert "besides attachments" in refusal(openhtf(log_records=["a b"] * 20_000))


def test_a_record_cut_anywhere_is_refused(refusal):
    for whole in (FAILING, json.dumps(json.loads(FAILING), sort_keys=True)):
        for size in range(150, len(whole), 7):
            assert "cut off" in refusal(whole[:size]), size


def test_settings_still_apply(read):
    assert read(FAILING, machine="EOL").counts == {"EOL": (1, 1)}
    assert read(FAILING, columns={"machine": "metadata.fixture"}).counts == {"F2": (1, 1)}
    assert read(FAILING, labels=["metadata.fixture"]).kept("labels") == [{"metadata.fixture": "F2"}]
    assert read(FAILING, exclude={"dut_id": ["SN2"]}).excluded == 1


def test_a_source_that_names_the_result_column_reads_plain_json(read):
    (row,) = read(FAILING, columns={"result": "outcome"}).rows
    assert (row.defects, row.serial, row.at) == (1, None, None)


def test_other_json_with_such_keys_is_plain_json(read):
    assert read('{"dut_id": 1, "phases": 3, "machine": "M", "result": "NOK"}\n').counts == {"M": (1, 1)}


def test_the_real_records_have_their_first_pass_total(sqlite_plant, shared_data):
    sqlite_plant.clock.advance(days=365)
    files = sorted((shared_data.parent / "cases" / "17-openhtf").iterdir())
    assert sum(sqlite_plant.ingest(file.read_bytes(), file.name).excluded for file in files) == 1
    assert sqlite_plant.counts() == {"bench-1": (2, 5)}
