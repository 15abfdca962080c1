"""A stored file's lines, with what became of each, and who has changed its rows since."""

import re
from collections import defaultdict
from typing import Literal

import numpy as np

from sqc.model import SHEET_STRIDE, Entry, Import, Ints, Problem, Record
from sqc.readers.faults import BadFile, shown
from sqc.readers.places import Place
from sqc.readers.raw_lines import RawLines, raw_lines
from sqc.service.app import App
from sqc.service.audit import records
from sqc.service.ingest.across_files import is_joined
from sqc.settings import Source
from sqc.store import Connection
from sqc.store.imports import files, imports, lineage
from sqc.store.imports.versions import Row
from sqc.store.ledger import stored
from sqc.store.rows import restores, voids

Fate = Literal["stored", "voided", "partly_voided", "replaced", "duplicate", "joined", "rejected", "none"]
_LONGEST_CELL = 2000
_MOST_CELLS = 60
_SHEET = re.compile(r'sheet (".*?"): ')


class FileLine(Record):
    line: int  # as stored: in a workbook, plus 2**32 for each sheet before its own
    number: int  # as the file has it
    sheet: str | None
    cells: list[str]
    fate: Fate  # "none": a heading, an excluded row, or a line of a refused file
    why: str | None = None  # it was rejected, voided or replaced
    inspected: int = 0  # of the rows that were stored from it
    defects: int = 0
    can_restore: bool = False


class FileLines(Record):
    form: Literal["text", "sheets", "records"] = "text"
    header: list[str] = []
    sheets: list[str] = []
    lines: list[FileLine] = []
    following: int | None = None  # the next line after these
    problem: str | None = None  # why none can be shown

    def line_of(self, problem: Problem) -> int:
        """A rejected row's line as it is stored. In a workbook, the message names the sheet."""
        named = (
            n for n, name in enumerate(self.sheets) if problem.message.startswith(f"sheet {shown(name)}: ")
        )
        return next(named, 0) * SHEET_STRIDE + (problem.line or 0)


class Fortunes(Record):
    """What has happened to an import since."""

    steps: list[Entry]
    is_voided: bool  # though other files may hold all its rows
    has_versions: bool
    earlier_version: int | None
    later_version: int | None


def fortunes(app: App, number: int) -> Fortunes:
    found = records.one_import(app, number)
    with app.db.read() as conn:
        return Fortunes(
            steps=lineage.history(conn, found.id),
            is_voided=lineage.void_of(conn, found.id) is not None,
            has_versions=len(voids.not_voided(conn, lineage.all_versions(conn, found.id))) > 1,
            earlier_version=lineage.earlier_version(conn, found.id),
            later_version=lineage.later_version(conn, found.id),
        )


def lines(app: App, number: int, first: int = 1, most: int = 50) -> FileLines:
    """Up to `most` lines of an import's file, from `first` on, and in a workbook of one sheet."""
    found = records.one_import(app, number)
    with app.db.read() as conn:
        file = imports.one(conn, found.id)
        source = stored.read(Source, file.reading) if found.kind == "file" else Source()
        try:
            with files.extracted(conn, file.sha256) as path:
                raw = raw_lines(path, source, Place.of(file.name, file.origin), first, most + 1)
        except BadFile as fault:
            return FileLines(problem=fault.why)
        on_one_sheet = sum(
            row.line // SHEET_STRIDE == raw.rows[0].line // SHEET_STRIDE for row in raw.rows[:most]
        )
        following = raw.rows[on_one_sheet].line if len(raw.rows) > on_one_sheet else None
        del raw.rows[on_one_sheet:]
        told = _with_fates(conn, found, raw) if raw.rows else []
    header = raw.header[:_MOST_CELLS]
    return FileLines(form=raw.form, header=header, sheets=raw.sheets, lines=told, following=following)


def _with_fates(conn: Connection, found: Import, raw: RawLines) -> list[FileLine]:
    numbers, file = np.array([row.line for row in raw.rows], np.int64), imports.one(conn, found.id)
    rows: dict[int, list[Row]] = defaultdict(list)
    for row in lineage.rows_on_lines(conn, found.id, [(int(numbers[0]), int(numbers[-1]))]):
        rows[row.line].append(row)
    voided = np.array([row.ref for own in rows.values() for row in own if row.voided], np.int64)
    gone, rejections = restores.voids_of(conn, voided), _rejections(conn, found, numbers)
    told = []
    for (line, cells), is_taken in zip(raw.rows, imports.within(numbers, file.taken), strict=True):
        sheet, number = raw.sheets[line // SHEET_STRIDE] if raw.sheets else None, line % SHEET_STRIDE
        why = rejections.get((sheet and shown(sheet), number))
        why = why or (None if is_taken else rejections.get((None, number)))
        taken: Fate = "joined" if is_joined(file.progress) else "duplicate"
        one = FileLine(
            line=line,
            number=number,
            sheet=sheet,
            cells=[cell[:_LONGEST_CELL] for cell in cells[:_MOST_CELLS]],
            fate="rejected" if why else taken if is_taken else "none",
            why=why,
        )
        told.append(_with_rows(one, rows[line], gone) if rows[line] else one)
    return told


def _with_rows(line: FileLine, rows: list[Row], void_of: dict[int, Entry]) -> FileLine:
    """A line that was stored. One that was read again after a change counts by its newest rows."""
    gone = [void_of[row.ref] for row in rows if row.voided]
    undoable = [void for void in gone if lineage.can_be_undone(void)]
    standing = [row for row in rows if not row.voided]
    fate = ("partly_voided" if undoable else "stored") if standing else "voided" if undoable else "replaced"
    counted = standing or rows
    return line.model_copy(
        update={
            "fate": fate,
            "why": line.why if fate == "stored" else (undoable or gone)[-1].note["reason"],
            "inspected": sum(row.inspected for row in counted),
            "defects": sum(row.defects for row in counted),
            "can_restore": bool(undoable),
        }
    )


def _rejections(conn: Connection, found: Import, lines: Ints) -> dict[tuple[str | None, int], str]:
    """Why lines were rejected, by the sheet that the message names, if any, and the number on it."""
    wanted, causes = set((lines % SHEET_STRIDE).tolist()), {}
    for problem in imports.problems(conn, found.id):
        if problem.line is not None and problem.line in wanted:
            sheet = _SHEET.match(problem.message)
            causes[sheet[1] if sheet else None, problem.line] = problem.message[sheet.end() if sheet else 0 :]
    return causes
