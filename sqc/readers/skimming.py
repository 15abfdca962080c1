"""A rough look at a file that cannot be read as a table."""

from contextlib import suppress
from pathlib import Path

from sqc.readers.faults import BadFile
from sqc.readers.streams import Text


def skim(path: Path, encoding: str | None, start: int = 0) -> tuple[str, int]:
    """The first and last few megabytes of the text, and its lines from byte `start`. Nothing if not text."""
    first, last, lines, offset = b"", b"", 0, 0
    with suppress(BadFile):
        text = Text(path, encoding)
        for piece in text.pieces():
            if not first and (b"\0" in piece[:200] or piece.startswith(b"%PDF-")):
                break
            skipped = max(start - offset, 0)
            lines += piece.count(b"\n", skipped) or piece.count(b"\r", skipped)
            first, last, offset = first or piece, piece if first else b"", offset + len(piece)
        return text.as_utf8(first + b"\n" + last).decode(errors="replace"), lines
    return (first + b"\n" + last).decode(errors="replace"), lines
