"""Ledger entries in plain words, for reports and for `audit log`."""

import json
from typing import Any
from zoneinfo import ZoneInfo

from sqc.model import Entry, Verification
from sqc.model.notes import NoteContent
from sqc.text import note_text
from sqc.text.display import count, moment


def changes(entry: Entry) -> list[str]:
    """The differences that a `settings` or `reload` entry records, one to a line."""
    return differences(entry.note["changes"])


def differences(found: list[dict[str, Any]]) -> list[str]:
    said = []
    for change in found:
        key, before, after = change["key"], change["before"], change["after"]
        if before is None or before == []:
            said += [f"{name}: set to {_value(value)}" for name, value in _sections(key, after)]
        elif after is None or after == []:
            said += [f"{name}: removed (was {_value(value)})" for name, value in _sections(key, before)]
        else:
            said.append(f"{key}: {_value(before)} → {_value(after)}")
    return said


def _sections(key: str, value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [(f"{key}.{section['name']}", section) for section in value]
    return [(key, value)]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        shown = (f"{k} = {_value(v)}" for k, v in value.items() if k != "name" and v not in ([], {}))
        return f"{{{', '.join(shown)}}}"
    return json.dumps(value, ensure_ascii=False)


def event(entry: Entry) -> str:
    """What a ledger entry records, in one line."""
    note = entry.note
    reason = f": {note['reason']}" if note.get("reason") else ""
    match entry.kind:
        case "settings" | "reload":
            return f"settings version {note['settings']}, {count(len(changes(entry)), 'difference')}{reason}"
        case "import" if note["refusal"]:
            return f"import {note['import']}, {note['name']}, refused: {note['refusal']}"
        case "import":
            fates = (f"{note[fate]:,} {fate}" for fate in ("added", "duplicates", "excluded", "rejected"))
            return f"import {note['import']}, {note['name']}: {', '.join(fates)}"
        case "decision":
            return f"decision {note['decision']}, {note['monitor']}: {note['outcome']}"
        case "incident":
            until = f" until {note['until']}" if "until" in note else ""
            restart = f", restart at {note['restart']['at']}" if note["event"] == "corrected" else ""
            return f"alert {note['alert']} {note['event']}{until}{restart}{reason}"
        case "note":
            content = NoteContent(**{key: value for key, value in note.items() if key != "alert"})
            return f"alert {note['alert']} noted: {note_text.line(content)}"
        case "message":
            return f"alert {note['alert']} queued for {', '.join(note['messages'])}"
        case "delivery":
            return f"{note['message']} to {note['channel']}: {note['error'] or 'delivered'}"
        case "void":
            return f"{note['what']}, {count(note['rows'], 'row')} withdrawn{reason}"
        case "restore":
            return f"{note['what']}, {count(note['rows'], 'row')} restored by import {note['import']}{reason}"
        case "replace":
            return f"import {note['import']}, {note['what']}, replaces import {note['replaces']}{reason}"
        case "fill":
            return f"{note['what']}, details of {count(note['rows'], 'row')} filled in{reason}"
        case "fix":
            return f"import {note['import']} fixes import {', '.join(map(str, note['fixes']))}"
        case "source":
            renames = (f"source {new} keeps the rows of {old}" for new, old in note["renamed"].items())
            return "; ".join(renames) or "a new source has the former name of another"
        case "machine":
            detail = (
                f" to {note['to']}" if "to" in note else f" until {note['until']}" if "until" in note else ""
            )
            return f"machine {note['machine']} {note['event']}{detail}{reason}"
        case "user":
            details = (f", {key} = {_value(note[key])}" for key in note if key not in ("user", "event"))
            return f"user {note['user']}: {note['event']}{''.join(details)}"
        case "report":
            return f"{note['file']}, SHA-256 {note['sha256']}"
    return ", ".join(f"{key} = {_value(value)}" for key, value in note.items())


def rest_of_record(found: Verification, zone: ZoneInfo) -> str:
    """What is known of the record beyond a period that was checked."""
    if (last := found.checkpoint) is None:
        return "There is no checkpoint, so nothing is known of the rest. `sqc audit verify` checks it all."
    return (
        f"The whole record last verified at {moment(last.at, zone)}, up to entry {last.entry:,}, "
        "and the period agrees with that checkpoint."
    )
