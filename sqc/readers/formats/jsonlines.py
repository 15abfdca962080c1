"""JSON Lines, and small JSON documents that hold a list of such objects."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from sqc.readers import arrays, limits
from sqc.readers.columns import wanted_names
from sqc.readers.faults import BadFile
from sqc.readers.formats import InputFile
from sqc.readers.streams import LineBlock, Text
from sqc.readers.structure import RawRow, Structure, by_names
from sqc.readers.table import BadRow, Chunk, Table
from sqc.readers.values.cells import as_text, cell_text
from sqc.settings.source import Source

_COMMENTS = r"(?:\s*+(?://|#|```)[^\n]*+\n)*+\s*+"
_OBJECT = re.compile(_COMMENTS + r'\{\s*["}]')
_ARRAY = re.compile(_COMMENTS + r"(?=\[\s*(?:\{|\]\s*\Z))")
_TYPES = {str: pa.string(), int: pa.int64(), float: pa.float64(), bool: pa.bool_()}
_NOT_A_ROW = ("//", "#", "```")
_INVALID = "the line is not valid JSON. Write one whole object on each line."
_SAMPLE = 2000  # rows whose keys make the header


class _RepeatedKey(ValueError):
    """A key is given twice, with two values."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs) and any(found[key] != value for key, value in pairs):
        raise _RepeatedKey
    return found


_DECODER = json.JSONDecoder(object_pairs_hook=_object, strict=False)


def _is_json(start: str) -> bool:
    if _OBJECT.match(start) or _ARRAY.match(start):
        return True
    lines = start.split("\n", 6)[1:6]  # the first line of a rotated log may be cut
    return sum(line.startswith('{"') and line.rstrip().endswith("}") for line in lines) >= 2


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Nested keys are joined by dots."""
    found = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < 8:
            found.update(_flat(value, f"{prefix}{key}.", depth + 1))
        else:
            found[prefix + key] = value
    return found


def _record(line: str) -> dict[str, Any] | str | None:
    """A line's object, or what is wrong with it, or None if the line is no row."""
    line = line.strip(" \t\ufeff\x1a\x1e\0").removesuffix(",")
    if not line or line.startswith(_NOT_A_ROW):
        return None
    try:
        value = _DECODER.decode(re.sub(r",\s*\}$", "}", line) if line[-2:-1] in ", " else line)
    except _RepeatedKey:
        return "a key is given twice, with two values. Keep one."
    except (ValueError, RecursionError):
        return _INVALID
    return value if isinstance(value, dict) else "the line is not a JSON object. Write one on each line."


def _key(name: str) -> str:
    return name.strip().casefold()


def _header(records: Iterable[dict[str, Any]]) -> list[str]:
    """The column names. Keys that differ only in letter case are one column, unless a record holds both."""
    header: dict[str, str] = {}
    for keys in dict.fromkeys(tuple(_flat(record)) for record in records):
        for key in keys:
            first = header.setdefault(_key(key), key)
            if first != key and first in keys:
                header[f"\0{key}"] = key
    return list(header.values())


class _Columns:
    """Picks the mapped values out of objects."""

    def __init__(self, structure: Structure) -> None:
        self.numbers = structure.mapping.used
        self.keys = [structure.header[column] for column in self.numbers]
        self.counts = [column in structure.mapping.counts for column in self.numbers]
        self._known = set(structure.header)
        machine = structure.mapping.roles.get("machine", ())
        self._machine_keys = [structure.header[c] for c in machine if c not in structure.mapping.derived]

    def salvaged(self, row: BadRow, line: str) -> BadRow:
        """A broken line, with its machine if that much of it is whole."""
        keys = (re.escape(key.rpartition(".")[2]) for key in self._machine_keys)
        match = re.search(rf'"(?:{"|".join(keys)})"\s*:\s*(?:"([^"]*)"|(\d+)\s*[,}}])', line, re.IGNORECASE)
        return row._replace(cells=[line], machine=(match[1] or match[2] or "") if match else "")

    def chunk(self, records: Iterable[tuple[int, dict[str, Any] | str | None]]) -> Chunk:
        rows, bad_rows = [], []
        for line, record in records:
            if isinstance(record, str):
                bad_rows.append(BadRow(line, (), record))
            elif record is not None:
                if not all(key in record for key in self.keys):
                    record = _flat(record)
                    loose = {_key(key): value for key, value in record.items() if key not in self._known}
                    record = {key: record.get(key, loose.get(_key(key))) for key in self.keys}
                pairs = zip(self.keys, self.counts, strict=True)
                rows.append(RawRow(line, [_cell(record[key], count) for key, count in pairs]))
        return Chunk.of(rows, self.numbers, bad_rows)


def _cell(value: Any, count: bool) -> str:
    nested = isinstance(value, list | dict)
    return json.dumps(value, ensure_ascii=False) if nested else cell_text(value, count)


def read_tables(file: InputFile) -> list[Table] | None:
    text, start, source = file.text, file.first_text, file.source
    if not _is_json(start):
        return None
    if _ARRAY.match(start) or _is_document(start, source):
        return [_open_document(text, source)]
    lines = text.head().split("\n", _SAMPLE)[:-1]
    sample = [record for record in map(_record, lines) if isinstance(record, dict)]
    if not sample:
        raise BadFile(1, _INVALID)
    header = _header(sample)
    structure = by_names(header + _late_keys(text, header, source), source)

    def chunks() -> Iterator[Chunk]:
        columns = _Columns(structure)
        for block in text.blocks(file.after):
            yield _by_arrow(block, columns, sample) or _by_python(block, columns)

    return [Table(structure, chunks, text, non_data_rows=False, resumable=True)]


def _late_keys(text: Text, header: list[str], source: Source) -> list[str]:
    """Keys that the settings name, and that first occur far into the file."""
    known = {_key(name) for name in header}
    missing = {name for name in wanted_names(source) if _key(name) not in known}
    found: set[str] = set()
    for block in text.blocks() if missing else ():
        data = block.data.lower()
        found |= {name for name in missing if f'"{name}"'.encode().lower() in data}
        if found == missing:
            break
    return sorted(found)


def _by_python(block: LineBlock, columns: _Columns) -> Chunk:
    lines = block.data.decode().split("\n")[:-1]
    chunk = columns.chunk(enumerate(map(_record, lines), block.first))
    chunk.bad_rows[:] = [columns.salvaged(row, lines[row.line - block.first]) for row in chunk.bad_rows]
    return chunk


def _by_arrow(block: LineBlock, columns: _Columns, sample: list[dict[str, Any]]) -> Chunk | None:
    """The block's rows, if each line holds one object and each key keeps its type."""
    from pyarrow import json as arrow_json

    if not columns.keys or any("." in key for key in columns.keys):
        return None
    codes = np.frombuffer(block.data, np.uint8)
    ends = np.flatnonzero(codes == 10)
    starts = np.append(0, ends[:-1] + 1)
    filled = np.flatnonzero(ends > starts)
    braced = (codes[starts[filled]] == ord("{")) & (codes[ends[filled] - 1] == ord("}"))
    if not len(filled) or not braced.all():
        return None
    first = _record(block.data[starts[filled[0]] : ends[filled[0]]].decode())
    examples = [first, *sample] if isinstance(first, dict) else sample
    kinds = [next((type(r[key]) for r in examples if r.get(key) is not None), str) for key in columns.keys]
    fields = [(key, _TYPES.get(kind, pa.string())) for key, kind in zip(columns.keys, kinds, strict=True)]
    try:
        table = arrow_json.read_json(
            pa.BufferReader(block.data),
            arrow_json.ReadOptions(use_threads=False, block_size=len(block.data) + 1),
            arrow_json.ParseOptions(explicit_schema=pa.schema(fields), unexpected_field_behavior="ignore"),
        )
        table.validate(full=True)
    except (pa.ArrowException, UnicodeError):
        return None
    if table.num_rows != len(filled):
        return None
    found, again, lowered = {}, np.zeros(len(filled), bool), None
    for column, key, count in zip(columns.numbers, columns.keys, columns.counts, strict=True):
        values = table[key].combine_chunks()
        found[column] = as_text(values, count)
        if values.null_count:  # the key may be there in another letter case
            lowered, quoted = lowered or block.data.lower(), f'"{key}"'.encode()
            if lowered.count(quoted.lower()) > block.data.count(quoted):
                again |= arrays.flags(values.is_null())
    chunk = Chunk(filled + block.first, found)
    if not again.any():
        return chunk
    rows = filled[again].tolist()
    lines = ((block.first + n, _record(block.data[starts[n] : ends[n]].decode())) for n in rows)
    return chunk.take(np.flatnonzero(~again)).merged(columns.chunk(lines))


def _is_document(start: str, source: Source) -> bool:
    """Whether the first object spreads over lines, or wraps the list of rows."""
    lines = [line.strip() for line in start.split("\n", 50)[:50] if line.strip()]
    lines = [line for line in lines if not line.startswith(_NOT_A_ROW)]
    if len(lines) > 1:
        return lines[0].endswith(("{", "[")) or (lines[0].startswith("{") and lines[1].startswith('"'))
    record = _record(lines[0]) if lines else None
    if isinstance(record, dict):
        return _wrapped(record, source) is not None
    return re.search(r":\s*\[\s*\{", start) is not None


def _wrapped(record: dict[str, Any], source: Source) -> list[Any] | None:
    """The rows of {"machine": "M1", "rows": [...]}, each with the outer values too."""
    lists = [v for v in record.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(lists) != 1:
        return None
    outer = {key: value for key, value in record.items() if not isinstance(value, list)}
    is_reply = "status" in map(_key, outer)  # as in {"status": "ok", "rows": [...]}, where "ok" is no result
    if _has_outcome(outer, source) and not (is_reply and _has_outcome(lists[0][0], source)):
        return None  # the object is itself one row, with a list of details
    return [outer | row if isinstance(row, dict) else row for row in lists[0]]


def _has_outcome(record: dict[str, Any], source: Source) -> bool:
    return by_names(list(_flat(record)), source).mapping.countable


def _open_document(text: Text, source: Source) -> Table:
    """Read a whole JSON document. Messages give row numbers, as one line may hold every row."""
    data = bytearray()
    for piece in text.pieces():
        data += piece
        if len(data) > limits.JSON_DOCUMENT_BYTES:
            most = limits.JSON_DOCUMENT_BYTES // limits.MIB
            raise BadFile(None, f"a JSON document may hold {most} MB. Write one object on each line instead.")
    content = text.as_utf8(bytes(data)).decode().removeprefix("\ufeff") + "\n"
    values: list[Any] = []
    gap, position = re.compile(_COMMENTS), 0
    try:
        while (match := gap.match(content, position)) and match.end() < len(content):
            value, position = _DECODER.raw_decode(content, match.end())
            values += value if isinstance(value, list) else [value]
    except (ValueError, RecursionError) as error:
        why = "a key is given twice" if isinstance(error, _RepeatedKey) else "the JSON is damaged or cut off"
        raise BadFile(getattr(error, "lineno", None), f"{why}. Export the file again.") from error
    if len(values) == 1 and isinstance(values[0], dict):
        values = _wrapped(values[0], source) or values
    if not values:
        return Table(by_names(["machine", "result"], Source()), lambda: iter(()), text, non_data_rows=False)
    structure = by_names(_header(value for value in values if isinstance(value, dict)), source)

    def chunks() -> Iterator[Chunk]:
        columns = _Columns(structure)
        why = "the row is not a JSON object. Correct it."
        rows = enumerate((value if isinstance(value, dict) else why for value in values), 1)
        while some := list(islice(rows, limits.BATCH_ROWS)):
            yield columns.chunk(some)

    return Table(structure, chunks, text, non_data_rows=False)
