"""Finding the settings that keep a budget of false stops on this line, and writing them down."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import Any

from sqc.errors import UsageError
from sqc.model.tuning import Tuning
from sqc.monitoring.tuning import tuner
from sqc.monitoring.tuning.past import Fault
from sqc.service import times
from sqc.service.analysis.why import mention
from sqc.service.app import App
from sqc.service.tuning import history
from sqc.settings import Monitor, writing
from sqc.text import detail_keys_text, tuning_text

_RATES = ("standard", "threshold", "ceiling")


def tune(
    app: App,
    monitor: Monitor,
    choice: history.RowFilter,
    *,
    faults: Sequence[Fault] = (),
    one_stop_in: timedelta | None = None,
    seed: int = 0,
    progress: tuner.Progress = lambda done, steps: None,
    with_options: bool = True,
    keep_rises: bool = False,
) -> Tuning:
    """Tune a monitor on the app's rows, and store nothing. Raises UsageError where it cannot be tuned."""
    machines = history.read(app, monitor, choice)
    found = tuner.tune(monitor, machines, faults, one_stop_in, seed, progress, with_options, keep_rises)
    notes = tuning_text.notes(found, app.settings.zone) + history.notes(app, monitor, choice)
    notes += detail_keys_text.delays_of_one_value(monitor.by) + mention.notes(app, machines)
    return found.model_copy(update={"notes": notes})


def parse_fault(text: str, zone: tzinfo, now: datetime) -> Fault:
    """Read `FROM..TO` or `MACHINE=FROM..TO`. The ends are times, dates or item numbers, and are included."""
    machine, _, period = text.rpartition("=")
    start, dots, end = (piece.strip() for piece in period.partition(".."))
    if not (start and dots and end):
        raise UsageError(
            f'--fault "{text[:60]}" is not a period. Write FROM..TO, such as 2026-03-02..2026-03-04, '
            'or "M1=2026-03-02 06:00..2026-03-02 09:30" for one machine.'
        )
    if start.isdecimal() and end.isdecimal():
        fault = Fault(int(start), int(end), machine.strip() or None, text)
        backwards = int(start) > int(end)
    else:
        first, last = times.parse_time(start, zone, now), times.parse_time(end, zone, now)
        if (next_day := times.parse_time(end, zone, now, end_of_day=True)) != last:
            last = next_day - timedelta(microseconds=1)
        fault, backwards = Fault(first, last, machine.strip() or None, text), first > last
    if backwards:
        raise UsageError(f'--fault "{text}" ends before it begins. Swap the two.')
    return fault


def as_written(found: Tuning, monitor: Monitor, changed: Iterable[str] = ()) -> dict[str, Any]:
    """The tuned keys as sqc.toml holds them, after the `changed` keys of the monitor that they rest on."""
    given = monitor.model_dump(mode="json") | {key: getattr(monitor, key) for key in _RATES}
    values = {key: given[key] for key in changed} | dict(found.settings)
    for key, value in values.items():
        if value is None:
            values[key] = "none"
        elif key in _RATES:
            by_part = isinstance(value, dict)
            values[key] = {p: writing.rate(r) for p, r in value.items()} if by_part else writing.rate(value)
    return values
