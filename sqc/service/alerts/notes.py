"""Writing a note on an alert, in any state. A note tells no channel and does not end escalation."""

from collections.abc import Sequence

from sqc.errors import UsageError
from sqc.model import Actor, name_key
from sqc.model.notes import DISPOSITIONS, NoteContent
from sqc.names import one_line
from sqc.service.alerts import incidents
from sqc.service.app import App
from sqc.store.alerts import notes

_MOST_ITEMS = 10**12


def add(app: App, number: int, actor: Actor, content: NoteContent) -> None:
    """Record a note. Its cause, action and counts correct those of earlier notes, which stay on record."""
    name = incidents.required(actor.name, "name")
    content = _checked(content, app.settings.causes)
    with app.db.write("ledger") as conn:
        incidents.get(conn, app, number)
        for last in notes.find(conn, number)[-1:]:
            if (last.by.strip(), last.text, last.given) == (name, content.text, content.given):
                return  # an exact repeat, as from a double click
        notes.add(conn, app.now(), actor, number, content)


def _checked(content: NoteContent, causes: Sequence[str] | None) -> NoteContent:
    words = {name: incidents.optional(getattr(content, name), name) for name in ("text", "cause", "action")}
    if causes and words["cause"]:
        words["cause"] = _listed(words["cause"], causes)
    for name in DISPOSITIONS:
        if not 0 <= (getattr(content, name) or 0) <= _MOST_ITEMS:
            raise UsageError(f"The number {name} is no count of items. Write a whole number from 0 up.")
    content = content.model_copy(update=words)
    if not (content.text or content.given):
        raise UsageError(
            "The note is empty. Give a text, a cause, an action, "
            "or how many of the held parts were scrapped, reworked or passed."
        )
    return content


def _listed(cause: str, causes: Sequence[str]) -> str:
    """The cause as the settings spell it."""
    for known in causes:
        if name_key(known) == name_key(cause):
            return known
    raise UsageError(
        f'"{one_line(cause)[:60]}" is not among the `causes` of the settings: {", ".join(causes)}. '
        "Choose one and put the details in the text, or add it to the settings."
    )
