"""`sqc machines`: renaming a machine, retiring it, and pausing it for planned downtime."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.model import Actor, MachineState, Record, StreamKey, name_key
from sqc.names import nearest, one_line
from sqc.service.alerts.incidents import required
from sqc.service.app import App
from sqc.service.decisions import status
from sqc.service.times import parse_time
from sqc.store import Connection
from sqc.store.alerts import alerts
from sqc.store.ledger import decisions, roster
from sqc.store.ledger.roster import Roster
from sqc.store.rows import snapshots


class Machine(Record):
    machine: str
    former_names: list[str]
    monitors: list[str]
    state: MachineState | None  # None once it is retired
    may_run: bool
    retired: bool
    paused_until: datetime | None
    counts_from: datetime | None  # a restart that is still to come; nothing made before it is judged
    newest: datetime | None


def everything(app: App) -> list[Machine]:
    """Every machine that has rows or that a monitor names, the retired ones too."""
    with app.db.read() as conn:
        known = roster.at_entry(conn)
        spellings = {
            stream.key: stream.key.machine for stream in snapshots.streams(conn, snapshots.latest(conn))
        }
        keys = _machines(conn, app, known)
    lines: dict[StreamKey, list[status.MachineStatus]] = {}
    for line in status.status(app).machines:
        lines.setdefault(line.key.whole, []).append(line)
    found = []
    for key in sorted(keys):
        own = lines.get(key, [])
        worst = status.worst(own) if own else None
        former = sorted(known.aliases(key) - {name_key(key.machine)})
        found.append(
            Machine(
                machine=key.machine,
                former_names=[spellings.get(StreamKey(name), name) for name in former],
                monitors=sorted({line.monitor for line in own if line.monitor}),
                state=worst.state if worst else None,
                may_run=worst is None or worst.may_run,
                retired=known.is_retired(key),
                paused_until=known.paused_until(key, app.now()),
                counts_from=max((line.counts_from for line in own if line.counts_from), default=None),
                newest=max((line.newest for line in own if line.newest), default=None),
            )
        )
    return found


def rename(app: App, old: str, new: str, actor: Actor, reason: str) -> Machine:
    """Make one machine of both names. Its rows, stops, releases and monitors go with it."""
    if (new := required(new, "new name")) != one_line(new):
        raise UsageError("The new name holds a control character or spare spaces. Write it on one line.")

    def change(conn: Connection, known: Roster, key: StreamKey) -> tuple[Roster, dict[str, Any]]:
        if (owner := known.current(StreamKey(new))) not in (key, StreamKey(new)):
            raise StateError(
                f'"{new}" is a former name of {owner.name}. Rename it to that, or choose another.'
            )
        if key.machine == new:
            raise StateError(f'It is named "{new}" already.')
        own = known.aliases(key) | known.aliases(owner) | {name_key(new)}
        ends = [end for name, end in known.pauses.items() if name in own]
        pauses = {name: end for name, end in known.pauses.items() if name not in own}
        return Roster(
            names=known.names | dict.fromkeys(sorted(own), new),
            retired=[name for name in known.retired if name not in own],
            pauses=pauses | ({name_key(new): max(ends)} if ends else {}),
        ), {"event": "renamed", "to": new}

    return _change(app, old, actor, reason, change)


def retire(app: App, name: str, actor: Actor, reason: str) -> Machine:
    """Take a machine off the board for good. If it sends new rows, it comes back."""

    def change(conn: Connection, known: Roster, key: StreamKey) -> tuple[Roster, dict[str, Any]]:
        if known.is_retired(key):
            raise StateError(f"{key.name} is retired already.")
        for alias in known.aliases(key):
            for stop in alerts.find(conn, machine=alias, kind="stop"):
                raise StateError(f"{key.name} is stopped by alert {stop.id}. Release that first.")
        return known.model_copy(update={"retired": [*known.retired, name_key(key.machine)]}), {
            "event": "retired"
        }

    return _change(app, name, actor, reason, change)


def pause(app: App, name: str, until: str, actor: Actor, reason: str) -> Machine:
    """Expect no data from a machine until a time. Rows that it sends are judged all the same."""
    end = parse_time(until, app.settings.zone, app.now(), end_of_day=True, durations=1)
    if end <= app.now():
        raise UsageError("A pause must end in the future. Give --for, such as --for 8h, or a later --until.")

    def change(conn: Connection, known: Roster, key: StreamKey) -> tuple[Roster, dict[str, Any]]:
        if known.is_retired(key):
            raise StateError(f"{key.name} is retired. `sqc machines resume` brings it back.")
        pauses = known.pauses | {name_key(key.machine): end}
        return known.model_copy(update={"pauses": pauses}), {"event": "paused", "until": end}

    return _change(app, name, actor, reason, change)


def resume(app: App, name: str, actor: Actor, reason: str) -> Machine:
    """End a pause or a retirement."""

    def change(conn: Connection, known: Roster, key: StreamKey) -> tuple[Roster, dict[str, Any]]:
        if not (known.is_retired(key) or known.paused_until(key, app.now())):
            raise StateError(f"{key.name} is neither paused nor retired.")
        own = name_key(key.machine)
        retired = [name for name in known.retired if name != own]
        return Roster(names=known.names, retired=retired, pauses=known.pauses | {own: app.now()}), {
            "event": "resumed"
        }

    return _change(app, name, actor, reason, change)


def _change(
    app: App,
    name: str,
    actor: Actor,
    reason: str,
    change: Callable[[Connection, Roster, StreamKey], tuple[Roster, dict[str, Any]]],
) -> Machine:
    required(actor.name, "name")
    reason = required(reason, "reason")
    with app.db.write("ledger") as conn:
        known = roster.at_entry(conn)
        machines = {key: key for key in _machines(conn, app, known)}
        if (key := machines.get(known.current(StreamKey(name)))) is None:
            hint = nearest(name, [key.machine for key in machines])
            raise NotFoundError(f'There is no machine named "{one_line(name)}". {hint}')
        after, note = change(conn, known, key)
        roster.record(conn, app.now(), actor, after, machine=key.machine, reason=reason, **note)
    return next(machine for machine in everything(app) if StreamKey(machine.machine) == after.current(key))


def _machines(conn: Connection, app: App, known: Roster) -> set[StreamKey]:
    """Each under today's name. One whose rows were all rejected is known only to a decision."""
    keys = [stream.key for stream in snapshots.streams(conn, snapshots.latest(conn))]
    for monitor in app.settings.monitors:
        last = decisions.latest(conn, monitor.name)
        keys += [
            *map(StreamKey, monitor.named_machines),
            *(r.key.whole for r in (last.machines if last else ())),
        ]
    return {known.current(key) for key in [*keys, *map(StreamKey, known.retired)]}
