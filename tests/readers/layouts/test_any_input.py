"""Any input gives rows or a clear error. For a longer run, set SQC_FUZZ_ROUNDS."""

import os
import random
from zoneinfo import ZoneInfo

import pytest

from sqc import readers
from sqc.errors import InputError
from sqc.readers import limits
from sqc.settings.source import Source
from tests.readers.layouts.samples import FILES
from tests.readers.samples import NOW, gather

ROUNDS = int(os.environ.get("SQC_FUZZ_ROUNDS", "60"))
CELLS = (
    *(
        "",
        " ",
        "0",
        "1",
        "-1",
        "7-",
        "(3)",
        "65535",
        "-32768",
        "4294967295",
        "9" * 18,
        "9" * 40,
        "1.200",
        "1e9",
    ),
    *("x", "X", "Total", "PASS", "FAIL", "Skipped", '"', "\0", "é", "a" * 600, "2026-03-01", "time", "Good"),
)


def damaged(content, chance):
    mark = "," if "," in content else ":"
    rows = [line.split(mark) for line in content.splitlines()]
    for _ in range(chance.randint(1, 6)):
        row, other = chance.choice(rows), chance.choice(rows)
        match chance.randrange(8):
            case 0:
                rows.insert(chance.randint(1, len(rows)), list(row))
            case 1:
                rows[1:] = chance.sample(rows[1:], chance.randint(0, len(rows) - 1))
            case 2:
                column = chance.randrange(len(row))
                rows = [cells[:column] + cells[column + 1 :] or [""] for cells in rows]
            case 3:
                row[chance.randrange(len(row))] = chance.choice(other)
            case _:
                row[chance.randrange(len(row))] = chance.choice(CELLS)
    data = "".join(mark.join(row) + "\n" for row in rows).encode()
    return data[: chance.randrange(len(data))] if chance.random() < 0.1 else data


@pytest.mark.parametrize("layout", FILES)
def test_a_damaged_file_gives_sound_rows_or_a_clear_error(write, layout):
    chance, read = random.Random(layout), 0
    for _ in range(ROUNDS):
        data = damaged(FILES[layout if chance.random() < 0.9 else chance.choice(list(FILES))][0], chance)
        source = Source(layout=layout if chance.random() < 0.8 else None)
        reading = readers.read(
            write(data), "f.csv", source, zone=ZoneInfo("UTC"), now=NOW, fallback_machine="M"
        )
        try:
            found = gather(reading)
        except InputError as error:
            assert str(error).startswith("f.csv"), data
            continue
        read += 1
        assert all(0 <= r.defects <= r.inspected <= limits.COUNT and r.inspected for r in found.rows), data
        lines = data.count(b"\n") + 1
        assert len(set(found.rejected)) == len(found.rejected), data
        assert all(1 <= line <= lines for line in found.rejected + found.column("line")), data
        assert reading.fates.total() <= lines, data
    assert read > ROUNDS / 4


@pytest.mark.parametrize("layout", FILES)
def test_a_file_too_long_to_hold_is_refused(refusal, monkeypatch, layout):
    monkeypatch.setattr(limits, "COMBINED_ROWS", 3)
    monkeypatch.setattr(limits, "RECORD_LINES", 3)
    assert "may have 3 " in refusal(FILES[layout][0], layout=layout)
