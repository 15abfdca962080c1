"""Seeded properties: the form of a file never changes what is read from it."""

import csv
import gzip
import io
import json
import random
from datetime import timedelta
from unittest.mock import patch
from zoneinfo import ZoneInfo

from hypothesis import given, settings
from hypothesis import strategies as st

from sqc.errors import InputError
from sqc.readers import CannotResume, streams
from tests.readers.samples import utc, xlsx

ZONE = "America/Chicago"
SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%d %b %Y %H:%M:%S",
    "%Y%m%dT%H%M%S%z",
]
MACHINES = ["M1", "Süd 2", "007", 'the "big" one', "a,b;c|d", "two\nlines"]
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)
seeds = st.integers(0, 2**32)


class Plant:
    """A table with known contents: the rows to keep, and how many to exclude and to reject."""

    def __init__(self, rng):
        lots, spelling = rng.random() < 0.5, rng.choice(SPELLINGS)
        self.header = ["machine", "time", *(["inspected", "defects"] if lots else ["result"]), "mode"]
        self.rows, self.kept, self.excluded, self.rejected = [], [], 0, 0
        at = utc("2026-03-20 12:00")
        for number in range(rng.randrange(1, 30)):
            at += timedelta(seconds=rng.randrange(200_000) if number else 0)
            machine, size = rng.choice(MACHINES), rng.choice([50, 1200, 25_000]) if lots else 1
            defects = rng.randrange(min(size, 9) + 1)
            fate = rng.choice(["kept"] * 6 + ["warm-up", "idle", "blank"]) if number else "kept"
            if fate == "kept":
                self.kept.append((machine, at, size, defects))
            self.excluded += fate == "warm-up" or (fate == "idle" and lots)
            self.rejected += fate == "blank" or (fate == "idle" and not lots)
            outcome = [size, defects] if lots else [rng.choice([["OK", " pass"], ["NOK", "Fail "]][defects])]
            outcome = {"idle": [""] * len(outcome), "blank": [*outcome[:-1], ""]}.get(fate, outcome)
            self.rows.append([machine, at.astimezone(ZoneInfo(ZONE)).strftime(spelling), *outcome, fate])

    def dressed(self, rng):
        rows = [[name.upper() if rng.random() < 0.2 else name for name in self.header]]
        for row in self.rows:
            rows += [row, *rng.choice([[]] * 8 + [[[]], [[""] * len(row)], [self.header]])]
        if rng.random() < 0.3:
            rows.append(["Total", "", 999, 99, ""][: len(self.header)])
        order = rng.sample(range(len(self.header)), len(self.header))
        rows = [[row[column] for column in order] if row else row for row in rows]
        return rng.choice([[], [["Shift report"], []], [["Plant", "North"], ["Date", "2026-03-20"]]]) + rows

    def as_text(self, rng):
        if rng.random() < 0.25:
            records = (dict(zip(self.header, row, strict=True)) for row in self.rows)
            text = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in records)
        else:
            file, number = io.StringIO(), rng.choice(["{}", "{}.0", "{:,}", " {} "])
            delimiter = "," if number == "{:,}" else rng.choice(",;\t|")
            quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
            rows = ([number.format(c) if isinstance(c, int) else c for c in row] for row in self.dressed(rng))
            csv.writer(file, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerows(rows)
            text = rng.choice(["", "", f"sep={delimiter}\n"]) + file.getvalue()
        text = text[: rng.choice([None, -1])].replace("\n", rng.choice(["\n", "\r\n", "\r", "\r\r\n"]))
        return text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))

    def as_any(self, rng):
        content = xlsx(Data=self.dressed(rng)) if rng.random() < 0.15 else self.as_text(rng)
        return gzip.compress(content) if rng.random() < 0.2 else content


def in_blocks(rng):
    return patch.object(streams, "PIECE_BYTES", rng.choice([37, 200, 2**20]))


@seeded
@given(seeds)
def test_every_data_row_is_kept_excluded_or_rejected_whatever_the_form(read, seed):
    plant = Plant(rng := random.Random(seed))
    with in_blocks(rng):
        found = read(plant.as_any(rng), zone=ZONE, exclude={"mode": "warm-up"})
    assert [(row.machine, row.at, row.inspected, row.defects) for row in found.rows] == plant.kept
    assert (found.excluded, len(found.problems)) == (plant.excluded, plant.rejected)


@seeded
@given(seeds)
def test_resuming_after_any_byte_equals_reading_the_whole(read, seed):
    content = Plant(rng := random.Random(seed)).as_text(rng)
    ends = [place + rng.randrange(3) for place, byte in enumerate(content) if byte in b"\r\n"]
    whole = read(content, zone=ZONE)
    with in_blocks(rng):
        try:
            first = read(content[: rng.choice([*ends, rng.randrange(len(content))])], zone=ZONE)
            rest = read(content, zone=ZONE, resume=first.bookmark) if first.bookmark else None
        except (InputError, CannotResume):
            return
    if rest:
        assert (first.rows + rest.rows, first.problems + rest.problems) == (whole.rows, whole.problems)
        assert (first.excluded + rest.excluded, rest.bookmark["end"]) == (
            whole.excluded,
            whole.bookmark["end"],
        )


@seeded
@given(seeds)
def test_damaged_bytes_are_read_or_refused_with_a_known_cause(read, seed):
    content = bytearray(Plant(rng := random.Random(seed)).as_any(rng))
    for _ in range(rng.randrange(1, 6)):
        place = rng.randrange(len(content) + 1)
        content[place : place + rng.choice([0, 1, 40])] = rng.choice(
            [b"", b'"', b"\n", b"\0", b",", rng.randbytes(3)]
        )
    try:
        with in_blocks(rng):
            found = read(bytes(content), zone=ZONE)
    except InputError as error:
        assert str(error).startswith("shift.csv")
    else:
        assert all(row.machine and 0 <= row.defects <= row.inspected > 0 for row in found.rows)
