"""A file's bytes, unpacked, and its text as blocks of whole lines in UTF-8."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sqc.readers import limits
from sqc.readers.blank_lines import check_blank_lines, has_many_blank_lines
from sqc.readers.faults import BadFile, CannotResume

PIECE_BYTES = 2 * limits.MIB
HEAD_BYTES = 256 * 1024
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Position(NamedTuple):
    """Just after the last character of a line, before its line end."""

    offset: int
    line: int


class LineBlock(NamedTuple):
    """Whole lines, each ending in a line feed."""

    first: int
    lines: int
    data: bytes


def is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def pieces(path: Path, start: int = 0, size: int = 0) -> Iterator[bytes]:
    """The file's bytes from `start` on, unpacked if it is gzip."""
    most = limits.UNPACKED_BYTES
    if packed := is_packed(path):
        most = min(most, max(limits.PACKING_FREE_BYTES, limits.PACKING_RATIO * path.stat().st_size))
    verb = "unpacks to" if packed else "holds"
    too_large = BadFile(None, f"it {verb} more than {most // limits.MIB:,} MB. Split the file.")
    if path.stat().st_size > most:
        raise too_large
    try:
        with gzip.open(path) if packed else path.open("rb") as file:
            file.seek(start)
            while piece := file.read(size or PIECE_BYTES):
                if (start := start + len(piece)) > most:
                    raise too_large
                yield piece
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BadFile(None, "the gzip file is damaged or cut off. Copy or export it again.") from error


def first_bytes(path: Path) -> bytes:
    """Enough bytes to tell the format by."""
    return next(pieces(path, size=4096), b"")


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 or UTF-32, if a byte-order mark or the pattern of zero bytes shows it."""
    if marked := next((name for mark, name in _MARKS if start.startswith(mark)), None):
        return marked
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _plain_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    codes = np.frombuffer(data, np.uint8)
    if codes[-1] != 13 and not ((codes[:-1] == 13) & (codes[1:] != 10)).any():
        return data.replace(b"\r", b"")
    # CR CR LF is one line end: Windows writes it when a program has already written CR LF.
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


class Text:
    """A text file. Without a byte-order mark or a setting, each line is UTF-8 or else Windows-1252.

    Deciding line by line means that no later byte can change how an earlier line reads.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        start = first_bytes(path)
        self._path = path
        if start.startswith(codecs.BOM_UTF8) or encoding == "utf-8-sig":
            encoding = "utf-8" if encoding else None
        self.encoding = _wide_encoding(start) or encoding
        self._blanks_counted = False
        self.guessed = False  # some line was taken for Windows-1252
        self.end = Position(0, 1)  # where the last line ends, once all blocks have been read

    def pieces(self, start: int = 0, size: int = 0) -> Iterator[bytes]:
        """The bytes from `start` on. Text in a known encoding is recoded, and counted, as UTF-8."""
        if self.encoding is None or self.encoding == "utf-8":
            yield from pieces(self._path, start, size)
            return
        try:
            decoder = codecs.getincrementaldecoder(self.encoding)("replace")
            for piece in pieces(self._path, size=size):
                recoded = decoder.decode(piece).encode(errors="replace")
                if len(recoded) > start:
                    yield recoded[start:]
                start = max(0, start - len(recoded))
            if decoder.decode(b"", True):
                raise BadFile(None, "it ends in the middle of a character, so it is cut off. Copy it again.")
        except UnicodeError as error:
            raise BadFile(None, f"it is not {self.encoding} text. Correct `encoding`.", "encoding") from error

    def continues(self, position: Position) -> bool:
        """Whether the line that ended at `position` in an earlier copy of the file is longer now."""
        return next(self.pieces(position.offset, 65536), b"\n")[:1] not in b"\r\n"

    def head(self) -> str:
        """The first lines."""
        found, size = [], 0
        for block in self.blocks(size=HEAD_BYTES):
            found.append(block.data)
            size += len(block.data)
            if size > HEAD_BYTES / 2 and (block.first + block.lines > 20 or size > limits.LINE_BYTES):
                break
        return b"".join(found).decode()

    def blocks(self, after: Position | None = None, size: int = 0) -> Iterator[LineBlock]:
        if after is not None and self.continues(after):
            raise CannotResume
        offset, line = end = after or Position(0, 1)
        for raw in self._whole_lines(offset, size):
            if raw is None:
                why = f"the line is longer than {limits.LINE_BYTES // limits.MIB} MB."
                fix = "Check that this is an inspection file, with one row on each line."
                raise BadFile(line, f"{why} {fix}")
            data = _plain_line_ends(raw.removeprefix(codecs.BOM_UTF8) if offset == 0 else raw)
            data = self.as_utf8(data if data.endswith(b"\n") else data + b"\n")
            if not self._blanks_counted and has_many_blank_lines(data):
                whole = (_plain_line_ends(lines) for lines in self._whole_lines(0, 0) if lines)
                check_blank_lines(lines if lines.endswith(b"\n") else lines + b"\n" for lines in whole)
                self._blanks_counted = True
            lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == 10))
            if filled := len(raw.rstrip(b"\r\n")):
                end = Position(offset + filled, line + lines - (len(data) - len(data.rstrip(b"\n"))))
            yield LineBlock(line, lines, data)
            offset, line = offset + len(raw), line + lines
        self.end = end

    def _whole_lines(self, start: int, size: int) -> Iterator[bytes | None]:
        """Pieces that end at line ends, then any unended line. None stands for a line that is too long."""
        rest = b""
        for piece in self.pieces(start, size):
            data = rest + piece
            reach = limits.LINE_BYTES + 1
            if len(data) >= reach and data.find(b"\n", 0, reach) < 0 and data.find(b"\r", 0, reach) < 0:
                yield None
            cut = data.rfind(b"\n") + 1
            # A carriage return among the last two bytes may yet turn out to be part of CR CR LF.
            lone = data.rfind(b"\r", cut, max(len(data) - 2, 0))
            cut = max(cut, lone + 1)
            if cut:
                yield data[:cut]
            rest = data[cut:]
        if rest:
            yield rest

    def as_utf8(self, data: bytes) -> bytes:
        if data.isascii():
            return data
        try:
            data.decode()
        except UnicodeDecodeError:
            if self.encoding is not None:
                return data.decode(errors="replace").encode()
            self.guessed = True
            if b"\n" not in data or data.decode(errors="ignore").isascii():
                return data.decode("cp1252", "replace").encode()
            return b"\n".join(map(self.as_utf8, data.split(b"\n")))
        return data
