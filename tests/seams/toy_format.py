"""A binary format: a mark, then six bytes for each item (machine number, seconds since 1970, failed)."""

import struct

from sqc.readers.faults import BadFile
from sqc.readers.structure import RawRow, by_names
from sqc.readers.table import Chunk, Table

MARK, ITEM = b"TOY\0", struct.Struct("<BI?")


def read_tables(file):
    if not file.first_bytes.startswith(MARK):
        return None
    data = file.unpacked_path().read_bytes().removeprefix(MARK)
    if len(data) % ITEM.size:
        raise BadFile(len(data) // ITEM.size + 1, "the item is cut off. Copy the file again.")
    rows = [
        RawRow(number, [f"M{machine}", str(seconds), "NOK" if failed else "OK"])
        for number, (machine, seconds, failed) in enumerate(ITEM.iter_unpack(data), 1)
    ]
    structure = by_names(["machine", "time", "result"], file.source)
    return [Table(structure, lambda: iter([Chunk.of(rows, range(3), [])]))]
