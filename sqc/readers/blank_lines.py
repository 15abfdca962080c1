"""Refuses text that is mostly blank lines, which gzip packs so well that a tiny file would take minutes."""

from collections.abc import Iterable

import numpy as np

from sqc.readers import limits
from sqc.readers.faults import BadFile

# Spaces, delimiters, quotes, rules, padding, and the bytes of a no-break space.
_BLANK = b"\n\r\t\v\f\0\x1a ,;|\"'#-=_+:/`\xc2\xa0"
_FILLS = ~np.isin(np.arange(256), list(_BLANK))
_SAMPLES = 31
_WORTH_A_LOOK = 65_536  # bytes


def has_many_blank_lines(data: bytes) -> bool:
    """A quick look at a few of the lines, spread over the block."""
    if len(data) < _WORTH_A_LOOK:
        return False
    places = range(0, len(data), len(data) // _SAMPLES | 1)
    lines = (data[data.rfind(b"\n", 0, at) + 1 : data.find(b"\n", at)] for at in places)
    return sum(not line.strip(_BLANK) for line in lines) > _SAMPLES / 4


def check_blank_lines(blocks: Iterable[bytes]) -> None:
    """Count the lines of a whole text, given as whole lines that end in line feeds."""
    blank = others = 0
    for data in blocks:
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes == 10)
        filled = np.count_nonzero(np.logical_or.reduceat(_FILLS[codes], np.append(0, ends[:-1] + 1)))
        blank, others = blank + len(ends) - int(filled), others + int(filled)
        if blank > max(limits.BLANK_LINES, limits.SKIPPED_PER_ROW * others):
            why = f"it has more than {limits.BLANK_LINES:,} blank lines, and few that hold anything."
            raise BadFile(None, f"{why} Remove them, or check the export.")
