"""Whether a code that comes again marks a retest."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from sqc.model import Batch
from sqc.readers import column_kinds
from sqc.readers.faults import shown
from sqc.readers.layout_names import SERIAL
from sqc.readers.proposals.draft import Point, changed
from sqc.readers.proposals.samples import Columns, Sample
from sqc.readers.vocabulary import heading
from sqc.settings.source import Source
from sqc.text import display

_WORD = re.compile("serial|serie|seriennummer|sn|dmc|barcode|datamatrix|序列[号號]|シリアル|製造番号")
_SPANS = {
    "3d": 259_200,
    "1d": 86_400,
    "8h": 28_800,
    "2h": 7200,
    "30m": 1800,
    "10m": 600,
    "2m": 120,
}  # seconds
_SOON_ROWS = 200  # where there are no times
_MOST_CANDIDATES = 3


class _Repeat(NamedTuple):
    gap: float  # since the code last came, in seconds or else in rows
    after_failure: bool


def serial(sample: Sample, columns: Columns, source: Source) -> dict[str, Point]:
    """`columns.serial`, with `retest_within` if the codes also come round again, or nothing."""
    if not columns.of_items or source.columns.serial or source.layout not in (None, "rows", "record"):
        return {}
    for name in [name for name in columns.free if _may_be_serial(name)][:_MOST_CANDIDATES]:
        repeats, failure_rate = _repeats(sample.batches(changed(source, {"columns.serial": name})))
        if found := _judged(name, repeats, failure_rate, "time" in columns.roles):
            return found
    return {}


def _may_be_serial(name: str) -> bool:
    return any(heading(name) in names for names in SERIAL) or any(
        map(_WORD.fullmatch, column_kinds.words_of(name))
    )


def _repeats(batches: Iterable[Batch]) -> tuple[list[_Repeat], float]:
    """Each time that a code comes again on one machine and part, and the share of all rows that fail."""
    rows: list[tuple[float, tuple[str, str, str], bool]] = []
    for batch in batches:
        for row, code in enumerate([] if batch.serial is None else batch.serial.to_pylist()):
            part = batch.part.values[batch.part.codes[row]] if batch.part else ""
            at = len(rows) if batch.at is None else batch.at[row] / 1e6
            if code:
                key = (batch.machine.values[batch.machine.codes[row]], part, code)
                rows.append((at, key, bool(batch.defects[row])))
    last: dict[tuple[str, str, str], tuple[float, bool]] = {}
    found = []
    for at, key, failed in sorted(rows, key=lambda row: row[0]):
        if key in last:
            found.append(_Repeat(at - last[key][0], last[key][1]))
        last[key] = at, failed
    return found, sum(failed for _, _, failed in rows) / max(len(rows), 1)


def _judged(name: str, repeats: list[_Repeat], failure_rate: float, timed: bool) -> dict[str, Point]:
    for span, longest in _SPANS.items() if timed else [("", _SOON_ROWS)]:
        soon = [repeat for repeat in repeats if repeat.gap <= longest]
        retests = sum(repeat.after_failure for repeat in soon)
        # Codes that repeat for another reason follow a failure as often as any row does.
        if not retests or retests < max(0.8, (1 + failure_rate) / 2) * len(soon):
            continue
        others = [repeat.gap for repeat in repeats if repeat.gap > longest and not repeat.after_failure]
        if others and (not timed or min(others) < 2 * longest):
            continue
        why = (
            f"{shown(name)} comes again soon after a failure, {display.count(retests, 'time')}, as in a "
            "retest. With this, only an item's first test counts."
        )
        plain = retests >= 3 and failure_rate**retests < 0.01
        found = {"columns.serial": Point(name, why, plain)}
        if others:
            why = "the codes also restart, as a counter does. One that comes later than this is a new item."
            found["retest_within"] = Point(span, why, plain)
        return found
    return {}
