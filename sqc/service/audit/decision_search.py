"""Finding one's way among past decisions: by machine, by change of state, and from one to the next."""

from collections.abc import Callable, Iterator
from datetime import datetime
from functools import cache
from itertools import islice
from typing import Any, NamedTuple, get_args

from sqc.errors import NotFoundError
from sqc.model import Alert, Decision, MachineState, StreamKey, from_micros
from sqc.names import nearest, one_line
from sqc.service.app import App
from sqc.service.audit.records import require_monitor
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.ledger import decision_states, decisions, roster
from sqc.store.ledger.decision_states import Outline, States
from sqc.store.rows import snapshots

MOST_WORK = 400_000  # for one page, in machines' states read; a decision itself counts as `_DECISION_WORK`
_DECISION_WORK = 10


class StateChange(NamedTuple):
    key: StreamKey
    before: MachineState | None  # None at a machine's first decision
    after: MachineState


class Match(NamedTuple):
    decision: Decision
    state: str  # of the machine asked for or, with none, the outcome
    changes: list[StateChange]


class Matches(NamedTuple):
    found: list[Match]
    reached: datetime | None  # the search was long, and ended at this time


class Surroundings(NamedTuple):
    previous: int | None  # decisions of the same monitor
    following: int | None
    alerts: list[Alert]  # those that it opened, and the stops that held its machines


class _Look(NamedTuple):
    outline: Outline
    state: str | None  # None where the decision does not match
    changes: list[StateChange]
    work: int


def find(
    app: App,
    machine: str | None = None,
    changes: bool = False,
    limit: int | None = None,
    offset: int = 0,
    **filters: Any,
) -> Iterator[Decision]:
    """The decisions that judged a machine, or that changed a state. Other filters are `decisions.find`'s."""
    with app.db.read() as conn:
        require_monitor(conn, app, filters.get("monitor"))
        if machine is None and not changes:
            yield from decisions.find(conn, limit=limit, offset=offset, **filters)
            return
        looks = (look for look in _looks(conn, app, machine, changes, filters) if look.state)
        for look in islice(looks, offset, limit and offset + limit):
            yield _match(conn, look).decision


def page(app: App, machine: str | None, changes: bool, limit: int, offset: int, **filters: Any) -> Matches:
    """The same with what each changed, as far as a person would wait for."""
    with app.db.read() as conn:
        require_monitor(conn, app, filters.get("monitor"))
        if machine is None and not changes:  # each matches, so the database can pass over the earlier pages
            filters, offset = {**filters, "limit": limit, "offset": offset}, 0
        found, work, reached = [], 0, None
        for look in _looks(conn, app, machine, changes, filters):
            found += [look] * bool(look.state)
            if len(found) == offset + limit:
                break
            if (work := work + look.work) > MOST_WORK:
                reached = from_micros(look.outline.at)
                break
        return Matches([_match(conn, look) for look in found[offset:]], reached)


def machine_names(app: App) -> list[str]:
    with app.db.read() as conn:
        return _machine_names(conn, app)


def surroundings(app: App, decision: Decision) -> Surroundings:
    with app.db.read() as conn:
        then = alerts.find(conn, True, monitor=decision.monitor, start=decision.at, decided_by=decision.id)
        held = any(result.held for result in decision.machines)
        own = [alert for alert in then if alert.decision == decision.id or (held and alert.kind == "stop")]
        return Surroundings(*decisions.neighbours(conn, decision), own)


def _match(conn: Connection, look: _Look) -> Match:
    decision = decisions.get(conn, look.outline.id)
    assert decision is not None and look.state is not None
    return Match(decision, look.state, look.changes)


def _looks(
    conn: Connection, app: App, machine: str | None, only_changes: bool, filters: dict[str, Any]
) -> Iterator[_Look]:
    """With a machine, the filter `outcome` is on that machine's state."""
    is_wanted, states = _machine_test(conn, app, machine), decision_states.reader(conn)
    wanted_state = filters.pop("outcome", None) if machine else None
    for one in decision_states.outlines(conn, **filters):
        every, same = states(one.result), one.result == one.result_before
        now = {key: state for key, state in every.items() if is_wanted(key)}
        changes = [] if same else _changes(states(one.result_before), now)
        state = _worst(now) if machine else one.outcome
        changed = changes or (not machine and one.outcome != one.outcome_before)
        matches = (changed or not only_changes) and wanted_state in (None, state)
        yield _Look(one, state if matches else None, changes, _DECISION_WORK + len(every))


def _machine_test(conn: Connection, app: App, machine: str | None) -> Callable[[StreamKey], bool]:
    """Whether a stream is the machine's, under any name that it has had."""
    if machine is None:
        return lambda key: True
    known = roster.at_entry(conn)
    wanted = known.current(StreamKey(machine))
    if wanted not in map(StreamKey, names := _machine_names(conn, app)):
        raise NotFoundError(f'There is no machine named "{one_line(machine)}". {nearest(machine, names)}')
    return cache(lambda key: known.current(key).whole == wanted)


def _machine_names(conn: Connection, app: App) -> list[str]:
    stored = [stream.key.machine for stream in snapshots.streams(conn, snapshots.latest(conn, app.settings))]
    named = [name for monitor in app.settings.monitors for name in monitor.named_machines]
    return list(dict.fromkeys(stored + named))


def _changes(before: States, now: States) -> list[StateChange]:
    """A new part that is ok is no change of its machine's state."""
    differing = [(key, state) for key, state in now.items() if before.get(key) != state]
    seen = {key.whole for key in before} if differing else set()
    return [
        StateChange(key, before.get(key), state)
        for key, state in sorted(differing)
        if key in before or state != "ok" or key.whole not in seen
    ]


def _worst(states: States) -> MachineState | None:
    """A part with no data says nothing against the others."""
    order = get_args(MachineState)
    return min(states.values(), key=lambda state: (state == "no_data", order.index(state)), default=None)
