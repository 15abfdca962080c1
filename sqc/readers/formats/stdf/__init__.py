"""STDF V4, the datalog of semiconductor testers. Each part result is one item, and its number is its line."""

from sqc.readers.faults import BadFile
from sqc.readers.formats import InputFile
from sqc.readers.table import Table

# Every file begins with a record of two bytes, type 0 and subtype 10, in either byte order.
_FIRST_RECORD = (b"\x00\x02\x00\x0a", b"\x02\x00\x00\x0a")


def read_tables(file: InputFile) -> list[Table] | None:
    if not file.first_bytes.startswith(_FIRST_RECORD):
        return None
    if (version := file.first_bytes[5:6]) not in (b"\x04", b""):
        raise BadFile(None, f"it is STDF version {version[0]}, and sqc reads version 4. Convert the file.")
    try:
        import stdf_convert  # noqa: F401
    except ImportError:
        why = 'it is an STDF file, which needs an extra. Install it with: pip install "sqc[stdf]"'
        raise BadFile(None, why) from None
    from sqc.readers.formats.stdf.parts import columns_of

    return [columns_of(file.unpacked_path(), file.source).table(file.source)]
