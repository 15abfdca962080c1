"""The start-up rows of a past production, in which each machine's rows may be split by part."""

from collections.abc import Sequence

import numpy as np

from sqc.model import Bools, Rows, Window
from sqc.model.startup import startup_rows
from sqc.settings import Startup


def marks_by_stream(parts: Sequence[Window], startup: Startup) -> list[Bools]:
    """Mark the start-up rows of each of one machine's streams. A pause is one of the whole machine."""
    rows = Rows.join([part.rows for part in parts])
    order, marks = np.lexsort((rows.id, rows.at)), np.empty(len(rows), bool)
    marks[order] = startup_rows(rows[order], startup, parts[0].part_names)
    return np.split(marks, np.cumsum([len(part.rows) for part in parts])[:-1])
