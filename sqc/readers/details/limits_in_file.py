"""Limits that a file gives itself: in rows under its header, or in columns beside a reading."""

import math
import re
from collections.abc import Collection, Container, Iterable, Sequence
from itertools import islice

from sqc.readers import arrays
from sqc.readers.details.kept import Bounds, Kept
from sqc.readers.details.limit_names import are_limits, kind_of, limits_of, plain
from sqc.readers.values.readings import read_numbers

_MOST_ROWS = 8
_VALUE_NAMES = re.compile(
    "(?:actual|measured)(?:value)?|act|value|meas|measurement|reading|ist|istwert|messwert"
)


def limit_rows(rows: Iterable[Sequence[str]], needed: Collection[int]) -> list[tuple[str, Sequence[str]]]:
    """The first rows, as long as each is headed by a word such as "Lower Limit", with its kind.

    Such a row has nothing else in the `needed` columns. Rows of other notes may stand among them.
    """
    found: list[tuple[str, Sequence[str]]] = []
    for cells in islice(rows, _MOST_ROWS):
        texts = {column: cell.strip() for column, cell in enumerate(cells) if cell.strip()}
        first = next(iter(texts.values()), "")
        kind = kind_of(plain(first))
        if kind in dict(found) or (kind is None and (not needed or any(c in needed for c in texts))):
            break
        others = {column: text for column, text in texts.items() if text != first}
        if any(
            column in needed and text.upper() not in ("NA", "N/A", "-") for column, text in others.items()
        ):
            break
        found.append((kind or "", cells))
    while found and not found[-1][0]:
        found.pop()
    return found if are_limits({kind for kind, _ in found}) else []


def keep_limit_rows(
    kept: Kept, header: Sequence[str], rows: list[tuple[str, Sequence[str]]], thousands: str | None
) -> None:
    """Judge each column for which the rows give a limit."""
    width = len(header)
    padded = {kind: arrays.strings([*cells, *[""] * width][:width]) for kind, cells in rows}
    lower, upper = limits_of(
        {kind: read_numbers(row, thousands).values for kind, row in padded.items()}, width
    )
    for column, limits in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
        low, high = (None if math.isnan(limit) else limit for limit in limits)
        if low is not None or high is not None:
            kept.judge(column + 1, column, Bounds(low, high), header)


def limit_columns(header: Sequence[str], taken: Container[int]) -> dict[int, Bounds]:
    """The readings that have columns of limits: "bore" with "bore min", or "actual" with "USL"."""
    names = {column: plain(name) for column, name in enumerate(header) if name and column not in taken}
    places = {name: column for column, name in reversed(names.items())}
    values = [column for column, name in names.items() if _VALUE_NAMES.fullmatch(name)]
    found: dict[int, dict[str, int]] = {}
    for column, name in names.items():
        if kind := kind_of(name):
            if len(values) == 1:
                found.setdefault(values[0], {}).setdefault(kind, column)
            continue
        splits = [(name[:n], name[n:]) for n in range(1, len(name))]
        for reading, rest in (*splits, *(split[::-1] for split in splits)):
            owner = places.get(
                reading,
                next((places[reading + v] for v in ("actual", "value") if reading + v in places), None),
            )
            if owner is not None and (kind := kind_of(rest)):
                found.setdefault(owner, {}).setdefault(kind, column)
                break
    return {
        column: Bounds(columns=tuple((kind, place) for kind, place in kinds.items() if kind != "unit"))
        for column, kinds in sorted(found.items())
        if are_limits(set(kinds))
    }


def is_any_feature(name: str) -> bool:
    """Whether a reading's name, such as "actual", leaves open what was measured."""
    return _VALUE_NAMES.fullmatch(plain(name)) is not None
