"""A damaged file is the user's to mend. A bug of ours is never reported as one."""

import gzip
import io
import json
import random
from zoneinfo import ZoneInfo

import pyarrow as pa
import pytest
from pyarrow import parquet

from sqc import readers
from sqc.errors import InputError
from sqc.settings.source import Source
from tests.readers.samples import NOW, xlsx

ROWS = [{"machine": f"M{n % 3}", "result": "OK" if n % 7 else "NOK"} for n in range(40)]


def as_parquet(table):
    file = io.BytesIO()
    parquet.write_table(table, file)
    return file.getvalue()


TEXT = ("machine,result\n" + "".join("{machine},{result}\n".format(**row) for row in ROWS)).encode()
FILES = {
    "text": TEXT,
    "gzip": gzip.compress(TEXT, mtime=0),
    "utf-16": TEXT.decode().encode("utf-16"),
    "json lines": "".join(json.dumps(row) + "\n" for row in ROWS).encode(),
    "json": json.dumps(ROWS, indent=1).encode(),
    "parquet": as_parquet(pa.Table.from_pylist(ROWS)),
    "workbook": xlsx(Data=[["machine", "result"], *(list(row.values()) for row in ROWS)]),
}


@pytest.mark.parametrize("bug", [TypeError, ValueError, KeyError])
@pytest.mark.parametrize(
    ("kind", "function"),
    [
        ("text", "values.results.result_word"),
        ("text", "formats.delimited.find_structure"),
        ("utf-16", "streams.is_packed"),
        ("json lines", "formats.jsonlines.as_text"),
        ("json", "formats.jsonlines.cell_text"),
        ("parquet", "formats.parquet.as_text"),
        ("workbook", "formats.workbook._wanted"),
        ("workbook", "formats.workbook.cell_text"),
    ],
)
def test_a_bug_in_a_reader_is_not_blamed_on_the_file(read, write, monkeypatch, kind, function, bug):
    def broken(*_):
        raise bug("our mistake")

    monkeypatch.setattr(f"sqc.readers.{function}", broken)
    with pytest.raises(bug, match="our mistake"):
        read(FILES[kind])
    with pytest.raises(bug, match="our mistake"):
        readers.describe(write(FILES[kind]), "a", Source(), zone=ZoneInfo("UTC"), now=NOW)


@pytest.mark.parametrize("kind", ["gzip", "utf-16", "json", "parquet", "workbook"])
def test_a_cut_off_file_is_refused_as_such(refusal, kind):
    for size in (len(FILES[kind]) // 2 | 1, len(FILES[kind]) - 1):
        assert "cut off" in refusal(FILES[kind][:size])


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_of_any_format_gives_rows_or_a_refusal(read, kind):
    rng, noticed = random.Random(1), 0
    for _ in range(10 if kind == "workbook" else 60):
        content = bytearray(FILES[kind])
        place = rng.randrange(len(content))
        content[place : place + 4] = rng.randbytes(4)
        try:
            noticed += bool(read(bytes(content)).problems)
        except InputError as error:
            assert str(error).startswith("shift.csv")
            noticed += 1
    assert noticed


def test_a_file_that_cannot_be_opened_is_refused(refusal, tmp_path):
    assert "it cannot be read: No such file" in refusal(tmp_path / "gone.csv")


def test_a_sample_is_described_although_a_suggestion_contradicts_its_settings(write):
    source = Source(columns={"inspected": "size"})
    sample = write("machine,size,x\nM1,5,OK\nM1,5,NOK\n")
    found = readers.describe(sample, "a", source, zone=ZoneInfo("UTC"), now=NOW)
    assert [question.setting for question in found.questions] == ["columns.result"]


def test_an_encoding_that_cannot_decode_files_is_refused(refusal):
    assert "Correct `encoding`" in refusal("", encoding="idna")
