"""What alerts say. Each reads on a phone: a title line, then the figures, then what to do."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from pathlib import Path

from sqc.model import Alert, Decision, MachineResult, Step
from sqc.model.findings import Finding
from sqc.names import one_line
from sqc.settings import Monitor
from sqc.text import decision_text, display, spread_text, stop_text, tuning_text, why_text
from sqc.text.display import count, moment

_REASONS = "Leading reasons:"


def stop(
    number: int,
    decision: Decision,
    machine: MachineResult,
    reasons: list[tuple[str | None, int]],
    zone: tzinfo,
    lead: Finding | None = None,
) -> str:
    counts, limit, hold = stop_text.evidence(machine, zone)
    lines = [f"STOP {machine.key.name}", counts, hold, limit]  # the first three fit into one SMS
    if lead is not None:
        lines.append(why_text.in_stop_message(lead))
    if named := [f"{one_line(reason)[:60]} ({n:,})" for reason, n in reasons if reason][
        : stop_text.MOST_NAMED
    ]:
        lines.append(f"{_REASONS} {', '.join(named)}.")
        if sum(n for _, n in reasons) != machine.counts.defects:
            lines[-1] += (
                f" They count all the parts to hold, not only the {machine.counts.inspected:,} above."
            )
    lines += stop_text.findings(decision, machine)
    lines.append(f"Alert {number}, monitor {decision.monitor}. It holds until released.")
    return "\n".join(lines)


def findings(stop: Alert) -> list[str]:
    """The lines of a stop's message that still hold later: not its figures, nor its orders."""
    return [line for line in stop.text.split("\n")[4:-1] if not line.startswith(_REASONS)]


def as_it_stands(alert: Alert, others: Sequence[Alert], zone: tzinfo) -> list[str]:
    """An alert's text for today. That of a stop says whether it still holds, and gives each figure's span."""
    if alert.evidence is None:
        return alert.text.split("\n")
    standing = stop_text.standing(alert, others, zone)
    return [
        alert.title,
        *decision_text.stop_evidence(alert.evidence, zone),
        stop_text.hold(alert.evidence, zone, past=alert.finished),
        *(line for line in alert.text.split("\n") if line.startswith(_REASONS)),
        *findings(alert),
        f"Alert {alert.id}, monitor {alert.monitor}, is {alert.state}. {standing}",
    ]


def warning(decision: Decision) -> str:
    assert decision.test is not None
    defects, inspected = (sum(getattr(m, key) for m in decision.machines) for key in ("defects", "inspected"))
    worst = sorted((m for m in decision.machines if m.defects), key=lambda m: m.standard - (m.rate or 0))
    per_unit = any(m.per_unit for m in decision.machines)
    named = [
        f"{m.key.name} {display.out_of(m.defects, m.inspected, per_unit)}"
        for m in worst[: stop_text.MOST_NAMED]
    ]
    share = stop_text.share(defects, inspected, per_unit=per_unit)
    lines = [
        f"Warning: {decision.monitor} is above its standard",
        f"{share}, {display.p_is(decision.test.deciding_pvalue)}. No machine is stopped.",
        f"Highest: {', '.join(named)}.",
        *filter(None, [spread_text.warning(decision.test)]),
        *stop_text.common_cause(decision.together),
    ]
    return "\n".join(lines)


def stale(monitor: Monitor, machine: str | None, newest: datetime | None, zone: tzinfo) -> str:
    since = f"Its newest row is from {moment(newest, zone)}" if newest else "Nothing has arrived"
    return (
        f"No data from {one_line(machine) if machine else f'any machine of {monitor.name}'}\n"
        f"{since}; monitor {monitor.name} expects data every {display.span(monitor.silence)}.\n"
        "Its quality is unknown. Check the machine, its export and the inbox."
    )


def over_budget(monitor: Monitor, stops: int, items: int) -> str:
    return (
        f"Monitor {monitor.name} stops much more often than its budget\n"
        f"{stops:,} stops in about {tuning_text.rounded(items)} items, against a budget of one false stop in "
        f"{monitor.false_stop_every:,}.\n"
        "Real faults look the same, so check what was found at those stops. If it was only this line's "
        "ordinary bursts, `sqc tune` finds settings that allow for them.\n"
        "sqc has changed nothing, and every stop still holds. It says this once for these settings."
    )


def failed_evaluation(monitor: str, cause: str) -> str:
    return (
        f"sqc cannot evaluate {monitor}\n{one_line(cause)[:400]}\n"
        "Its machines are not being judged. sqc keeps trying, and will judge what arrives meanwhile."
    )


def failed_channel(channel: str, undelivered: str, cause: str, given_up: bool) -> str:
    title = undelivered.partition("\n")[0]
    fate = "It will not be sent there again" if given_up else "sqc keeps trying"
    return (
        f'sqc cannot deliver to {channel}\n"{title}" has not arrived: {cause}.\n'
        f"{fate}. Tell those who rely on that channel, mend it, and try it with `sqc channels test`."
    )


def trial(channel: str) -> str:
    """As long as a stop, so that a gateway that would cut one off shows it."""
    return (
        f"sqc trial message\nChannel {channel} works. No machine is stopped; there is nothing to do.\n"
        "This message is as long as a real stop, which names the machine and the parts to hold.\n"
        "Some gateways cut long messages off, so check that you can also read the next line.\n"
        "This is the last line of the trial message."
    )


def bad_file(source: str, problem: str, others: int) -> str:
    more = f"\n{count(others, 'other file')} there had problems too." if others else ""
    return f"Bad file from {source}\n{one_line(problem)[:600]}{more}\n`sqc imports list` has the details."


def rows_in_doubt(source: str, doubts: list[str]) -> str:
    return (
        f"Rows in doubt from {source}\n{one_line(' '.join(doubts))[:600]}\n"
        "`sqc imports list` shows the warnings of this file and any later ones. Check them, then close this."
    )


def lost_inbox(source: str, folder: Path, error: OSError) -> str:
    return (
        f"sqc cannot read the inbox of {source}\n{one_line(str(folder))}: {error.strerror}.\n"
        "No files arrive from it. Check the share and its permissions; sqc keeps trying."
    )


def not_archived(source: str, name: str, error: OSError) -> str:
    return (
        f"sqc cannot archive files from {source}\n{one_line(name)}: {error.strerror}.\n"
        "Its rows are stored. Check that sqc may write to the inbox and to `archive`."
    )


def stuck_inbox(source: str, cause: str) -> str:
    return f"sqc cannot store files from {source}\n{one_line(cause)[:400]}\nThe files wait; sqc keeps trying."


def failed_report(name: str, cause: str) -> str:
    return (
        f"sqc cannot write the report {name}\n{one_line(cause)[:400]}\n"
        "Monitoring goes on. sqc keeps trying, and the report will cover the time that was missed."
    )


def failing_job(job: str, cause: str) -> str:
    escalation = " Alerts do not escalate, and expired concessions are not sent." if job == "alerts" else ""
    return (
        f'sqc\'s job "{job}" keeps failing\n{one_line(cause)[:400]}\n'
        f"That work is not being done.{escalation} sqc keeps trying; its log has the details."
    )


def damaged_record(problem: str) -> str:
    return (
        f"sqc's record does not verify\n{one_line(problem)[:400]}\n"
        "Somebody changed the database, or it is damaged. Run `sqc audit verify`, and keep a copy of it."
    )


def outage(start: datetime, end: datetime | None, cause: str, zone: tzinfo) -> str:
    if end is None:
        return (
            f"sqc cannot use its database\nSince {moment(start, zone)}. {one_line(cause)}\n"
            "No machine is being judged. Files wait in their inboxes, and sqc keeps trying."
        )
    return (
        f"sqc could not use its database for {display.span(end - start)}\n"
        f"From {moment(start, zone)}. {one_line(cause)}\nIt is back, and judges what arrived meanwhile."
    )


def clock_jump(jump: timedelta, now: datetime, zone: tzinfo) -> str:
    way = "forward" if jump > timedelta() else "back"
    return (
        f"The clock of sqc's server jumped {way} by {display.span(abs(jump))}\n"
        f"It now says {moment(now, zone)}. sqc goes on by it. If that is wrong, correct the server's time."
    )


def clocks_differ(ahead: str, behind: str, gap: timedelta) -> str:
    return (
        f"The clocks of sqc's workers differ by {display.span(gap)}\n"
        f"Worker {one_line(ahead)} is ahead of {one_line(behind)}.\n"
        "The one that is furthest ahead makes the decisions. Correct the servers' time."
    )


def bad_settings(cause: str) -> str:
    return (
        f"sqc refused new settings\n{one_line(cause)[:600]}\nThe old ones stay in force. Correct and reload."
    )


def future_restart(at: datetime, now: datetime, zone: tzinfo) -> str | None:
    """The warning about a restart time, if it is in the future."""
    if at <= now:
        return None
    return (
        f"The restart, {moment(at, zone)}, is {display.span(at - now)} in the future. "
        "Nothing that the machine makes before then is judged."
    )


def step(alert: Alert, steps: list[Step], holding: list[int], zone: tzinfo) -> str:
    """The message for an alert's latest step. `holding` has the ids of other stops that hold its machine."""
    step = steps[-1]
    title, _, body = alert.text.partition("\n")
    by = one_line(step.by)
    reason = f"\nReason: {one_line(step.reason)}" if step.reason else ""
    about = alert.key.name if alert.kind == "stop" and alert.key else title
    closing = f"\nAlert {alert.id}."
    freed = f"{about} may run"
    if holding:
        freed = f"{about}, but the machine is still stopped by alert {', '.join(map(str, holding))}"
    match step.event:
        case "opened":
            return alert.text
        case "escalated":
            since = [s.at for s in steps if s.event in ("opened", "reopened")][-1]
            return f"{title} (nobody has acknowledged it in {display.span(step.at - since)})\n{body}"
        case "reopened" if alert.kind == "stop":
            how = "the concession has ended" if step.via == "service" else f"{by} has revoked the concession"
            return f"{title} ({how}){reason}\n{body}"
        case "reopened":
            return step.reason or alert.text
        case "acknowledged":
            holds = " The stop still holds." if alert.kind == "stop" else ""
            if alert.conceded_until:
                holds = f" The concession runs until {moment(alert.conceded_until, zone)}."
            return f"Acknowledged: {about}\n{by} has seen it.{holds}{reason}{closing}"
        case "conceded":
            until = moment(step.until, zone)
            return f"Concession: {freed}\n{by} allows it until {until}.{reason}{closing}"
        case "released":
            return f"Released: {freed}\nReleased by {by}. {_restart(step, zone)}{reason}{closing}"
        case "corrected":
            return f"Restart corrected: {about}\nCorrected by {by}. {_restart(step, zone)}{reason}{closing}"
        case "ended":
            ending = "" if step.reason else "\nIts cause has gone."
            ending = ending if step.via == "service" else f"\nClosed by {by}."
            return f"Ended: {about}{ending}{reason}{closing}"


def _restart(step: Step, zone: tzinfo) -> str:
    at = step.restart.at if step.restart else step.at
    said = f"Items count from {moment(at, zone)}."
    if warning := future_restart(at, step.at, zone):
        said += f"\nWarning: {warning} If that is wrong, correct it with `sqc alerts restart {step.alert}`."
    return said
