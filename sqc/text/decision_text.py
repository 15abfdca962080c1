"""Settings, decisions and states in plain words."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

from sqc.model import Alert, Decision, MachineResult, MachineState, Origin, Stretch, place
from sqc.settings import Monitor, Startup
from sqc.text import detail_keys_text, display, stop_text, unjudged_text
from sqc.text.display import count, moment, rate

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


def terms(monitor: Monitor, rule: str) -> str:
    """A monitor's settings in words, for the explanation of a decision."""
    threshold = "" if monitor.threshold is None else f", threshold {rates(monitor.threshold)}"
    return f"standard {rates(monitor.standard)}{threshold}; {with_startup(monitor, rule)}"


def with_startup(monitor: Monitor, rule: str) -> str:
    """The description of a monitor's rule, and then of the keys that any rule may have, such as `startup`."""
    rule += detail_keys_text.terms(monitor)
    return rule if monitor.startup is None else f"{rule}; not judged: {startup(monitor.startup)}"


def startup(setting: Startup) -> str:
    """Which items a `startup` setting leaves unjudged.

    >>> startup(Startup(items=5, after="5m"))
    'the first 5 items after a pause of over 5 min or a change of part'
    """
    pause = f"a pause of over {display.span(setting.after)}"
    return f"the first {count(setting.items, 'item')} after {pause} or a change of part"


def outcome(decision: Decision) -> str:
    """The decision for the whole line."""
    chance = display.p_is(decision.test.deciding_pvalue if decision.test else 1)
    if decision.test and decision.test.basis == "blocks":
        chance += " allowing for rates that wander"
    if decision.outcome == "stop":
        return f"Stop {listed(decision.stopped)}."
    if decision.outcome == "not_judged":
        return f"No machine was stopped, but much of what {listed(decision.not_judged)} made was not judged."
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


def left_out(decision: Decision) -> list[str]:
    """What a decision on a large line, or on many parts, leaves out."""
    parts = decision.finished_parts
    return limits_of_advice(decision) + ([finished_parts(parts.count)] if parts else [])


def limits_of_advice(decision: Decision) -> list[str]:
    if decision.inputs and not decision.inputs.advised:
        return ["The stop did not wait for the exact test and the comparisons: see the next decision."]
    if decision.group_size:
        return [f"Machines were compared within groups of at most {decision.group_size}, in order of name."]
    return []


def finished_parts(number: int) -> str:
    return f"The list leaves out {count(number, 'finished part')}, judged before and with no new rows."


def why(machine: MachineResult, zone: tzinfo) -> str:
    """Why a machine was stopped, or why it was not, and what of its production was not judged."""
    left_out = unjudged_text.lines(machine.unjudged, machine.per_unit)
    verdict = [_verdict(machine, zone), *detail_keys_text.only(machine.reasons)]
    return " ".join([*verdict, *["Not judged:"] * bool(left_out), *left_out])


def _verdict(machine: MachineResult, zone: tzinfo) -> str:
    name = machine.key.name
    restart = f" since its release at {moment(machine.restarted_at, zone)}" if machine.restarted_at else ""
    if machine.held:
        said = f"{name} stayed stopped, because nobody had yet released an earlier stop."
        return f"{said} {_evidence(machine, zone)}" if machine.inspected else said
    if machine.signal:
        return f"{name} was stopped. {_evidence(machine, zone)} {stop_text.hold(machine, zone, past=True)}"
    if machine.state == "not_judged":
        return f"{name} was not stopped, but its quality was unknown. {_evidence(machine, zone)}".strip()
    if machine.state == "paused":
        said = f"{name} was paused until {moment(machine.paused_until, zone)}."
        return f"{said} {_evidence(machine, zone)}".strip()
    if machine.state == "no_data":
        return f"{name} could not be judged: it had no items in the window{restart}. Its quality was unknown."
    counted = f" Items counted only{restart}." if restart else ""
    if machine.state == "stale":
        return (
            f"{name} was not stopped, but its data were stale: its newest row was from "
            f"{moment(machine.newest, zone)}. {_evidence(machine, zone)}{counted}"
        )
    return f"{name} was not stopped. {_evidence(machine, zone)}{counted}"


def _evidence(machine: MachineResult, zone: tzinfo) -> str:
    said = []
    if machine.inspected:
        share = stop_text.share(machine.defects, machine.inspected, True, machine.per_unit)
        said.append(f"In its window, {share}.")
    if (stretch := machine.stretch) is not None:
        share = stop_text.share(stretch.defects, stretch.inspected, True, machine.per_unit)
        said.append(f"In the most telling stretch, {period(stretch.start, stretch.end, zone)}, {share}.")
    if machine.excused_as_history:
        said.append(f"The lower limit was {rate(machine.lower_limit)}, but history alone stops nothing.")
    elif machine.shown_limit is not None:
        said.append(stop_text.limit(machine, past=True))
        if machine.state != "stop" and (machine.rate or 0) > machine.threshold:
            said.append("The observed rate was higher, but the rule stops only when the lower limit is.")
    if machine.signal and stretch is not None and machine.inspected:
        said.append(said.pop(0))  # a stop leads with its evidence, and not with the window
    return " ".join(said)


def stop_evidence(result: MachineResult, zone: tzinfo) -> list[str]:
    """A stop's evidence with its span, and the limit that follows. Then the window, if that differs."""

    def counted(own: MachineResult | Stretch) -> str:
        share = stop_text.share(own.defects, own.inspected, per_unit=result.per_unit)
        return f"{share}, {period(*own.span, zone)}" if own.span else share

    said = [
        f"Evidence: {counted(result.counts)}{detail_keys_text.counting(result.reasons)}.",
        stop_text.limit(result),
    ]
    if result.inspected and result.inspected != result.counts.inspected:
        said.append(f"Its whole window at the stop: {counted(result)}.")
    return said


def stop_reason(stop: Alert, others: Sequence[Alert], zone: tzinfo) -> str:
    """Why a machine is stopped now. `others` are its other open stops."""
    assert stop.evidence is not None
    said = [
        f"Stopped at {moment(stop.opened_at, zone)} (alert {stop.id}).",
        *stop_text.evidence(stop.evidence, zone),
    ]
    if stop.conceded_until is not None:
        said.append(stop_text.standing(stop, others, zone))
    return " ".join(said)


def state_reason(state: MachineState, last: MachineResult | None, has_rows: bool, zone: tzinfo) -> str:
    """Why a machine that is not stopped is in its state now. `last` is from the latest decision."""
    if last is None:
        return "It has not been evaluated yet." if has_rows else "No data has arrived."
    if last.state == "stop":
        return "Released, and not evaluated since."
    if state == "no_data":
        return "No items since the restart." if last.restarted_at else "No items in the window."
    if state == "stale":
        return f"The newest row judged is from {moment(last.newest, zone)}."
    if last.excused_as_history:
        return "Its window is above the threshold, but holds only history."
    return "No evidence that its rate is above the threshold."


def pause(until: datetime | None, zone: tzinfo) -> str:
    return f"Paused until {moment(until, zone)}. Any rows that it sends are still judged."


def future_restart(at: datetime, zone: tzinfo) -> str:
    return f"Its restart is set to {moment(at, zone)}, and nothing made before then is judged."


def period(start: datetime, end: datetime, zone: tzinfo) -> str:
    first, last = moment(start, zone), moment(end, zone)
    return f"at {first}" if first == last else f"from {first} to {last}"


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def lines(origin: Origin) -> str:
    """The range of lines that some rows came from, in words."""
    first, last = place(origin.first_line), place(origin.last_line)
    return first if first == last else f"{first} to {last}"
