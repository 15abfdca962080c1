"""Parquet, a batch of rows at a time and only the mapped columns."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from sqc.readers import limits
from sqc.readers.faults import BadFile, shown
from sqc.readers.formats import InputFile
from sqc.readers.structure import by_names
from sqc.readers.table import Chunk, Table
from sqc.readers.values.cells import as_text

_BATCH_ROWS = 65_536
_DAMAGED = "the Parquet file is damaged or cut off. Copy or export it again."


@contextmanager
def _library_errors() -> Iterator[None]:
    """Report what Arrow raises as damage. Only calls of Arrow belong inside, or our bugs would be too."""
    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        raise BadFile(None, _DAMAGED) from error


def read_tables(file: InputFile) -> list[Table] | None:
    if not file.first_bytes.startswith(b"PAR1\x15"):
        return None
    from pyarrow.parquet import ParquetFile

    path = file.unpacked_path()
    with _library_errors():
        parquet = ParquetFile(path, buffer_size=limits.MIB, pre_buffer=False, page_checksum_verification=True)
        file.cleanup.enter_context(parquet)
        header, facts = list(parquet.schema_arrow.names), parquet.metadata
        size = sum(facts.row_group(group).total_byte_size for group in range(facts.num_row_groups))
    if max(size, facts.num_rows * 8) > (most := limits.UNPACKED_BYTES):
        raise BadFile(None, f"it unpacks to more than {most // limits.MIB:,} MB. Split the file.")
    structure = by_names(header, file.source)

    def text(array: pa.Array, column: int) -> pa.Array:
        try:
            return as_text(array, column in structure.mapping.counts)
        except pa.ArrowException as error:
            why = f"the column {shown(header[column])} holds neither text, numbers nor times."
            raise BadFile(None, f"{why} Check `columns`.") from error

    def batches(used: list[int]) -> Iterator[tuple[int, list[pa.Array]]]:
        names = None if len(set(header)) < len(header) else [header[column] for column in used]
        with _library_errors():
            for batch in parquet.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                columns = [batch.column(header[column] if names else column) for column in used]
                for array in columns:
                    array.validate(full=True)
                yield batch.num_rows, columns

    def chunks() -> Iterator[Chunk]:
        done, used = 0, structure.mapping.used
        for rows, columns in batches(used):
            line = np.arange(done + 1, done + 1 + rows)
            yield Chunk(line, {c: text(array, c) for c, array in zip(used, columns, strict=True)})
            done += rows
        if done != facts.num_rows:
            raise BadFile(None, _DAMAGED)

    return [Table(structure, chunks, date_cells=True, non_data_rows=False)]
