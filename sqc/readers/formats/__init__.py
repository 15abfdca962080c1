"""File formats: bytes to tables. Each is one function, listed in `sqc.registry.FILE_FORMATS`:

    def read_tables(file: InputFile) -> list[Table] | None

It tells its own files by their content, returns None for any other, and raises BadFile for a damaged one.
Every format's module may be loaded for any file, so it imports a slow library only for a file of its own.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from sqc import registry
from sqc.readers import east_asian, misleading_names, streams
from sqc.readers.derived_columns import with_derived
from sqc.readers.details.tables import with_details
from sqc.readers.layouts import Grid, apply_layout
from sqc.readers.places import Place
from sqc.readers.streams import Position, Text
from sqc.readers.table import Table
from sqc.settings.source import Source

_OTHER_KINDS = {
    b"%PDF-": "a PDF document",
    b"\x89PNG": "a picture",
    b"\xff\xd8\xff": "a picture",
    b"SQLite format 3": "a SQLite database",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\xfd7zXZ": "packed with xz",
    b"BZh91AY": "packed with bzip2",
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\x1f\x8b": "packed with gzip twice",
}


class InputFile:
    """The file that a format is asked to read. A gzip file appears unpacked."""

    def __init__(
        self, path: Path, source: Source, after: Position | None, sheet_names: list[str], place: Place
    ) -> None:
        self._path, self.source, self.cleanup, self.place = path, source, ExitStack(), place
        self.path = path  # in an import, that of a private copy
        self.after = after  # where the chunks of a resumable table must start
        self.sheet_names = sheet_names  # a format with sheets fills this, so that messages can name them
        self.first_bytes = streams.first_bytes(path)
        self.other_kind = next((k for m, k in _OTHER_KINDS.items() if self.first_bytes.startswith(m)), None)
        self.text = Text(path, source.encoding or east_asian.code_page(self.first_bytes))

    @cached_property
    def first_text(self) -> str:
        """The start of the file as text, or nothing if it is a picture, an archive or the like."""
        start = b"" if self.other_kind else next(self.text.pieces(size=65536), b"")
        return start.decode(errors="replace").removeprefix("\ufeff").replace("\r", "\n")

    def unpacked_path(self) -> Path:
        """A path for a library that cannot read gzip. It lasts until the reading ends."""
        if not streams.is_packed(self._path):
            return self._path
        path = Path(self.cleanup.enter_context(TemporaryDirectory(prefix="sqc-"))) / "unpacked"
        with path.open("wb") as file:
            file.writelines(streams.pieces(self._path))
        return path


@contextmanager
def open_tables(
    path: Path, source: Source, after: Position | None, sheet_names: list[str], place: Place
) -> Iterator[list[Table]]:
    """The file's tables of items or lots: one, or one for each sheet that is read."""
    ignored: dict[str, str] = {}
    while True:
        file = InputFile(path, source, after, sheet_names, place)
        with file.cleanup:
            answers = (registry.load(address)(file) for address in reversed(registry.FILE_FORMATS.values()))
            tables = [
                with_details(_laid_out(own, source, place), source) for own in next(filter(None, answers))
            ]
            found = misleading_names.misleading(tables[0], source)
            if found.keys() <= ignored.keys():
                misleading_names.explain(tables[0], ignored)
                yield tables
                return
        ignored |= found
        source = source.model_copy(update={"ignore": (*source.ignore, *found)})
        sheet_names.clear()


def _laid_out(table: Table, source: Source, place: Place) -> Table:
    """Apply the layout, unless the format has already had to, as a workbook does to choose its sheets."""
    place = place._replace(sheet=table.sheet or "")
    arranged = None if table.laid_out else apply_layout(Grid(lambda: table, place=place), source)
    return with_derived(arranged or table, place)  # a layout may have mapped the columns anew
