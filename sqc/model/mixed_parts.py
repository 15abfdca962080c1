"""The rows of a machine that makes several parts, as one stream in which each keeps its part's threshold."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sqc.model.rows import Bools, Rows

# A stretch of the whole machine holds at most this many stored rows, which bounds what a look reads.
MOST_ROWS = 50_000


def merged(pieces: Sequence[Rows]) -> Rows:
    """The rows of all the pieces in production order, each once."""
    rows = Rows.join(pieces)
    rows = rows[np.unique(rows.id, return_index=True)[1]]
    return rows[np.argsort(rows.at, kind="stable")]


def emptied(rows: Rows, which: Bools) -> Rows:
    """The same rows, of which some keep their place but lose their items."""
    return replace(rows, inspected=rows.inspected * ~which, defects=rows.defects * ~which)


def rates(
    rows: Rows, part_names: dict[int, str], rate_for: Callable[[str | None], float]
) -> NDArray[np.float64]:
    """Each row's standard or threshold, from that of its part."""
    parts, which = np.unique(rows.part, return_inverse=True)
    return np.array([rate_for(part_names.get(part)) for part in parts.tolist()], float)[which]
