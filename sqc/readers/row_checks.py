"""Turns chunks of text into batches: each row is kept, excluded or rejected, or is no data row."""

import re
from collections.abc import Container, Iterator
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sqc.model import SHEET_STRIDE, Batch, Bools, Ints, Names, Omitted, Problem, name_key
from sqc.readers import arrays, limits, omitted
from sqc.readers.derived_columns import check_patterns
from sqc.readers.details.reader import DetailReader
from sqc.readers.faults import BadFile, Remark, RowFaults, shown
from sqc.readers.idle_rows import IdleFinder
from sqc.readers.layouts.sequences import SlotCounter
from sqc.readers.non_data_rows import SkipCounter, TotalsFinder
from sqc.readers.sorted_by_result import SortDetector
from sqc.readers.table import BadRow, Chunk, Table
from sqc.readers.times.reader import TimeReader
from sqc.readers.values import counts, names
from sqc.readers.values.counts import CountReader
from sqc.readers.values.results import ResultReader
from sqc.settings.source import Source

_TO_THE_SECOND = r"[1-9].*\d:\d\d:\d\d|[1-9]\d{9}"
_GARBLED = re.compile(r"[^\x00-\x7f]{4}|^[^\x00-\x7f]{2,}[^A-Za-z]*$")


class RowChecker:
    """Checks the rows of one file, and keeps what must be known of the whole file to do so."""

    def __init__(
        self,
        name: str,
        tables: list[Table],
        source: Source,
        zone: ZoneInfo,
        now: datetime,
        machine: str | None,
        state: dict[str, Any],
    ) -> None:
        self._name, self._tables, self._machine = name, tables, machine
        self._results = ResultReader(source, state.get("results", {}))
        self._counts = CountReader(source, tables[0].delimiter, self._scan_counts, state.get("counts", {}))
        self._details, self._per_unit = DetailReader(source, self._results, self._counts), source.per_unit
        self._times = TimeReader(source, zone, now, self._scan_times, state.get("times", {}))
        self.clock = self._times.clock
        self._totals = TotalsFinder(state.get("totals", {}))
        self._skips = SkipCounter()
        self._idle = IdleFinder()
        self._sorting = SortDetector(source.ordered is None and not state)
        self._slots = SlotCounter()
        self._machines: set[str] = set()
        self._encoding_remarks: list[Remark] = []

    def state(self) -> dict[str, Any]:
        """What a later reading needs in order to resume at the end of this file."""
        return {
            "results": self._results.state(),
            "counts": self._counts.state(),
            "times": self._times.state(),
            "totals": self._totals.state(),
        }

    def remarks(self) -> list[Remark]:
        found = [remark for table in self._tables for remark in table.structure.remarks]
        found += self._encoding_remarks + self._counts.remarks + self._times.clock.remarks()
        found += self._totals.remarks() + self._idle.remarks
        return found + self._sorting.remarks() + self._details.remarks()

    def batches(self) -> Iterator[Batch]:
        for table in self._tables:
            if "result" in table.roles:
                self._results.check_settings(table.structure.line)
            if table is not self._tables[0]:
                self._totals.next_table()
            for whole in table.chunks():
                for chunk in whole.in_batches():
                    batch = self._check(table, chunk)
                    if table.structure.mapping.of_items:
                        self._sorting.see(batch)
                    if len(batch) or batch.excluded or batch.problems:
                        yield batch
        self._results.finish()
        self._counts.finish()

    def _scan_counts(self) -> Iterator[dict[str, pa.Array]]:
        for table in self._tables:
            yield from (_count_columns(table, chunk) for chunk in table.chunks())

    def _scan_times(self) -> Iterator[tuple[Ints, list[pa.Array]]]:
        for table in self._tables:
            columns = table.roles.get("time", ())
            yield from ((chunk.line, [chunk.columns[c] for c in columns]) for chunk in table.chunks())

    def _check(self, table: Table, chunk: Chunk) -> Batch:
        structure, line, size = table.structure, chunk.line, len(chunk.line)
        self._skips.rows += size + len(chunk.bad_rows)
        misfits = [row for row in chunk.bad_rows if not self._is_skipped(table, row)]
        rejected = [(row.line, row.why) for row in misfits]
        if not size:
            no_times, problems = line if "time" in table.roles else None, self._problems(table, rejected)
            return Batch(
                line,
                Names(line, []),
                no_times,
                line,
                line,
                problems=problems,
                omitted=self._misfits(table, misfits),
            )
        cells = {role: [chunk.columns[c] for c in columns] for role, columns in table.roles.items()}
        faults, written = RowFaults(size), _as_written(chunk, table)
        check_patterns(structure.mapping, chunk, faults)

        machine = self._machines_of(cells, faults)
        slot = self._slots.of(table.sheet, machine, "machine" in cells) if table.sequences else None
        named = self._totals.by_name(machine) if "machine" in cells else np.zeros(size, bool)
        at, date_only, undated = None, np.zeros(size, bool), np.zeros(size, bool)
        if "time" in cells:
            at, date_only, undated = self._times.read(cells["time"], line, machine, faults, table.date_cells)
        if of_items := structure.mapping.of_items:
            inspected, idle = np.ones(size, np.int64), np.zeros(size, bool)
            defects = self._details.items(table, chunk, faults)
            if table.sequences:  # `suspects` are the rows that could be totals
                suspects = np.zeros(size, bool)
            elif self._results.numeric or structure.mapping.kept.tolerances:
                suspects = faults.any | cells.keys().isdisjoint(("machine", "time"))
            else:
                suspects = defects < 0
                named &= suspects
            skipped = self._totals.among_items(written, structure, named, suspects)
        else:
            summed = self._details.lots(table, chunk, faults)
            lots = self._counts.read(_count_columns(table, chunk), line, faults, summed)
            inspected, defects, _, _ = lots
            idle = self._idle.find(_count_columns(table, chunk), lots, line, date_only & ~undated)
            skipped = self._totals.among_lots(written, structure, named, lots, undated)
        part = names.read_names(cells["part"][0], "part", faults) if "part" in cells else None
        text_roles: list[str] = [role for role in ("serial", "lot", "reason") if role in cells]
        words = {role: names.read_texts(cells[role][0], role, faults) for role in text_roles}
        if "id" in cells:
            words["id"] = names.read_ids(cells["id"], faults)

        if table.non_data_rows and structure.mapping.needed:
            skipped |= _non_data(table, written, (faults.any | idle) & ~skipped, self._skips)
        excluded = (idle | _excluded(table, chunk, structure.mapping.exclude)) & ~skipped
        counted = ~(skipped | excluded)
        if "result" in cells:
            self._results.note(counted)
        failed = np.flatnonzero(counted & faults.any).tolist()
        rejected += [(int(line[row]), faults.why(row)) for row in failed]

        def omit(which: Bools, excluded: bool, doubtful: bool = False) -> Omitted:
            rows = np.flatnonzero(which)
            sizes, bad = (inspected[rows], defects[rows]) if of_items else lots.readable(rows)
            return Omitted(
                line=line[rows],
                slot=(line if slot is None else slot)[rows],
                machine=Names(machine.codes[rows], machine.values),
                inspected=sizes,
                defects=bad,
                digest=omitted.digests(chunk, rows),
                timed=_has_time_of_day(cells.get("time", []), rows),
                excluded=excluded,
                doubtful=doubtful,
            )

        left_out = [omit(counted & faults.any, False)] if failed else []
        if (unwanted := excluded & ~idle).any():
            by_name = _excluded(table, chunk, table.roles.get("machine", ()))
            kinds = ((unwanted & ~by_name, False), (unwanted & by_name, True))
            left_out += [omit(which, True, doubtful) for which, doubtful in kinds if which.any()]

        kept = counted & ~faults.any
        details, reason = self._details.finish(table, chunk, kept, defects, words.get("reason"))
        words |= {} if reason is None else {"reason": reason}
        rows: Ints | slice = slice(None)
        if not kept.all():
            rows = np.flatnonzero(kept)
            machine = names.only_used(Names(machine.codes[rows], machine.values))
            part = part and names.only_used(Names(part.codes[rows], part.values))
            words = {role: arrays.take(array, rows) for role, array in words.items()}
        self._check_names(table, machine, part, line[rows])
        return Batch(
            line=line[rows],
            machine=machine,
            at=None if at is None else at[rows],
            inspected=inspected[rows],
            defects=defects[rows],
            date_only=date_only[rows] if date_only[rows].any() else None,
            part=part,
            slot=None if slot is None else slot[rows],
            details=details and details.take(rows),
            per_unit=self._per_unit and not of_items,
            excluded=int(np.count_nonzero(excluded)),
            problems=self._problems(table, rejected),
            omitted=left_out + self._misfits(table, misfits),
            **{role: arrays.blank_to_null(array) for role, array in words.items()},
        )

    def _misfits(self, table: Table, rows: list[BadRow]) -> list[Omitted]:
        return [omitted.misfits(table, rows, names.tidy(self._machine or ""), self._machines)] if rows else []

    def _is_skipped(self, table: Table, row: BadRow) -> bool:
        if table.non_data_rows and self._skips.is_non_data(row.line, row.cells, table.structure):
            return True
        return (table.non_data_rows or table.sequences) and self._totals.is_malformed_total(row)

    def _machines_of(self, cells: dict[str, list[pa.Array]], faults: RowFaults) -> Names:
        if "machine" not in cells:
            return Names(np.zeros(len(faults.any), np.int64), [names.tidy(self._machine or "")])
        machine = names.read_names(cells["machine"][0], "machine", faults)
        faults.add(machine.codes < 0, "the machine is blank. Fill it in on every row.")
        return machine

    def _check_names(self, table: Table, machine: Names, part: Names | None, line: Ints) -> None:
        self._machines.update(map(name_key, machine.values))
        if len(self._machines) > limits.MACHINES:
            why = f"it names more than {limits.MACHINES:,} machines. Check `columns.machine`."
            raise BadFile(None, why, "columns.machine")
        if table.text is None or not table.text.guessed:
            return
        for column in filter(None, (machine, part)):
            for code, name in enumerate(column.values):
                garbled = not name.isascii() and _GARBLED.search(name) and _is_western(name)
                if garbled or not (name.isascii() or self._encoding_remarks):
                    where = int(line[np.argmax(column.codes == code)])
                    why = f"the text is not UTF-8, and as Windows-1252 a name reads {shown(name)}."
                    if garbled:
                        why += ' Set `encoding`, such as "cp1251" or "cp932".'
                        raise BadFile(where, why, "encoding")
                    why += ' Set `encoding` to "cp1252", or to the right code page.'
                    self._encoding_remarks.append(Remark(where, why, "encoding", "cp1252"))

    def _problems(self, table: Table, rejected: list[tuple[int, str]]) -> list[Problem]:
        sheet = "" if table.sheet is None else f"sheet {shown(table.sheet)}: "
        rejected.sort(key=lambda found: found[0])
        return [Problem(file=self._name, line=n % SHEET_STRIDE, message=sheet + why) for n, why in rejected]


def _count_columns(table: Table, chunk: Chunk) -> dict[str, pa.Array]:
    return {role: chunk.columns[table.roles[role][0]] for role in counts.ROLES if role in table.roles}


def _as_written(chunk: Chunk, table: Table) -> Chunk:
    """The rows without derived columns and side tables, which say nothing of whether a row is data."""
    derived, aside = table.structure.mapping.derived, table.structure.aside
    nothing = pa.repeat(arrays.text(""), len(chunk.line)) if derived or aside else None
    columns = {c: nothing if c in aside else array for c, array in chunk.columns.items() if c not in derived}
    return Chunk(chunk.line, columns or {0: nothing})


def _is_western(name: str) -> bool:
    """Whether the name can have come from Windows-1252, and not from a line in UTF-8."""
    return name.encode("cp1252", "ignore").decode("cp1252") == name


def _non_data(table: Table, chunk: Chunk, suspects: Bools, skips: SkipCounter) -> Bools:
    if not suspects.any():
        return suspects
    columns = list(chunk.columns.values())
    found = suspects & arrays.all_blank(columns)
    rows = np.flatnonzero(suspects & ~found)
    for start in range(0, len(rows), 5000):
        some = rows[start : start + 5000]
        pairs = zip(chunk.line[some].tolist(), arrays.rows_of(columns, some), strict=True)
        found[some] = [skips.is_non_data(line, cells, table.structure) for line, cells in pairs]
    return found


def _has_time_of_day(columns: list[pa.Array], rows: Ints) -> Bools:
    """Whether the cells look like a time to the second, even if they cannot be read as one."""
    found = np.zeros(len(rows), bool)
    for column in columns:
        found |= arrays.flags(pc.match_substring_regex(arrays.take(column, rows), _TO_THE_SECOND))
    return found


def _excluded(table: Table, chunk: Chunk, columns: Container[int]) -> Bools:
    """The rows that `exclude` leaves out for a value in one of these columns."""
    found = np.zeros(len(chunk.line), bool)
    for column, unwanted in table.structure.mapping.exclude.items():
        if column not in columns:
            continue
        codes, values = arrays.distinct(chunk.columns[column])
        found |= np.array([names.word(value) in unwanted for value in values])[codes]
    return found
