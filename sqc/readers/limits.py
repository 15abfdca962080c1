"""How much a file may hold. Each limit lies well above real use, and docs/files.md states them."""

MIB = 2**20

UNPACKED_BYTES = 16 * 1024 * MIB
PACKING_RATIO = 500  # of a gzip file, checked only past PACKING_FREE_BYTES
PACKING_FREE_BYTES = 64 * MIB
LINE_BYTES = 8 * MIB
COLUMNS = 5_000
MACHINES = 10_000
TEXT = 500  # characters of a name, id, serial, lot or reason
ID_BYTES = 2_600  # of an id from several columns; an index of PostgreSQL's takes little more
COUNT = 2**31 - 1

# These formats are held in memory whole.
WORKBOOK_BYTES = 1024 * MIB
WORKBOOK_MEMORY_BYTES = 2048 * MIB
JSON_DOCUMENT_BYTES = 32 * MIB

BATCH_ROWS = 130_000
HEAD_ROWS = 200  # the header must stand within these
