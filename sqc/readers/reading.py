"""One reading of one file: its batches, its warnings, and a bookmark from which a longer copy can go on."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from sqc.errors import InputError
from sqc.model import SHEET_STRIDE, Batch
from sqc.names import one_line
from sqc.readers import layout_hints
from sqc.readers.columns import as_setting
from sqc.readers.combining.checks import EntryChecker, Merge, by_itself
from sqc.readers.faults import BadFile, CannotResume, listing, shown
from sqc.readers.formats import open_tables
from sqc.readers.place_checks import (
    joined,
    machine_in_place,
    missing_date,
    pooled_sheets,
    settled_by,
    to_paste,
    unless_undated,
)
from sqc.readers.places import Place
from sqc.readers.row_checks import RowChecker
from sqc.readers.splitting import ALIGNED
from sqc.readers.streams import Position, Text
from sqc.readers.table import Table
from sqc.settings.source import Source

Bookmark = dict[str, Any]
_BOOKMARK_VERSION = 1
_LINES_THAT_SHOW_A_LAYOUT = 200


@dataclass
class Locator:
    """Puts the file's name, and the line and sheet, before a message."""

    name: str
    sheets: list[str] = field(default_factory=list)

    def say(self, line: int | None, text: str) -> str:
        name = one_line(self.name)
        if line is None:
            return f"{name}: {text}"
        sheet, row = divmod(line, SHEET_STRIDE)
        text = re.sub(r"\b(on|after) line (?=\d)", r"\1 row ", text) if self.sheets else text
        on_sheet = f"sheet {shown(self.sheets[sheet])}: " if self.sheets else ""
        return f"{name}, {'row' if self.sheets else 'line'} {row}: {on_sheet}{text}"

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Report a fault of the file or the disk as an InputError. Any other error is a bug, and passes."""
        try:
            yield
        except BadFile as refusal:
            raise InputError(self.say(refusal.line, refusal.why)) from refusal
        except OSError as error:
            why = f"it cannot be read: {error.strerror or error}. Check the file and the disk."
            raise InputError(self.say(None, why)) from error


def doubts(tables: list[Table], machine: str | None, source: Source, place: Place) -> list[BadFile]:
    """Everything that must be settled before any row can be read."""
    found = [doubt for table in tables for doubt in table.structure.mapping.doubts]
    if pooled := pooled_sheets(tables, source):
        found.append(joined(pooled, missing_date(tables[0], place, source)))
    for table in tables:
        structure = table.structure
        if "machine" not in table.roles and not (machine or "").strip():
            names = [] if table.sequences else [name for name in structure.header if name]
            among = f" among {listing(names)}" if names else ""
            fix = "Set `machine` to its name, or `columns.machine` to its column."
            why = f"no machine is named{among}. {fix}"
            if likely := machine_in_place(place._replace(sheet=table.sheet or "")):
                named = settled_by(f"{why} It may be {to_paste(likely)}.", likely, structure.line)
                found.append(joined(named, missing_date(table, place, source)))
            else:
                found.append(BadFile(structure.line, why, "machine"))
        if ("time" in table.roles) != ("time" in tables[0].roles):
            why = "only some of the sheets have a time column. Set `sheet` to sheets that are alike."
            found.append(BadFile(structure.line, why, "sheet"))
    return found


@dataclass(eq=False)
class Reading:
    """Iterate for the batches. `warnings` and `bookmark` are complete once the last one has been taken."""

    path: Path
    name: str
    source: Source
    zone: ZoneInfo
    now: datetime
    machine: str | None
    resume: Bookmark | None
    origin: str = ""
    second_hour: bool = False  # times that came twice, as the clocks went back, are the later ones

    def __post_init__(self) -> None:
        self.place = Place.of(self.name, self.origin)
        self.warnings: list[str] = []
        self.columns: dict[str, list[str | int]] = {}  # of each role, as the settings would name them
        self.form = ""  # what kind of file it was taken for
        self.bookmark: Bookmark | None = None
        self.merge: Merge = by_itself  # where rows are combined, this may bring in those of earlier files
        self.fates = Counter[str]()  # and this counts the file's rows, since a batch's are made of several
        self.repeated_hour: tuple[int, int] | None = None  # see `PlantClock`

    def __iter__(self) -> Iterator[Batch]:
        resume, where = self.resume, Locator(self.name)
        if resume is not None and resume.get("version") != _BOOKMARK_VERSION:
            raise CannotResume
        after = Position(*resume["end"]) if resume else None
        with where.refusing(), open_tables(self.path, self.source, after, where.sheets, self.place) as tables:
            table = tables[0]
            if resume and (not table.resumable or _fingerprint(table) != resume["form"]):
                raise CannotResume
            hint = layout_hints.from_cells(tables, self.source)
            if after and after.line < _LINES_THAT_SHOW_A_LAYOUT:
                hint = hint or self._hint_from_the_start()
            warning = hint and hint.as_remark()
            if found := doubts(tables, self.machine, self.source, self.place):
                raise found[0]
            header, self.form = table.structure.header, _form_in_words(tables)
            self.columns = {role: [as_setting(header, c) for c in own] for role, own in table.roles.items()}
            state = resume["state"] if resume else {}
            kind = EntryChecker if table.combiner else RowChecker
            checker = kind(self.name, tables, self.source, self.zone, self.now, self.machine, state)
            checker.clock.prefers_second = self.second_hour
            if isinstance(checker, EntryChecker):
                checker.merge, self.fates = self.merge, checker.fates
            for number, batch in enumerate(unless_undated(checker.batches(), table, self.place, self.source)):
                hint = hint or layout_hints.from_lots(table, batch, self.source, not (number or resume))
                warning = hint and hint.as_remark()
                yield batch
            self.repeated_hour = checker.clock.repeated_hour
            remarks = checker.remarks() + ([warning] if warning else [])
            self.warnings = [where.say(remark.line, remark.why) for remark in remarks]
            if table.resumable and table.text is not None:
                self.bookmark = {
                    "version": _BOOKMARK_VERSION,
                    "encoding": table.text.encoding,
                    "end": list(table.text.end),
                    "form": _fingerprint(table),
                    "state": checker.state(),
                }

    def _hint_from_the_start(self) -> layout_hints.LayoutHint | None:
        """A log that grows a row at a time shows its layout only as a whole."""
        if self.source.layout:
            return None
        with open_tables(self.path, self.source, None, [], self.place) as tables:
            hint = layout_hints.from_cells(tables, self.source)
            if (
                hint
                or tables[0].structure.mapping.of_items
                or doubts(tables, self.machine, self.source, self.place)
            ):
                return hint
            checker = RowChecker(self.name, tables, self.source, self.zone, self.now, self.machine, {})
            batch = next(checker.batches(), None)
            return None if batch is None else layout_hints.from_lots(tables[0], batch, self.source, True)


def _form_in_words(tables: list[Table]) -> str:
    table = tables[0]
    facts = [
        "sequences of results" if table.sequences else "items" if table.structure.mapping.of_items else "lots"
    ]
    if table.sheet is not None:
        facts.append(f"from {listing([table.sheet or '' for table in tables])}")
    if table.delimiter is not None:
        mark = {"\t": "tabs", " ": "spaces", ALIGNED: "spaces"}.get(table.delimiter)
        facts.append(f"parted by {mark or shown(table.delimiter)}")
    if table.text is not None and table.text.encoding:
        facts.append(f"in {table.text.encoding}")
    names = table.structure.header[: min(table.structure.mapping.derived, default=None)]
    if table.structure.line is not None and any(names) and not table.sequences:
        word = "line" if table.sheet is None else "row"
        facts.append(f"with the header on {word} {table.structure.line % SHEET_STRIDE}")
    return ", ".join(facts)


def _fingerprint(table: Table) -> list[Any]:
    """What was concluded from the first rows. A reading can resume only if this has not changed."""
    found, encoding = table.structure, table.text and table.text.encoding
    columns = [[role, *columns] for role, columns in sorted(table.roles.items())]
    return [encoding, table.delimiter, found.line, found.skip, len(found.header), found.width, columns]


def read(
    path: Path,
    name: str,
    source: Source,
    *,
    zone: ZoneInfo,
    now: datetime,
    fallback_machine: str | None = None,
    resume: Bookmark | None = None,
    origin: str = "",
) -> Reading:
    """Read the unchanging bytes at `path`, which messages call `name`, and which came from `origin`.

    Iterating raises InputError for a fault of the whole file, even after good batches. With `resume`, the
    bookmark of a file with which this one begins, only the rows after that file's are read; iterating then
    raises CannotResume if they would not be the same as in a full reading.
    """
    return Reading(path, name, source, zone, now, source.machine or fallback_machine, resume, origin)


def without_machines(path: Path, source: Source, place: Place, doubt: BadFile) -> BadFile | None:
    """The doubt, if no column gives the file's machines. A bad file is left for a reading to refuse."""
    with suppress(BadFile, OSError), open_tables(path, source, None, [], place) as tables:
        if not all("machine" in table.roles for table in tables):
            return joined(doubt, missing_date(tables[0], place, source))
    return None


def cut_line(path: Path, bookmark: Bookmark | None) -> int | None:
    """The number of the earlier file's last line, if it had no line end and is longer in this file."""
    if bookmark is None or bookmark.get("version") != _BOOKMARK_VERSION:
        return None
    end = Position(*bookmark["end"])
    try:
        return end.line if Text(path, bookmark["encoding"]).continues(end) else None
    except BadFile:
        return None  # reading the file says what is wrong with it
