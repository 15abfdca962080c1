"""The table of a format that says what its data means, so that its source needs no `columns`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pyarrow as pa

from sqc.model import name_key
from sqc.readers import arrays, limits
from sqc.readers.column_kinds import is_personal
from sqc.readers.columns import wanted_names
from sqc.readers.faults import Remark
from sqc.readers.structure import by_names
from sqc.readers.table import BadRow, Chunk, DetailColumns, Table
from sqc.readers.values.counts import ROLES as COUNTS
from sqc.readers.values.names import tidy
from sqc.readers.values.results import meanings
from sqc.settings.source import MOST_KEPT, Columns, Source

# The values of the column "result". An untested row is excluded.
PASS, FAIL, UNTESTED = "pass", "fail", "untested"
Tolerance = tuple[float | None, float | None]


@dataclass
class OwnColumns:
    """A format's rows. `text` has "result", and may have "inspected" and "defects", which make them lots."""

    line: Sequence[int]
    text: Mapping[str, Sequence[str]]
    roles: dict[str, str]  # the column of each role but the result and the counts
    labels: tuple[str, ...] = ()
    readings: dict[str, pa.Array] = field(default_factory=dict)
    tolerances: dict[str, Tolerance] = field(default_factory=dict)
    defect_types: tuple[str, ...] = ()
    bad_rows: list[BadRow] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def table(self, source: Source) -> Table:
        """The table. What the source sets, such as `machine`, `columns.part` or `exclude`, comes first."""
        columns = {name: arrays.strings(cells) for name, cells in self.text.items()}
        columns["result"] = arrays.strings(_in_words_of(source, self.text["result"]))
        columns |= self.readings
        header = list(columns)
        structure = by_names(header, self._settings(source, header))
        structure.remarks += self.remarks
        excluded, result = structure.mapping.exclude, header.index("result")
        excluded[result] = excluded.get(result, frozenset()) | {UNTESTED}
        chunk = Chunk(np.array(self.line, np.int64), dict(enumerate(columns.values())), self.bad_rows)
        details = DetailColumns(
            labels=tuple(name for name in self.labels if any(self.text[name])),
            readings=tuple(self.readings),
            tolerances={name: both for name, both in self.tolerances.items() if self._agrees(name, both)},
            defect_types=self.defect_types,
        )
        return Table(
            structure,
            lambda: iter([chunk]),
            date_cells=True,
            non_data_rows=False,
            laid_out=True,
            details=details,
            own_columns=True,
        )

    def _settings(self, source: Source, header: list[str]) -> Source:
        ignored = {name_key(name) for name in source.ignore}
        roles: dict[str, object] = {
            role: name
            for role, name in self.roles.items()
            if any(self.text[name]) and name_key(name) not in ignored
        }
        if source.machine is not None:
            roles.pop("machine", None)
        elif not self.line:
            roles["machine"] = self.roles["machine"]
        roles |= {role: given for role, given in source.columns if given and role not in ("result", *COUNTS)}
        roles |= {
            role: role for role in (("inspected", "defects") if "defects" in self.text else ("result",))
        }
        return source.model_copy(update={"columns": Columns.model_validate(roles), "ignore": tuple(header)})

    def _agrees(self, name: str, tolerance: Tolerance) -> bool:
        """Whether a tolerance would fail no item that the file passes. Lots have no tolerances."""
        if "defects" in self.text or name not in self.readings or tolerance == (None, None):
            return False
        lower = -math.inf if tolerance[0] is None else tolerance[0]
        upper = math.inf if tolerance[1] is None else tolerance[1]
        cells = zip(self.readings[name].to_pylist(), self.text["result"], strict=True)
        return lower < upper and all(
            lower <= float(c) <= upper for c, result in cells if c and result == PASS
        )


def _in_words_of(source: Source, results: Sequence[str]) -> list[str]:
    """The results in words that the source knows, whatever `defective_values` it has for other files."""
    known, words = meanings(source), {}
    for defective, result in enumerate((PASS, FAIL)):
        if known.get(result) != defective:
            words[result] = min((word for word in known if known[word] == defective), default=result)
    return [words.get(result, result) for result in results]


class ColumnNames:
    """Gives a file's measurements names that differ from each other and from the format's own columns."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._uses = dict.fromkeys(map(name_key, (*taken, "result", *COUNTS)), 1)

    def new(self, wanted: str) -> str:
        printable = "".join(c if c.isprintable() and c != "\ufffd" else " " for c in wanted[:100])
        name = first = tidy(" ".join(printable.split())) or "unnamed"
        while name_key(name) in self._uses:
            self._uses[name_key(first)] += 1
            name = f"{first} ({self._uses[name_key(first)]})"
        self._uses[name_key(name)] = 1
        return name


def readings_to_keep(names: Iterable[str], rows: int, source: Source) -> list[str]:
    """The measurements that become columns: those that the source names, and then the first ones.

    One that identifies a person, such as a badge's number, is kept only if the source names it.
    """
    wanted = {name_key(name) for name in wanted_names(source)}
    ignored = {name_key(name) for name in source.ignore}
    most = min(MOST_KEPT["readings"], limits.OWN_READING_CELLS // max(rows, 1))
    free = [name for name in names if name_key(name) not in ignored]
    asked = [name for name in free if name_key(name) in wanted]
    others = (name for name in free if name_key(name) not in wanted and not is_personal(name))
    return asked + list(islice(others, max(most - len(asked), 0)))
