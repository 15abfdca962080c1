"""Names, ids and other text, cleaned so that each thing has one spelling."""

import re
import unicodedata
from functools import lru_cache
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sqc.model import Names
from sqc.readers import arrays, limits
from sqc.readers.faults import RowFaults, shown

_INVISIBLE = {0xFEFF: None, 0x200B: None, 0x00A0: " ", 0x202F: " ", 0x2007: " "}
# "1.000" is left alone: it may be a thousand.
_WHOLE = r"^(-?[0-9]+)[.,](?:00?|0000+)$|^(-?[0-9]{4,})[.,]000$"
_WHOLE_NUMBER = re.compile(_WHOLE)
_EXPONENT = re.compile(r"([1-9])[.,]([0-9]+)[eE]\+([0-9]{1,2})")
_FORMULA = re.compile(r'="([^"]*)"')
_SHEET_ERROR = re.compile(r"#(N/A|NV|REF!|BEZUG!|VALUE!|WERT!|DIV/0!|NAME\?|NUM!|NULL!|#{3,})")
_NEEDS_CARE = r"[^ -~]|^[=#]|[eE]\+"
_NO_SERIAL = r"(?i)^(?:-+|\?+|n/a|null|none|nan|no ?read)$"


def tidy(value: str) -> str:
    """Drop invisible characters, outer spaces, and the decimals of a whole number.

    >>> tidy(" 8412.0"), tidy("007"), tidy('="007"'), tidy("1E5"), tidy("1.10")
    ('8412', '007', '007', '1E5', '1.10')
    """
    if not value.isascii():
        value = unicodedata.normalize("NFC", value.translate(_INVISIBLE))
    value = value.strip()
    if formula := _FORMULA.fullmatch(value):
        value = formula[1].strip()
    if whole := _WHOLE_NUMBER.match(value):
        return whole[1] or whole[2]
    if (power := _EXPONENT.fullmatch(value)) and len(power[2]) == int(power[3]) < 16:
        return power[1] + power[2]
    return value


def word(value: str) -> str:
    """A result or an excluded value in the form used to compare it: tidied, and in lower case."""
    return " ".join(tidy(unicodedata.normalize("NFKC", value)).casefold().replace("−", "-").split())


def unaccented(value: str) -> str:
    if value.isascii():
        return value
    return "".join(c for c in unicodedata.normalize("NFKD", value) if not unicodedata.combining(c))


def _flaw(value: str, role: str) -> str | None:
    """Why a tidied value cannot be stored."""
    if "\0" in value:
        return f"the {role} holds a NUL character. Remove it, or correct `encoding`."
    if role == "reason":
        return None
    if len(value) > limits.TEXT:
        return f"the {role} {shown(value)} is longer than {limits.TEXT} characters. Check `columns.{role}`."
    if "\ufffd" in value:
        return f"the {role} {shown(value)} holds bytes that are not text. Set `encoding` to the file's own."
    if role in ("machine", "part", "id") and _SHEET_ERROR.fullmatch(value):
        return f"the {role} is the spreadsheet error {shown(value)}. Correct the cell."
    if role in ("id", "serial") and _EXPONENT.fullmatch(value):
        return f"the {role} {shown(value)} has lost digits to a spreadsheet. Export the column as text."
    return None


def _cleaned(value: str, role: str) -> tuple[str, str | None]:
    value = tidy(value)
    flaw = _flaw(value, role)
    if role == "serial" and _SHEET_ERROR.fullmatch(value):
        value = ""
    return value[: limits.TEXT], flaw


_remembered = lru_cache(maxsize=20_000)(_cleaned)


def read_names(array: pa.Array, role: str, faults: RowFaults) -> Names:
    """A column of few distinct values, each cleaned once."""
    codes, values = arrays.distinct(array)
    cleaned = [(_remembered if len(value) < 100 else _cleaned)(value, role) for value in values]
    if any(flaw for _, flaw in cleaned):
        flawed = np.array([flaw is not None for _, flaw in cleaned])
        faults.add(flawed[codes], lambda row: cleaned[codes[row]][1] or "")
    known: dict[str, int] = {}
    merged = [known.setdefault(name, len(known)) if name and not flaw else -1 for name, flaw in cleaned]
    if len(known) == len(values):
        return Names(codes, list(known))
    return Names(np.array(merged, np.int64)[codes], list(known))


def only_used(column: Names) -> Names:
    used = np.bincount(column.codes + 1, minlength=len(column.values) + 1)[1:] > 0
    renumbered = np.append(np.cumsum(used) - 1, -1)
    return Names(renumbered[column.codes], list(compress(column.values, used)))


def read_texts(array: pa.Array, role: str, faults: RowFaults) -> pa.Array:
    """A column of many distinct values. Only the unusual ones are cleaned one by one."""
    offsets, data = arrays.raw(array)
    if not len(data):
        return array
    odd = np.diff(offsets) > limits.TEXT
    # Letters, digits and a few harmless signs need no cleaning. This one test settles most files.
    if data.min() < 45 or data.max() > 126 or (data == 46).any():
        array = pc.ascii_trim_whitespace(array)
        content = data.tobytes()
        if b".0" in content or b",0" in content:
            array = pc.replace_substring_regex(array, _WHOLE, r"\1\2")
        if data.min() < 32 or data.max() > 126 or any(sign in content for sign in (b"=", b"#", b"+")):
            odd |= arrays.flags(pc.match_substring_regex(array, _NEEDS_CARE))
    if odd.any():
        rows = np.flatnonzero(odd)
        codes, values = arrays.distinct(arrays.take(array, rows))
        cleaned = [_cleaned(value, role) for value in values]
        odd[rows] = np.array([flaw is not None for _, flaw in cleaned])[codes]
        faults.add(odd, lambda row: cleaned[codes[np.searchsorted(rows, row)]][1] or "")
        array = arrays.patched(array, rows, [cleaned[code][0] for code in codes.tolist()])
    if role == "serial":
        # Items that share a stand-in for "no serial" would pass for retests of one another.
        rows = np.flatnonzero(np.diff(arrays.raw(array)[0]) <= 7)
        rows = rows[arrays.flags(pc.match_substring_regex(arrays.take(array, rows), _NO_SERIAL))]
        array = arrays.patched(array, rows, [""] * len(rows)) if len(rows) else array
    return array


def read_ids(columns: list[pa.Array], faults: RowFaults) -> pa.Array:
    """One id from one column or several. A bar or backslash within a piece is escaped."""
    parts = [read_texts(column, "id", faults) for column in columns]
    for part in parts:
        faults.add(arrays.blank(part), "the id is blank. Fill it in, or change `columns.id`.")
    if len(parts) == 1:
        return parts[0]
    joined = pc.binary_join_element_wise(*map(_escaped, parts), arrays.text("|"))
    too_long = f"the id is longer than {limits.ID_BYTES:,} bytes. Name fewer columns in `columns.id`."
    faults.add(np.diff(arrays.raw(joined)[0]) > limits.ID_BYTES, too_long)
    return joined


def _escaped(array: pa.Array) -> pa.Array:
    data = arrays.raw(array)[1]
    if not ((data == ord("|")) | (data == ord("\\"))).any():
        return array
    return pc.replace_substring(pc.replace_substring(array, "\\", "\\\\"), "|", "\\|")
