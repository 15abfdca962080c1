"""Any damage to a file gives rows or a clear error. SQC_FUZZ_RUNS asks for a longer run."""

import os
import random
import re

import pytest

from sqc.errors import InputError
from tests.readers.trade_files import FAILED, SHAFT, Stdf, openhtf, phase, qdas, shafts

RUNS = int(os.environ.get("SQC_FUZZ_RUNS", "150"))
COUNTS = qdas("K0100 3\nK1001/1 A\nK2002 a|b\nK2004 6|5\nK1001/2 B\nK2101/3 2\nK2113/3 1\nK2120/3 2")
LOT = Stdf().wafer("W").test(1, 2, name="v", limits=(1, 3)).part(0, (1, 1), 1).test(1, 4, True)
SAMPLES = {
    "qdas": [
        SHAFT + shafts(8, 9, 8),
        SHAFT + qdas(*["K0001/1 8\nK0002/1 0\nK0001/2 50\nK0004/0 2.3.26/5:00\nK0014/0/1 S"] * 3),
        COUNTS + qdas("5000~1~0~0|5000~1~0~0|2~0~~~#B~1~2~3", "K0020/1 1000\nK0021/1 1\nK0001/3 4"),
    ],
    "stdf": [LOT.part(FAILED, (1, 2), 2).wafer_end(9).part(id=3).part(1, id=3).bin(5, "F", "x").end()],
    "openhtf": [
        openhtf("A", "FAIL", phase(v=3.3, w=4), indent=1).encode(),
        (openhtf("A", "ERROR", phase(v=None)) + "\n" + openhtf("B", "PASS", phase(v=3.3)) + "\n").encode(),
    ],
}
ODD = [
    *b"0 1 -1 2 5 6 255 256 1000 1e999 1e-999 nan NaN Infinity".split(),
    *b'null true [] {} [[]] "" "x" / /0 K0001 K0020 K2004'.split(),
    *(
        b"",
        b"\x0f",
        b"\x14",
        b"\n",
        b"\0",
        b"\xff",
        b" ",
        "²".encode(),
        "٣".encode(),
        b'"\\ud800"',
        b'"result"',
    ),
    *(
        b"9" * 10,
        b"9" * 400,
        b"9" * 5000,
        b"[" * 5000,
        b"result",
        b"K9999 sqc: the .dfx begins on the next line",
    ),
]
TOKEN = re.compile(rb'"[^"]*"|[\w.]+|[\x0f\x14]')


def damaged(data, chance, binary):
    for _ in range(chance.randint(1, 4)):
        start = chance.randrange(len(data) + 1)
        end = start + chance.choice([0, 1, 2, 10, 60])
        how = chance.random()
        if binary and how < 0.8:
            data = data[:start] + bytes([chance.choice([0, 255, chance.randrange(256)])]) + data[start + 1 :]
        elif how < 0.6 and (tokens := list(TOKEN.finditer(data))):
            start, end = chance.choice(tokens).span()
            data = data[:start] + chance.choice(ODD) + data[end:]
        elif how < 0.8:
            lines = data.splitlines(keepends=True) or [b""]
            lines.insert(chance.randrange(len(lines)), chance.choice(lines))
            del lines[chance.randrange(len(lines))]
            data = b"".join(lines)
        else:
            data = data[:start] + chance.choice([b"", data[start:end] * 3, chance.choice(ODD)]) + data[end:]
    return data


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_rows_or_a_clear_error(read, kind):
    chance, read_some, refused = random.Random(16), 0, 0
    for _ in range(RUNS):
        data = damaged(chance.choice(SAMPLES[kind]), chance, kind == "stdf")
        try:
            found = read(data)
        except InputError as error:
            assert str(error).startswith("shift.csv") and len(str(error)) < 2000, data
            refused += 1
        else:
            assert all(0 <= row.defects <= row.inspected for row in found.rows), data
            read_some += bool(found.rows)
    assert min(read_some, refused) > RUNS / 10
