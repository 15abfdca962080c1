"""A trace in plain words."""

from datetime import tzinfo

from sqc.model import place
from sqc.model.trace import HoldingStop, Neighbour, TracedRow
from sqc.text import note_text
from sqc.text.display import count, moment

NOTHING = "No stored row matches. Check the spelling, and that the source names the column in its settings."


def result(row: Neighbour) -> str:
    """An item's result or a lot's counts, with the reason."""
    if row.inspected == 1 and row.defects <= 1:
        said = "defective" if row.defects else "good"
    else:
        said = f"{count(row.defects, 'defect')} in {row.inspected:,}"
    return f"{said} ({row.reason})" if row.reason else said


def marks(row: TracedRow) -> list[str]:
    own = ["voided"] if row.voided else ["retest"] if row.retest else []
    return own + [f"held by stop {number}" for number in row.alerts]


def facts(row: TracedRow) -> list[tuple[str, str]]:
    """Its names and details, each with its heading."""
    names = {"Serial": row.serial, "Id": row.id, "Part": row.part, "Lot": row.lot}
    numbers = [*row.readings.items(), *row.defect_types.items()]
    found = [(heading, value) for heading, value in names.items() if value]
    return [*found, *row.labels.items(), *((name, f"{value:.15g}") for name, value in numbers)]


def holds(stop: HoldingStop) -> str:
    return f"{'held' if stop.released_at else 'holds'} {count(stop.held, 'item')} of these"


def origin(row: TracedRow) -> str:
    return f"{row.file}, {place(row.stored_line, row.file)}"


def void(row: TracedRow, zone: tzinfo) -> str:
    own = row.void
    return f"Voided at {moment(own.at, zone)} by {own.by}: {own.reason}" if own else ""


def outcome(stop: HoldingStop, zone: tzinfo) -> list[tuple[str, str]]:
    """What became of a stop, with headings."""
    release = f"{moment(stop.released_at, zone)} by {stop.released_by}: {stop.release_reason}"
    return [
        ("Opened", moment(stop.opened_at, zone)),
        ("Released", release if stop.released_at else "Not yet"),
        *note_text.facts(stop),
        *((f"Note by {note.by}", note.text) for note in stop.notes if note.text),
    ]
