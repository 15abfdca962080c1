"""Settings, decisions and ledger entries in plain words, for reports and for `audit show` and `audit log`."""

import json
from datetime import datetime, tzinfo
from typing import Any

from sqc.model import Decision, Entry, MachineResult, Origin, place
from sqc.settings import Monitor
from sqc.text import display
from sqc.text.display import count, label, moment, rate

_ADJUSTMENTS = {"sidak": "Šidák", "bonferroni": "Bonferroni"}
_MOST_NAMED = 8


def rates(value: float | dict[str, float]) -> str:
    """A standard or a threshold, which may be a table by part.

    >>> rates({"A-100": 0.0005, "default": 0.02})
    'A-100: 500 ppm, default: 2%'
    """
    if isinstance(value, dict):
        return ", ".join(f"{part}: {rate(each, 6)}" for part, each in value.items())
    return rate(value, 6)


def window(monitor: Monitor) -> str:
    size = monitor.window
    return f"the last {count(size, 'item') if isinstance(size, int) else display.span(size)}"


def rule(monitor: Monitor) -> str:
    if monitor.rule == "window":
        return f"window rule on {window(monitor)}, α = {monitor.alpha:g} ({_ADJUSTMENTS[monitor.adjustment]})"
    return (
        f"sequential rule, allowing one false stop in {count(monitor.false_stop_every, 'item')}; "
        f"warnings from {window(monitor)}, α = {monitor.alpha:g}"
    )


def terms(monitor: Monitor) -> str:
    """What a monitor judges by."""
    threshold = "" if monitor.threshold is None else f", threshold {rates(monitor.threshold)}"
    return f"standard {rates(monitor.standard)}{threshold}; {rule(monitor)}"


def outcome(decision: Decision) -> str:
    """The decision for the whole line."""
    chance = display.p_is(decision.test.pvalue if decision.test else 1)
    if decision.outcome == "stop":
        stopped = [label(m.machine, m.part) for m in decision.machines if m.state == "stop"]
        return f"Stop {listed(stopped)}."
    if decision.outcome == "no_data":
        return "No machine had recent data, so the quality of the line was unknown."
    if decision.outcome == "warning":
        return (
            f"A warning and no stop: the line as a whole was above its standard ({chance}, "
            f"α = {decision.alpha:g}), but no one machine's lower limit was above its threshold."
        )
    return (
        f"No machine was stopped, and the line was not shown to be above its standard ({chance}, "
        f"α = {decision.alpha:g})."
    )


def why(machine: MachineResult, zone: tzinfo) -> str:
    """Why a machine was stopped, or why it was not."""
    name = label(machine.machine, machine.part)
    restart = f" since its release at {moment(machine.restarted_at, zone)}" if machine.restarted_at else ""
    if machine.held:
        said = f"{name} stayed stopped, because nobody had yet released an earlier stop."
        return f"{said} {_evidence(machine, zone)}" if machine.inspected else said
    if machine.signal:
        start = moment(machine.containment.start if machine.containment else None, zone)
        return f"{name} was stopped. {_evidence(machine, zone)} Parts made since {start} were to be held."
    if machine.state == "no_data":
        return f"{name} could not be judged: it had no items in the window{restart}. Its quality was unknown."
    counted = f" Items counted only{restart}." if restart else ""
    if machine.state == "stale":
        return (
            f"{name} was not stopped, but its data were stale: its newest row was from "
            f"{moment(machine.newest, zone)}. {_evidence(machine, zone)}{counted}"
        )
    return f"{name} was not stopped. {_evidence(machine, zone)}{counted}"


def no_new_limit(machine: MachineResult) -> bool:
    """The sequential rule gives 0 for a held machine with no new stretch, which is no sign of health."""
    return machine.held and machine.defects > 0 and machine.lower_limit == 0


def _evidence(machine: MachineResult, zone: tzinfo) -> str:
    said = []
    if machine.inspected:
        said.append(f"In its window, {_share(machine.defects, machine.inspected)}.")
    if (stretch := machine.stretch) is not None:
        said.append(
            f"In the most telling stretch, {period(stretch.start, stretch.end, zone)}, "
            f"{_share(stretch.defects, stretch.inspected)}."
        )
    if no_new_limit(machine):
        return " ".join(said)
    limit, threshold = display.rates_apart(machine.lower_limit or 0, machine.threshold)
    if not machine.signal and (machine.lower_limit or 0) > machine.threshold:
        return " ".join([*said, f"The lower limit was {limit}, but history alone stops nothing."])
    side = "above" if machine.signal else "not above"
    said.append(f"The lower limit, {limit}, was {side} the threshold of {threshold}.")
    if not machine.signal and not machine.held and (machine.rate or 0) > machine.threshold:
        said.append("The observed rate was higher, but the rule stops only when the lower limit is.")
    return " ".join(said)


def _share(defects: int, inspected: int) -> str:
    verb = "was" if 1 in (defects, inspected) else "were"
    return f"{defects:,} of {count(inspected, 'item')} {verb} defective ({rate(defects / inspected)})"


def period(start: datetime, end: datetime, zone: tzinfo) -> str:
    first, last = moment(start, zone), moment(end, zone)
    return f"at {first}" if first == last else f"from {first} to {last}"


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def lines(origin: Origin) -> str:
    """Between which lines of its file some rows stand."""
    first, last = place(origin.first_line), place(origin.last_line)
    return first if first == last else f"{first} to {last}"


def changes(entry: Entry) -> list[str]:
    """The differences that a `settings` entry records, one to a line."""
    said = []
    for change in entry.note["changes"]:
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
        case "settings":
            return f"settings version {note['settings']}, {count(len(changes(entry)), 'difference')}"
        case "import" if note["refusal"]:
            return f"import {note['import']}, {note['name']}, refused: {note['refusal']}"
        case "import":
            fates = (f"{note[fate]:,} {fate}" for fate in ("added", "duplicates", "excluded", "rejected"))
            return f"import {note['import']}, {note['name']}: {', '.join(fates)}"
        case "decision":
            return f"decision {note['decision']}, {note['monitor']}: {note['outcome']}"
        case "incident":
            until = f" until {note['until']}" if "until" in note else ""
            return f"alert {note['alert']} {note['event']}{until}{reason}"
        case "message":
            return f"alert {note['alert']} queued for {', '.join(note['messages'])}"
        case "delivery":
            return f"{note['message']} to {note['channel']}: {note['error'] or 'delivered'}"
        case "void":
            return f"{note['what']}, {count(note['rows'], 'row')} withdrawn{reason}"
        case "user":
            details = (f", {key} = {_value(note[key])}" for key in note if key not in ("user", "event"))
            return f"user {note['user']}: {note['event']}{''.join(details)}"
        case "report":
            return f"{note['file']}, SHA-256 {note['sha256']}"
    return ", ".join(f"{key} = {_value(value)}" for key, value in note.items())
