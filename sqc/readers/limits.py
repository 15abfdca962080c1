"""How much a file may hold. Each limit lies well above real use, and docs/files.md states them."""

MIB = 2**20

UNPACKED_BYTES = 16 * 1024 * MIB
PACKING_RATIO = 500  # of a gzip file, checked only past PACKING_FREE_BYTES
PACKING_FREE_BYTES = 64 * MIB
LINE_BYTES = 8 * MIB
BLANK_LINES = 1_100_000  # a spreadsheet may export all of its 1,048,576 rows
SKIPPED_ROWS = 100_000  # comments, repeated headers and the like, each of which is looked at by itself
SKIPPED_PER_ROW = 4  # more than BLANK_LINES or SKIPPED_ROWS are read if the other rows keep up
COLUMNS = 5_000
MACHINES = 10_000
TEXT = 500  # characters of a name, id, serial, lot or reason
ID_BYTES = 2_600  # of an id from several columns; an index of PostgreSQL's takes little more
COUNT = 2**31 - 1
COMBINED_ROWS = 1_000_000  # of a file whose layout combines rows, since all are held in memory
RECORD_LINES = 2_000

# These formats are held in memory whole.
WORKBOOK_BYTES = 1024 * MIB
WORKBOOK_MEMORY_BYTES = 2048 * MIB
JSON_DOCUMENT_BYTES = 32 * MIB

# STDF, Q-DAS and OpenHTF are held whole too; docs/trade-formats.md states these.
OWN_ROWS = 500_000
OWN_VALUES = 2_000_000  # measured values of a Q-DAS or OpenHTF file
OWN_READING_CELLS = 10_000_000  # rows times readings; a longer file keeps fewer readings
QDAS_BYTES = 256 * MIB
QDAS_LINES = 10_000_000
QDAS_CHARACTERISTICS = 100_000

BATCH_ROWS = 130_000
HEAD_ROWS = 200  # the header must stand within these
