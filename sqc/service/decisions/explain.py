"""Explaining one decision: why, under which settings, from which lines, and whether it still holds."""

from dataclasses import replace
from typing import Any

from sqc.errors import DamagedError, NotFoundError
from sqc.model import Decision, MachineResult, Origin, Outcome, Record, StreamRecord
from sqc.monitoring import rules
from sqc.names import name_key, nearest, one_line
from sqc.service.app import App
from sqc.service.audit import records
from sqc.service.decisions.inputs import decide_again, selection_of
from sqc.store import Connection
from sqc.store.ledger import integrity, ledger, settings_versions
from sqc.store.rows import late_rows, snapshots, tracing
from sqc.store.selections import mixed_parts
from sqc.text import decision_text, stop_text
from sqc.text.display import count


class MachineExplanation(StreamRecord):
    """Why one machine was or was not stopped, and the lines behind its figures."""

    text: str
    window: list[Origin]
    stretch: list[Origin]


class LaterKnowledge(Record):
    """The decision made again with what is known today about the time before it."""

    arrived: int  # rows made before the decision that came after it
    voided: int  # rows that stood then, and have been withdrawn
    changed: bool  # the outcome or some machine's state would differ
    outcome: Outcome
    machines: list[MachineResult]
    text: str


class Explanation(Decision):
    """A decision with its reasons. `accounts` are in the order of `machines`."""

    by: str
    via: str
    os_user: str
    hash: str  # of its ledger entry
    settings: dict[str, Any]  # the monitor as it stood
    summary: str
    accounts: list[MachineExplanation]
    later: LaterKnowledge


def explain(app: App, number: int) -> Explanation:
    decision = records.decision(app, number)
    with app.db.read() as conn:
        try:
            return _explain(conn, app, decision)
        except (LookupError, TypeError, ValueError) as error:
            if integrity.verify(conn).ok:
                raise
            raise DamagedError(
                f"Decision {number} cannot be explained from what is stored. Run `sqc audit verify`."
            ) from error


def account(app: App, decision: Decision, name: str | None) -> MachineExplanation | None:
    """The account of one of a decision's machines, by its key's name. With no name, the first that stops."""
    wanted = [m for m in decision.machines if name is None or name_key(m.key.name) == name_key(name)]
    if name is not None and not wanted:
        hint = nearest(name, [m.key.name for m in decision.machines])
        if decision.finished_parts:
            hint = f"{decision_text.finished_parts(decision.finished_parts.count)} {hint}"
        raise NotFoundError(f'Decision {decision.id} did not judge "{one_line(name)}". {hint}')
    with app.db.read() as conn:
        return next(iter(accounts(conn, app, decision, sorted(wanted, key=lambda m: not m.signal)[:1])), None)


def _explain(conn: Connection, app: App, decision: Decision) -> Explanation:
    assert decision.inputs is not None and decision.entry is not None
    monitor = settings_versions.monitor_of(conn, decision)
    entry = ledger.entry(conn, decision.entry)
    terms = decision_text.terms(monitor, rules.of(monitor).describe())
    terms = f"Judged under version {decision.inputs.settings} of the settings: {terms}."
    return Explanation(
        **dict(decision),
        **entry.model_dump(include={"by", "via", "os_user", "hash"}),
        settings=monitor.model_dump(mode="json"),
        summary=" ".join([decision_text.outcome(decision), *decision_text.left_out(decision), terms]),
        accounts=accounts(conn, app, decision, decision.machines),
        later=_later(conn, decision),
    )


def accounts(
    conn: Connection, app: App, decision: Decision, machines: list[MachineResult]
) -> list[MachineExplanation]:
    """Trace some of a decision's machines to the rows as they stood then."""
    inputs = decision.inputs
    assert inputs is not None
    seen, found = selection_of(conn, decision), []
    for result in machines:
        stream, window, stretch = mixed_parts.stream_of(seen, result), [], []
        rows, notes = seen.window_rows(stream, inputs), stop_text.findings(decision, result)
        since_row = inputs.since_row if result.since_row is None else result.since_row
        if mixed_parts.is_whole(seen, result):
            stream, since_row = mixed_parts.only_judged(seen, stream, decision.machines, since_row), 0
            together = rules.of(seen.monitor).describe_whole()
            notes.insert(0, together.replace("Its parts", "Its streams") if seen.monitor.by else together)
        elif any(mixed_parts.is_whole(seen, m) and m.key == result.key.whole for m in decision.machines):
            notes.insert(0, "That is for these rows alone: the stop of the whole machine held them too.")
        if len(rows):
            window = tracing.origins(conn, seen.snapshot, stream, rows.position(0), rows.position(-1))
        if (run := result.stretch) is not None:
            ends = (run.start, run.first_row), (run.end, run.last_row)
            stretch = tracing.origins(conn, seen.snapshot, stream, *ends, since_row)
        text = " ".join([decision_text.why(result, app.settings.zone), *notes])
        found.append(MachineExplanation(**result.key.fields, text=text, window=window, stretch=stretch))
    return found


def _later(conn: Connection, decision: Decision) -> LaterKnowledge:
    """Decide again with the late rows and voids known today, and the stops and releases as they were then."""
    assert decision.inputs is not None
    then = snapshots.at_entry(conn, decision.inputs.entry)
    now = late_rows.corrected(then, snapshots.latest(conn), decision.at)
    streams = list(selection_of(conn, decision, now).streams.values())
    late = [late_rows.arrived(conn, now, stream) for stream in streams]
    arrived, voided = sum(rows for rows, _ in late), late_rows.voided(conn, then, streams)
    outcome, machines = decision.outcome, decision.machines
    if arrived or voided:
        again = decide_again(conn, decision, replace(now, row=max([then.row, *(last for _, last in late)])))
        outcome, machines = again.outcome, again.machines
    differences = _differences(decision, outcome, machines)
    if not arrived and not voided:
        text = "No row made before this decision has arrived since, and none that it had has been voided."
    else:
        facts = [f"{count(arrived, 'row')} made before it arrived"] if arrived else []
        facts += [f"{count(voided, 'row')} that it had {'was' if voided == 1 else 'were'} voided"] * (
            voided > 0
        )
        verdict = f"That would have changed it: {'; '.join(differences)}."
        if not differences:
            verdict = "That would not have changed the outcome or any machine's state."
        text = f"After this decision, {' and '.join(facts)}. {verdict}"
    return LaterKnowledge(
        arrived=arrived,
        voided=voided,
        changed=bool(differences),
        outcome=outcome,
        machines=machines,
        text=text,
    )


def _differences(decision: Decision, outcome: Outcome, machines: list[MachineResult]) -> list[str]:
    # A whole machine comes before its rows with no part, which have the same name, and its stop must stand.
    before, after = (
        {m.key.name: m.state for m in results} | {m.key.name: m.state for m in results if m.signal}
        for results in (decision.machines, machines)
    )
    if decision.finished_parts:  # a part that one of the two leaves out was judged before, and did not stop
        for name in before.keys() ^ after.keys():
            state = before.get(name) or after[name]
            if state not in ("stop", "not_judged"):
                before[name] = after[name] = state
    found = [
        f"{name} would have been {after.get(name, 'absent')}, not {before.get(name, 'absent')}"
        for name in before | after
        if before.get(name) != after.get(name)
    ]
    if outcome != decision.outcome:
        found.append(f"the outcome would have been {outcome}, not {decision.outcome}")
    return found
