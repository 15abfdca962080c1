"""Delimited text. Arrow parses each block whose quoting is regular, and the line numbers stay exact."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from sqc.model import Ints
from sqc.readers import arrays, limits, splitting
from sqc.readers.faults import BadFile
from sqc.readers.formats import InputFile
from sqc.readers.layouts import Grid, apply_layout
from sqc.readers.splitting import ALIGNED, OpenQuote, SplitRow
from sqc.readers.structure import RawRow, Recogniser, Structure, find_structure
from sqc.readers.table import BadRow, Chunk, Table
from sqc.readers.times.parsing import looks_like_date
from sqc.readers.vocabulary import REMARK_NAMES, heading
from sqc.text import display

_USUAL = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_EXPORT = "Export it as delimited text, a workbook, JSON Lines or Parquet."


def read_tables(file: InputFile) -> list[Table]:
    """Read a file that no other format has taken, or say why it cannot be read."""
    if file.other_kind:
        raise BadFile(None, f"it is {file.other_kind}, which cannot be read. {_EXPORT}")
    if file.first_text.lstrip().lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise BadFile(None, f"it is a web page or XML, whatever its name says. {_EXPORT}")
    head, start = file.text.head(), file.first_text[:2000]
    grid = Grid(lambda: _table(file, head), text=file.text if head.strip() else None, place=file.place)
    if (table := apply_layout(grid, file.source)) is None:
        raise BadFile(None, "the file is empty. Check the export.")
    controls = sum(character < " " and character not in "\t\n" for character in start)
    if not table.structure.mapping.countable and controls > len(start) / 50:
        raise BadFile(None, f"it is not text, or not in the right `encoding`. {_EXPORT}")
    return [table]


def _table(file: InputFile, head: str) -> Table | None:
    """The table under the delimiter that makes most sense of the head, or None if the head is empty."""
    first, given = 1, file.source.delimiter
    if declared := _SEP_LINE.match(head):
        head, first, given = head[declared.end() :], 2, given or declared[1]
    if given is not None and given in '"\r\n\0':
        raise BadFile(None, "a quote or a line end cannot part cells. Correct `delimiter`.", "delimiter")
    head = "".join(line + "\n" for line in head.split("\n", 5 * limits.HEAD_ROWS)[:-1])
    best: tuple[tuple[object, ...], str, Structure, int] | None = None
    for delimiter in [given] if given else [d for d in (*_USUAL, ALIGNED, " ") if d in head or d == ","]:
        if best is not None and best[2].proven and len(best[2].header) > 1 and delimiter not in _USUAL:
            break
        even = splitting.normalised(head.encode(), delimiter).decode()
        rows = splitting.records(even, splitting.separator(delimiter), first, lenient=True)
        found = list(islice(rows, limits.HEAD_ROWS))
        structure = find_structure([RawRow(record.line, record.cells) for record in found], file.source)
        if structure is None:
            continue
        steady = sum(len(record.cells) == len(structure.header) > 1 for record in found) / len(found)
        # Spaces occur in any text, so they count as the delimiter only on good evidence.
        credible = delimiter in _USUAL or structure.proven or steady > 0.5 or set(head).isdisjoint(_USUAL)
        merit = (credible, *structure.merit, steady > 0.5, delimiter in _USUAL, steady)
        if best is None or merit > best[0]:
            before = found[structure.skip - 1] if structure.skip else None
            best = merit, delimiter, structure, before.line + before.lines if before else first
    if best is None:
        return None
    _, delimiter, structure, start = best
    parser = _Parser(file, delimiter, structure, start)
    return Table(structure, parser.chunks, file.text, delimiter, resumable=True)


class _Parser:
    def __init__(self, file: InputFile, delimiter: str, structure: Structure, start: int) -> None:
        self._file, self._delimiter, self._structure, self._start = file, delimiter, structure, start
        self._mark = splitting.separator(delimiter)
        self._recogniser = Recogniser(file.source)
        self._width, self._needed = len(structure.header), structure.mapping.needed
        # A writer may leave out empty cells at the end of a row, if their columns are optional.
        self._shortest = self._width
        while file.source.header and self._shortest > 1 and self._is_optional(self._shortest - 1):
            self._shortest -= 1
        # Arrow expects `_usual` cells in a row: what most rows have, which may not be what the header has.
        complete = structure.width > max(self._needed, default=0)
        split_times = delimiter == " " and structure.width > self._width
        self._usual = structure.width if complete and not split_times else self._width

    def _is_optional(self, column: int) -> bool:
        name = self._structure.header[column]
        is_reason = self._structure.mapping.roles.get("reason") == (column,)
        return (not name or is_reason or heading(name) in REMARK_NAMES) and column not in self._needed

    def chunks(self) -> Iterator[Chunk]:
        rest, rest_line = b"", 0
        for line, lines, data in self._file.text.blocks(self._file.after):
            if (skip := min(self._start - line, lines)) > 0:
                line, lines, data = line + skip, lines - skip, data.split(b"\n", skip)[-1]
            if not data:
                continue
            data = splitting.normalised(data, self._delimiter)
            if rest:
                line, data = rest_line, rest + data
            if b'"' in data:
                chunk, rest, rest_line = self._quoted(self._without_strays(data, False), line)
                if len(rest) > limits.LINE_BYTES:
                    break
            else:
                chunk = self._by_arrow(data, np.arange(line, line + lines), quotes=False)
            yield chunk
        if 0 < len(rest) <= limits.LINE_BYTES:
            chunk, rest, rest_line = self._quoted(self._without_strays(rest, True), rest_line)
            yield chunk
        if rest:
            raise splitting.unclosed(rest_line)

    def _without_strays(self, data: bytes, is_last: bool) -> bytes:
        """Take out each quote that opens a comment and would swallow the rows after it, or never closes."""
        codes = np.frombuffer(data, np.uint8)
        quotes_so_far = np.searchsorted(np.flatnonzero(codes == 34), np.flatnonzero(codes == 10))
        odd = np.flatnonzero(np.diff(quotes_so_far, prepend=0) % 2).tolist()
        if not odd:
            return data
        lines, mapping, closing = data.decode().split("\n"), self._structure.mapping, -1
        read = {column for role, own in mapping.roles.items() if role != "reason" for column in own}

        def cells_of(number: int) -> list[str]:
            return next(splitting.records(lines[number] + "\n", self._mark, 0, lenient=True)).cells

        def is_row(number: int) -> bool:
            cells = cells_of(number)
            return len(cells) >= min(self._shortest, self._usual) and self._recogniser.fits(cells, mapping)

        for number, following in pairwise([*odd, len(lines) - 2]):
            cells = cells_of(number)
            opened = [
                c for c, cell in enumerate(cells) if cell.lstrip(" ").startswith('"') and cell.count('"') % 2
            ]
            if number == closing or not opened or cells[opened[-1]] not in lines[number]:
                continue
            rows = len(list(islice(filter(is_row, range(number, following + 1)), 2)))
            if opened[-1] not in read and (rows > 1 or (is_last and rows and number == odd[-1])):
                before, cell, after = lines[number].rpartition(cells[opened[-1]])
                lines[number] = before + cell.replace('"', "") + after
            else:
                closing = following
        return "\n".join(lines).encode()

    def _quoted(self, data: bytes, line: int) -> tuple[Chunk, bytes, int]:
        """Parse a block with quotes. Also returns its unfinished last row, and the line where that starts."""
        codes = np.frombuffer(data, np.uint8)
        quotes, feeds = np.flatnonzero(codes == 34), np.flatnonzero(codes == 10)
        edge = np.zeros(256, bool)
        edge[[10, ord(self._mark)]] = True
        before = codes[quotes - 1]  # index -1 is the closing line feed, which suits a quote at the start
        if not (edge[before] | (before == 32)).any():  # no quote opens a cell: they are inch marks
            return self._by_arrow(data, np.arange(line, line + len(feeds)), quotes=False), b"", 0
        edge[34] = True
        if not (edge[before[0::2]].all() and edge[codes[quotes[1::2] + 1]].all()):
            return self._by_python(data.decode(), line)
        # A line feed ends a row if an even number of quotes stands before it.
        last_lines = np.flatnonzero(np.searchsorted(quotes, feeds) % 2 == 0)
        first_lines = np.append(0, last_lines + 1)
        starts = np.append(0, feeds + 1)[first_lines]
        for row in np.flatnonzero(last_lines > first_lines[:-1]):
            text = data[starts[row] : starts[row + 1]].decode()
            self._check_for_swallowed_rows(text, line + int(first_lines[row]))
        chunk = self._by_arrow(data[: starts[-1]], first_lines[:-1] + line, quotes=True)
        return chunk, data[starts[-1] :], line + int(first_lines[-1])

    def _by_python(self, text: str, line: int) -> tuple[Chunk, bytes, int]:
        found: list[SplitRow] = []
        rest, rest_line = b"", 0
        try:
            for record in splitting.records(text, self._mark, line):
                if record.lines > 1:
                    self._check_for_swallowed_rows(self._mark.join(record.cells), record.line)
                found.append(record)
        except OpenQuote as quote:
            rest, rest_line = text[quote.position :].encode(), quote.line
        return self._fitted(found), rest, rest_line

    def _check_for_swallowed_rows(self, row: str, line: int) -> None:
        """Refuse a quoted cell that holds data rows, as happens between two stray quotes."""
        lines = (text.split(self._mark) for text in row.replace('"', "").split("\n"))
        whole = [cells for cells in lines if len(cells) in (self._width, self._usual)]
        if sum(self._recogniser.fits(cells, self._structure.mapping) for cells in whole) > 1:
            raise splitting.unclosed(line)

    def _by_arrow(self, data: bytes, line: Ints, quotes: bool) -> Chunk:
        if not len(line):
            return self._fitted([])
        if len(line) * self._usual > 2 * len(data):  # Arrow would pad each empty line to the full width
            found = splitting.records(data.decode(), self._mark, int(line[0]), lenient=True)
            return self._fitted(record for record in found if record.cells != [""])
        ragged: list[tuple[int, str]] = []

        def set_aside(row: csv.InvalidRow) -> str:
            ragged.append((row.number - 1, row.text))
            return "skip"

        names = [str(column) for column in range(self._usual)]
        table = csv.read_csv(
            pa.BufferReader(data),
            csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            csv.ParseOptions(
                delimiter=self._mark,
                quote_char='"' if quotes else False,
                newlines_in_values=quotes,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            csv.ConvertOptions(default_column_type=pa.string(), check_utf8=False),
        )
        odd = [
            next(splitting.records(text + "\n", self._mark, int(line[row]), lenient=True))
            for row, text in ragged
        ]
        if ragged:
            line = np.delete(line, [row for row, _ in ragged])
        assert len(line) == table.num_rows
        if not len(line):
            return self._fitted(odd)
        columns = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
        columns += [pa.repeat(arrays.text(""), len(line))] * (self._width - self._usual)
        chunk = Chunk(line, dict(enumerate(columns[: self._width])))
        if beyond := [~arrays.blank(pc.ascii_trim_whitespace(extra)) for extra in columns[self._width :]]:
            overfull = np.logical_or.reduce(beyond)
            if len(rows := np.flatnonzero(overfull)):
                cells = arrays.rows_of(columns, rows)
                odd += [SplitRow(int(n), 1, list(row)) for n, row in zip(line[rows], cells, strict=True)]
                chunk = chunk.take(np.flatnonzero(~overfull))
        return chunk.merged(self._fitted(odd)) if odd else chunk

    def _fitted(self, found: Iterable[SplitRow]) -> Chunk:
        rows, bad_rows = [], []
        for line, _, cells, sound in found:
            if not sound:
                why = "the quotes in this row do not pair up. Double each quote within a quoted cell."
                bad_rows.append(BadRow(line, cells, why))
            elif (fitted := cells if len(cells) == self._width else self._fit(cells)) is not None:
                rows.append(RawRow(line, fitted))
            else:
                short = len(cells) < self._width
                fix = "Complete it." if short else "Quote each cell that holds the delimiter."
                why = f"the row has {display.count(len(cells), 'cell')}, not {self._width}. {fix}"
                bad_rows.append(BadRow(line, cells, why))
        return Chunk.of(rows, range(self._width), bad_rows)

    def _fit(self, cells: list[str]) -> Sequence[str] | None:
        """The row at the table's width, unless its cells may have slipped into the wrong columns."""
        width, usual = self._width, len(cells) == self._usual
        if len(cells) < width:
            return cells + [""] * (width - len(cells)) if usual or len(cells) >= self._shortest else None
        if self._delimiter == " ":  # rejoin a date and its time, which the space has split
            pairs = [" ".join(pair) for pair in pairwise(cells)] if len(cells) == width + 1 else []
            at = next((place for place, pair in enumerate(pairs) if looks_like_date(pair)), None)
            return None if at is None else [*cells[:at], pairs[at], *cells[at + 2 :]]
        in_place = usual or not cells[width - 1].strip() or width - 1 in self._needed
        return cells[:width] if in_place and not "".join(cells[width:]).strip() else None
