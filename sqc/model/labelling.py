"""Which label values each row has, for a monitor that judges them apart with `by`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sqc.model.stream import StreamKey

if TYPE_CHECKING:
    from sqc.model.rows import Bools, Ints, Names

BLANK = ""  # the value of a row that lacks the label
MOST_SHOWN = 100  # of a machine's values in one decision. Any other is listed only if it stops.
# A value's rows are sought among its machine's latest rows only, or a rare value would need all of history.
LEAST_ROWS = 10_000
_WINDOWS, _REACHES, _MOST_ITEMS = 16, 4, 1_000_000


@dataclass(frozen=True)
class Labelling:
    """Some rows in groups, by their values of some labels."""

    ids: Ints  # of the rows, rising
    groups: Ints  # each row's place in `values`
    values: list[dict[str, str]]

    @classmethod
    def of(cls, ids: Ints, labels: dict[str, Names]) -> Labelling:
        """Each of `labels` has an entry for each of the rising `ids`."""
        groups = firsts = np.zeros(len(ids), np.int64)
        for label in labels.values():
            combined = groups * (len(label.values) + 1) + label.codes + 1
            _, firsts, groups = np.unique(combined, return_index=True, return_inverse=True)
        columns = [np.array([*one.values, BLANK], object)[one.codes[firsts]] for one in labels.values()]
        return cls(ids, groups, [dict(zip(labels, own, strict=True)) for own in zip(*columns, strict=True)])

    def groups_of(self, ids: Ints) -> Ints:
        return self.groups[np.searchsorted(self.ids, ids)]

    def matches(self, ids: Ints, key: StreamKey) -> Bools:
        """Mark those of these rows whose values agree with a stream's."""
        agrees = np.array([key.labels_agree(own) for own in self._keys], bool)
        return agrees[self.groups_of(ids)]

    def places(self, ids: Ints) -> Iterator[tuple[int, Ints]]:
        """Each group that some of these rows are in, with their rising places among `ids`."""
        if not len(ids):
            return
        groups = self.groups_of(ids)
        order = np.argsort(groups, kind="stable")
        found, starts = np.unique(groups[order], return_index=True)
        yield from zip(found.tolist(), np.split(order, starts[1:]), strict=True)

    @cached_property
    def _keys(self) -> list[StreamKey]:
        return [StreamKey.of("", None, own) for own in self.values]


def window_items(window: int) -> int:
    """How many of a machine's latest items hold its values' windows, if `LEAST_ROWS` rows have fewer."""
    return _WINDOWS * window


def stretch_items(reach: int) -> int:
    """Likewise, how many of its items before a look's new rows can be in a stretch of one value."""
    return min(_REACHES * reach, _MOST_ITEMS)
