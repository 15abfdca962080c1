"""`sqc status`: how each machine stands."""

import sys
from datetime import datetime, tzinfo

import click

from sqc.cli import context, options, output
from sqc.cli.alerts import print_alerts
from sqc.model import Proof
from sqc.names import one_line
from sqc.service import App
from sqc.service.decisions import status as use_case
from sqc.service.decisions.status import MachineStatus, Status
from sqc.text import decision_text, detail_keys_text, display, spread_text
from sqc.text.display import moment, rate

_MOST_FILES = 20


@click.command()
@options.fail_on_stop_option
@options.json_option
def status(fail_on_stop: bool, as_json: bool) -> None:
    """Show each machine's state, the open alerts and the undelivered messages."""

    app = context.open_app()
    found = use_case.status(app)
    if as_json:
        output.print_json(found)
    else:
        print_status(app, found)
    if fail_on_stop and not all(machine.may_run for machine in found.machines):
        sys.exit(4)


def print_status(app: App, found: Status) -> None:

    zone = app.settings.zone
    if found.machines:
        figures = ["defects>", "inspected>", "counted in", "lower limit>", "threshold>", "data age>"]
        output.table(
            ["monitor", "machine", "state", *figures, ""],
            (
                (
                    *(m.monitor, m.key.name, m.state, *_counts(m, found.at, zone)),
                    *(rate(m.lower_limit), rate(m.threshold), m.newest and display.span(found.at - m.newest)),
                    _remark(m),
                )
                for m in found.machines
            ),
        )
        if any(m.lower_limit and not m.evidence for m in found.machines):
            output.say(
                "A lower limit may come from a stretch other than the window; `sqc audit show` gives it."
            )
    else:
        output.say("No data: no monitor has a machine yet.")
    for name, reasons in {m.monitor: m.reasons for m in found.machines if m.reasons and not m.alert}.items():
        output.say(f"Monitor {name}: {detail_keys_text.only(reasons)[0]}")
    for monitor in found.monitors:
        if monitor.finished_parts:
            output.say(f"Monitor {monitor.monitor}: {decision_text.finished_parts(monitor.finished_parts)}")
    for stop in found.alerts:
        if stop.evidence is not None:
            said = " ".join(decision_text.stop_evidence(stop.evidence, zone))
            output.say(f"Stop of {stop.evidence.key.name}, alert {stop.id}. {said}")
    for machine in found.machines:
        if machine.proof is not None:
            output.say(f"Repair of {machine.key.name}: {spread_text.proof(machine.proof)}")
    output.print_unjudged(found.machines)
    output.say()
    print_alerts(found.alerts, zone)
    for file in found.files[:_MOST_FILES]:
        if file.problem is not None:
            output.say(one_line(f"Bad file from {file.source}: {file.problem}"))
        if file.pending:
            output.say(one_line(f"Pending: the last line of {file.file} has no line end yet."))
    if len(found.files) > _MOST_FILES:
        output.say(f"... and {len(found.files) - _MOST_FILES:,} more files; --json lists them.")
    for backlog in found.undelivered:
        tries = (
            f"{display.count(backlog.attempts, 'attempt')}: {backlog.error}"
            if backlog.error
            else "not tried yet"
        )
        waiting = display.count(backlog.messages, "message")
        output.say(
            f"Undelivered: {waiting} for {backlog.channel}, since {moment(backlog.oldest, zone)} ({tries})."
        )
    for monitor in found.monitors:
        if monitor.behind:
            last = (
                f"was last evaluated at {moment(monitor.at, zone)}" if monitor.at else "was never evaluated"
            )
            output.say(f"Behind: {monitor.monitor} {last}.")
    running = display.count(len(found.workers), "worker")
    output.say(f"The service is running ({running})." if found.workers else "The service is not running.")


def _counts(machine: MachineStatus, now: datetime, zone: tzinfo) -> tuple[int, int, str | None]:
    """The defects and items of a stop's evidence, or else of the window, and their span."""
    if (own := machine.evidence) is not None:
        return own.defects, own.inspected, _span("evidence", own.start, own.end, now, zone)
    return (
        machine.defects,
        machine.inspected,
        _span("window", machine.window_start, machine.window_end, now, zone),
    )


def _span(name: str, start: datetime | None, end: datetime | None, now: datetime, zone: tzinfo) -> str | None:
    return f"{name}, {display.spanned((start, end), zone, now)}" if start and end else None


def _remark(machine: MachineStatus) -> str:
    if machine.held_by:
        return f"alert {machine.alert}, conceded, but stopped by alert {', '.join(map(str, machine.held_by))}"
    if machine.state == "stop":
        return f"alert {machine.alert}" + (", may run by concession" if machine.may_run else "")
    if machine.proof is not None and machine.state not in ("not_judged", "paused"):
        return _progress(machine.proof)
    explained = machine.state in ("no_data", "paused") or machine.counts_from or machine.monitor is None
    return machine.reason if explained else ""


def _progress(proof: Proof) -> str:
    counts = display.out_of(proof.defects, proof.inspected, proof.per_unit)
    limit = f"since the restart {counts}, upper limit {rate(proof.upper_limit)}"
    if proof.clean_items_needed is None:
        return limit
    needed = display.count(proof.clean_items_needed, "more clean item")
    return (
        f"{limit}; {f'{needed} to prove the repair' if proof.clean_items_needed else 'the repair is proved'}"
    )
