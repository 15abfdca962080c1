"""A few details of many rows, and the tolerances that a reading had in their files."""

import json
from collections.abc import Collection

import numpy as np
from sqlalchemy import Connection, select

from sqc.model import Details, Ints, KeptNames, Names, name_key
from sqc.model.details import Limits
from sqc.store.db import tables as t
from sqc.store.rows import details
from sqc.store.rows.detail_blocks import SPAN

_PAGE = 32_768  # rows; each may have a thousand readings
_s = t.detail_seals.c


def read(conn: Connection, rows: Ints, readings: Collection[str], labels: Collection[str]) -> Details:
    """These readings and labels of the rows, each under the name asked for. What a row lacks is blank."""
    found = Details(
        {name: Names(np.full(len(rows), -1), []) for name in labels},
        {name: np.full(len(rows), np.nan) for name in readings},
    )
    codes: dict[str, dict[str, int]] = {name: {} for name in labels}
    for start in range(0, len(rows), _PAGE):
        places = np.arange(start, min(start + _PAGE, len(rows)))
        page = details.read(conn, rows[places])
        numbers = {name_key(name): column for name, column in page.readings.items()}
        texts = {name_key(name): column for name, column in page.labels.items()}
        for name in readings:
            found.readings[name][places] = numbers.get(name_key(name), np.nan)
        for name in labels:
            if (label := texts.get(name_key(name))) is not None:
                details.merge_label(found.labels[name], codes[name], places, label)
    return found


def kept_names(conn: Connection, rows: Ints) -> list[KeptNames]:
    """Each different set of names and tolerances that the rows were stored with, the newest last."""
    if not len(rows):
        return []
    rising = np.sort(rows)
    first, last = int(rising[0]), int(rising[-1])
    query = select(_s.names, _s.first_row, _s.last_row).where(
        _s.first_row.between(first - first % SPAN, last), _s.last_row >= first
    )
    found: dict[str, None] = {}
    for names, low, high in conn.execute(query.order_by(_s.first_row.desc(), _s.id.desc())):
        if names not in found and rising[np.searchsorted(rising, low)] <= high:
            found[names] = None
    return [KeptNames(**json.loads(names)) for names in reversed(found)]


def tolerances(kept: list[KeptNames], reading: str) -> list[Limits]:
    """The limits that a reading had, in the same order."""
    return [
        limits
        for own in kept
        for name, limits in own.tolerances.items()
        if name_key(name) == name_key(reading)
    ]
