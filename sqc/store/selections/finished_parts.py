"""Which of a monitor's parts a look leaves out, since they were judged before and have no new rows."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import UTC, datetime

from sqc.model import Inputs, MachineResult, StreamKey, name_key
from sqc.store.alerts.alerts import StoredStop
from sqc.store.rows.snapshots import Parts, Stream
from sqc.store.rows.trails import Changes

_LISTED, _LISTED_PER_MACHINE = 30, 2  # of the latest streams, so many stay in a decision, whichever is more
_NEVER = datetime.min.replace(tzinfo=UTC)


def most_listed(machines: int) -> int:
    return max(_LISTED, _LISTED_PER_MACHINE * machines)


class PartChooser:
    """Chooses each machine's parts, and counts the others in `left_out`.

    `earlier` is the last decision's results. With `keeps_listed`, all of those that had rows are chosen.
    """

    def __init__(
        self,
        inputs: Inputs,
        changes: Changes,
        earlier: list[tuple[StreamKey, MachineResult]],
        stops: Iterable[StoredStop],
        keeps_listed: bool,
    ) -> None:
        self._inputs, self._changes = inputs, changes
        self.left_out: dict[StreamKey, int] = {}
        self.found_new_marks = False  # stored rows have become start-up rows, or ceased to be
        self._stops: dict[StreamKey, list[StoredStop]] = defaultdict(list)
        self._wanted: dict[StreamKey, set[str]] = defaultdict(set)
        newest = {key.whole: result.newest for key, result in earlier if result.newest}
        for stop in stops:
            self._stops[stop.key.whole].append(stop)
            # Until a machine has sent a row since its restart, the released part explains its silence.
            if stop.restart is None or stop.restart.at >= newest.get(stop.key.whole, _NEVER):
                self._want(stop.key)
        latest_first = sorted(earlier, key=lambda one: _last_active(one[1]), reverse=True)
        self._running = running = {key.whole: key for key, _ in reversed(latest_first)}
        latest = list(dict.fromkeys(key for key, _ in latest_first))
        for key in (
            *latest[: most_listed(len(running))],
            *running.values(),
            *(key for key, result in earlier if result.tally or (keeps_listed and result.inspected)),
        ):
            self._want(key)

    def chosen(self, machine: Stream, parts: Parts) -> Collection[str | None]:
        if self._needs_all(machine):
            return parts
        wanted, changed = self._wanted[machine.key], self._changes.parts(machine)
        found = [name for name, pairs in parts.items() if _is_needed(name, pairs, wanted, changed)]
        found = found or list(parts)[:1]  # a machine's rows are counted through its streams, so it needs one
        if len(found) < len(parts):
            self.left_out[machine.key] = len(parts) - len(found)
        return found

    def is_finished(self, part: Stream) -> bool:
        """Whether a part would be left out, in a look that need not list them all."""
        machine = part.key.whole
        wanted, changed = self._wanted[machine], self._changes.parts(part)
        return machine in self._running and not _is_needed(part.key.part, part.pairs or (), wanted, changed)

    def _want(self, key: StreamKey) -> None:
        self._wanted[key.whole].add(name_key(key.part or ""))

    def _needs_all(self, machine: Stream) -> bool:
        """Whether rows of any of the machine's parts may count otherwise than they did."""
        if machine.startup and len(machine.startup.remarked(machine, self._changes.before)):
            self.found_new_marks = True
            return True
        restarts = sorted(
            (stop.released_entry or 0, stop.restart.at) for stop in self._stops[machine.key] if stop.restart
        )
        if not restarts:
            return False
        # Where the last release is backdated to before another, the whole machine needs each part's restart.
        entry, at = restarts[-1]
        return entry > self._inputs.judged_entry or any(other > at for _, other in restarts)


def _is_needed(
    part: str | None, pairs: Iterable[tuple[int, int]], wanted: set[str], changed: set[tuple[int, int]]
) -> bool:
    return name_key(part or "") in wanted or not changed.isdisjoint(pairs)


def _last_active(result: MachineResult) -> tuple[datetime, datetime]:
    return result.window_end or _NEVER, result.restarted_at or _NEVER
