"""The rows that `compare` sets against each other: each machine's, or those of each value of a label."""

from collections import defaultdict
from dataclasses import replace
from datetime import timedelta

import numpy as np

from sqc.errors import NotFoundError
from sqc.model import Flag, Names, Rows, StreamKey, Window, name_key
from sqc.names import nearest, one_line
from sqc.service.analysis.row_choice import RowChoice
from sqc.service.app import App
from sqc.store.rows import details, snapshots, windows
from sqc.store.rows.production import Production

_RECENT_LOTS, _MOST_RECENT_ROWS = 60, 5000  # as for a decision
_MICROSECOND = timedelta(microseconds=1)


def names(app: App) -> tuple[list[str], list[str]]:
    """The machines and the labels that there are to choose from."""
    with app.db.read() as conn:
        streams = snapshots.streams(conn, snapshots.latest(conn, app.settings))
        return [stream.key.machine for stream in streams], [*details.label_names(conn), "part", "lot"]


def of_machines(app: App, choice: RowChoice) -> list[Window]:
    """A window for each machine that has chosen rows."""
    with app.db.read() as conn:
        snapshot = replace(snapshots.latest(conn, app.settings), per_unit=None)
        streams = choice.streams(conn, snapshot)
        pages: dict[StreamKey, list[Rows]] = defaultdict(list)
        if choice.labels or choice.lots:
            for page in choice.pages(conn, snapshot):
                pages[page.key].append(page.rows)
        else:  # without the details, which is much quicker
            for stream in streams:
                pages[stream.key].append(windows.period(conn, snapshot, stream, **choice.micros))
    found = (Window.of(s.key, Rows.join(pages[s.key]), part_names=s.part_names) for s in streams)
    return [window for window in found if len(window.rows)]


def of_label(app: App, choice: RowChoice, label: str) -> tuple[list[Window], list[Window]]:
    """A window for each value, named after it, and one for each machine. `part` and `lot` are labels too."""
    values: dict[str, list[Rows]] = defaultdict(list)
    machines: dict[str, list[Rows]] = defaultdict(list)
    spelling: dict[str, str] = {}
    part_names: dict[int, str] = {}
    known: set[str] = set()
    with app.db.read() as conn:
        for page in choice.pages(conn, snapshots.latest(conn, app.settings)):
            columns = _columns(page)
            known |= {name for name, column in columns.items() if (column.codes >= 0).any()}
            part_names |= page.part_names
            for column in (own for name, own in columns.items() if name_key(name) == name_key(label)):
                machines[page.key.machine].append(page.rows[column.codes >= 0])
                for value, rows in _by_value(page.rows, column):
                    values[spelling.setdefault(name_key(value), value)].append(rows)
                break
    if not values:
        hint = nearest(label, sorted(known)) if known else "They have no labels."
        raise NotFoundError(
            f'None of those rows has a label named "{one_line(label)}". {hint} '
            "A source keeps the columns that its `labels` name."
        )
    by_value, by_machine = (
        [Window(name, None, _in_order(pages), part_names=part_names) for name, pages in sorted(own.items())]
        for own in (values, machines)
    )
    return by_value, [window for window in by_machine if len(window.rows)]


def of_one_kind(found: list[Window]) -> tuple[list[Window], list[str]]:
    """Defects per unit cannot be set against defective items, so where there are both they are left out."""
    per_unit = [(window.rows.flags & Flag.PER_UNIT) != 0 for window in found]
    if all(map(np.all, per_unit)) or not any(map(np.any, per_unit)):
        return found, []
    kept = [replace(window, rows=window.rows[~own]) for window, own in zip(found, per_unit, strict=True)]
    caution = "Rows with defects per unit were left out. Compare those apart, with --source or --machine."
    return [window for window in kept if len(window.rows)], [caution]


def latest(found: list[Window], size: int | timedelta) -> list[Window]:
    """Each window's last items, or its rows within a time of the newest row of all."""
    if isinstance(size, int):
        cut = [window.rows.last(size) for window in found]
    else:
        start = max((int(window.rows.at[-1]) for window in found), default=0) - size // _MICROSECOND
        cut = [window.rows[window.rows.at >= start] for window in found]
    return [_narrowed(window, rows) for window, rows in zip(found, cut, strict=True) if len(rows)]


def earliest(rows: Rows, size: int | timedelta) -> Rows:
    """The first items in whole lots, or the rows within a time of the first."""
    if isinstance(size, int):
        return rows[::-1].last(size)[::-1]
    return rows[rows.at <= rows.at[0] + size // _MICROSECOND]


def _narrowed(window: Window, rows: Rows) -> Window:
    """A few lots cannot show how much lots vary, so the lots before them are kept as `recent`."""
    lots = len(rows.lot_starts())
    recent = window.rows[-min(_RECENT_LOTS * len(rows) // lots, _MOST_RECENT_ROWS) :]
    helps = lots < min(_RECENT_LOTS, rows.inspected.sum()) and len(recent) > len(rows)
    return replace(window, rows=rows, recent=recent if helps else None)


def _columns(page: Production) -> dict[str, Names]:
    ids, codes = np.unique(page.rows.part, return_inverse=True)
    names = [page.part_names.get(number, "") for number in ids.tolist()]
    parts = Names(np.where(np.array(names)[codes] == "", -1, codes), names)
    return page.details.labels | {"part": parts, "lot": page.lots}


def _by_value(rows: Rows, column: Names) -> list[tuple[str, Rows]]:
    order = np.argsort(column.codes, kind="stable")
    codes, starts = np.unique(column.codes[order], return_index=True)
    places = zip(codes.tolist(), np.split(order, starts[1:]), strict=True)
    return [(column.values[code], rows[own]) for code, own in places if code >= 0]


def _in_order(pages: list[Rows]) -> Rows:
    rows = Rows.join(pages)
    return rows[np.lexsort((rows.id, rows.at))]
