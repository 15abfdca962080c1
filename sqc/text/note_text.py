"""Notes on alerts in plain words."""

from sqc.model.notes import DISPOSITIONS, NoteContent, Resolution
from sqc.names import one_line


def facts(found: Resolution) -> list[tuple[str, str]]:
    """What is recorded, each with its heading.

    >>> facts(Resolution(cause="Worn tool", scrapped=1200, passed=0))
    [('Cause', 'Worn tool'), ('Held parts', '1,200 scrapped, 0 passed')]
    """
    fates = [f"{n:,} {name}" for name in DISPOSITIONS if (n := getattr(found, name)) is not None]
    named = {"Cause": found.cause, "Corrective action": found.action, "Held parts": ", ".join(fates)}
    return [(heading, one_line(value)) for heading, value in named.items() if value]


def line(note: NoteContent) -> str:
    """One note on one line."""
    said = [f"{heading.lower()}: {value}" for heading, value in facts(note)]
    return "; ".join([one_line(note.text), *said] if note.text else said)
