"""Adding rows up by machine, part, lot, span of time or label, a page at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from typing import Any, get_args

import numpy as np

from sqc.errors import UsageError
from sqc.model import Flag, Ints, Names, Rows, name_key
from sqc.model.summary import Figures, Group, Span
from sqc.service.analysis.summary import spans
from sqc.store.rows.production import Production

SPANS: tuple[Span, ...] = get_args(Span)
BUILT_IN = ("machine", "part", "lot", *SPANS)
LABEL = "label:"  # before the name of a label that would be taken for something else
COUNTS = tuple(Figures.model_fields)
_TAKEN = {*BUILT_IN, *COUNTS, *Figures.model_computed_fields}


def names(typed: Iterable[str]) -> list[str]:
    """What to group by, as the fields of a group.

    >>> names(["Machine, cavity", "label:day", "rate", "machine"])
    ['machine', 'cavity', 'label:day', 'label:rate']
    """
    found: dict[str, str] = {}
    for word in filter(None, (word.strip() for text in typed for word in text.split(","))):
        if name_key(word) in BUILT_IN:
            word = name_key(word)
        elif label := word.removeprefix(LABEL).strip():
            word = field_of(label)
        else:
            raise UsageError(f'"{LABEL}" needs the name of a label after it, as in {LABEL}day.')
        found.setdefault(name_key(word), word)
    return list(found.values())


def labels(fields: Iterable[str]) -> list[str]:
    """The labels among what to group by."""
    return [field.removeprefix(LABEL) for field in fields if field not in BUILT_IN]


def field_of(label: str) -> str:
    return LABEL * (name_key(label) in _TAKEN) + label


def counts_of(rows: Rows, final_defects: Ints) -> Ints:
    """A line for each of `COUNTS`, with an entry for each row."""
    per_unit = (rows.flags & Flag.PER_UNIT) != 0
    units, unit_defects = rows.inspected * per_unit, rows.defects * per_unit
    return np.stack([rows.inspected, rows.defects, units, unit_defects, final_defects * ~per_unit])


def figures(counts: Iterable[Any]) -> dict[str, Any]:
    return dict(zip(COUNTS, map(int, counts), strict=True))


def parts_of(page: Production) -> Names:
    ids, codes = np.unique(page.rows.part, return_inverse=True)
    known = np.array([number in page.part_names for number in ids.tolist()])
    return Names(np.where(known[codes], codes, -1), [page.part_names.get(n, "") for n in ids.tolist()])


def sums(codes: Ints, counts: Ints) -> Iterator[tuple[int, Ints]]:
    """For each code, the place of its first row and its rows' `counts` added up."""
    order = np.argsort(codes, kind="stable")
    starts = np.flatnonzero(np.diff(codes[order], prepend=codes.min() - 1))
    return zip(order[starts].tolist(), np.add.reduceat(counts[:, order], starts, axis=1).T, strict=True)


class Groups:
    """Every row is in exactly one group, so the groups add up to the total."""

    def __init__(self, by: Sequence[str], zone: tzinfo) -> None:
        self._by, self._zone = by, zone
        self._counts: dict[tuple[str | None, ...], Ints] = {}
        self._spellings: list[dict[str, str]] = [{} for _ in by]

    def add(self, page: Production, counts: Ints) -> None:
        columns = [self._column(page, name) for name in self._by]
        codes = np.zeros(len(page.rows), np.int64)
        for column in columns:
            codes = np.unique(codes * (len(column.values) + 1) + column.codes + 1, return_inverse=True)[1]
        spelt: list[list[str | None]] = [
            [*(known.setdefault(name_key(value), value) for value in column.values), None]
            for column, known in zip(columns, self._spellings, strict=True)
        ]
        for row, own in sums(codes, counts):
            key = tuple(values[column.codes[row]] for column, values in zip(columns, spelt, strict=True))
            self._counts[key] = self._counts.get(key, 0) + own

    def listed(self) -> list[Group]:
        keys = sorted(self._counts, key=lambda key: list(map(_in_order, self._by, key)))
        return [Group(**figures(self._counts[key]), **dict(zip(self._by, key, strict=True))) for key in keys]

    def _column(self, page: Production, name: str) -> Names:
        if name in SPANS:
            codes, starts = spans.cut(page.rows.at, name, self._zone)
            return Names(codes, [spans.name(start, name, self._zone) for start in starts])
        if name == "machine":
            return Names(np.zeros(len(page.rows), np.int64), [page.key.machine])
        if name in BUILT_IN:
            return page.lots if name == "lot" else parts_of(page)
        labels = {name_key(label): column for label, column in page.details.labels.items()}
        return labels.get(name_key(name.removeprefix(LABEL))) or Names(np.full(len(page.rows), -1), [])


def _in_order(name: str, value: str | None) -> tuple[bool, list[Any]]:
    """Cavity 2 comes before cavity 10, and blanks come last."""
    if name == "hour" and value:
        return False, [datetime.fromisoformat(value)]
    pieces = re.split(r"([0-9]{1,30})", name_key(value or ""))
    return value is None, [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]
