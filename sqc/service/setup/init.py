"""`sqc init`: a commented sqc.toml, fitted to a sample file, then tried and tuned on that file."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any, Literal
from zoneinfo import ZoneInfo

from sqc import settings
from sqc.errors import UsageError
from sqc.model import Actor, Flag, PerUnit, Rated, Record, Totals, Window, from_micros, is_per_unit
from sqc.model.tuning import Tuning
from sqc.names import one_line
from sqc.readers.proposals.draft import Point
from sqc.readers.proposals.proposing import propose
from sqc.readers.proposals.samples import Sample
from sqc.service.app import App, Clock, system_clock
from sqc.service.ingest import Arrival, folders, ingest
from sqc.service.setup import sample_files, sample_tuning
from sqc.service.setup.sample_tuning import SampleTuning
from sqc.service.tuning import history, tune
from sqc.settings import Source, editing, writing
from sqc.settings.writing import rate, toml
from sqc.text import tuning_text

_USUAL_STANDARD, _USUAL_PER_UNIT = 0.02, PerUnit(0.2)
_EXAMPLES: dict[str, Any] = {
    "day_first": True,
    "defective_values": ["NOK"],
    "thousands": ",",
    "encoding": "cp1252",
    "delimiter": ";",
    "time_format": "%d.%m.%Y %H:%M",
    "ordered": False,
    "header": False,
}
_TEXT = """\
# Settings for sqc. Relative paths start at this file's folder, and ${{NAME}} reads the environment.
# A line marked CHECK is a guess. A line marked TO SETTLE is yours to complete and uncomment.

database = "sqlite:///sqc.db"      # or "postgresql://user@host/name"
{timezone}

# A source says how one kind of file is read.
[[sources]]
name = "line"
inbox = "inbox"                    # `sqc run` stores each file that lands here
{source}

# A monitor says what is judged.
[[monitors]]
name = "line"
{standard}
{threshold:<34} # what a lower limit must exceed to stop; by default the standard
false_stop_every = 1_000_000       # items; `sqc plan` shows what that costs
{bursts}
every = "1m"                       # a duration, or a cron line
# stale_after = "2h"               # send an alert when a machine is silent this long

# A channel says where alerts go. Try them with `sqc channels test`.
# [[channels]]
# name = "andon"
# webhook = "http://127.0.0.1:9000/stop"

# [[channels]]
# name = "mail"
# url = "${{MAIL_URL}}"              # any Apprise URL: mail, chat or SMS

# The line board and the API. Add a login with `sqc users add`.
# [web]
# listen = "127.0.0.1:8080"
"""
_UNTUNED = "Not tuned yet. Where defects come in bursts, the budget holds only after `sqc tune --write`."
_TUNED_KEYS = {
    "allowance": "defects set aside for the line's ordinary bursts",
    "ceiling": "a lot clearly above this stops, whatever the allowance",
}
_WITHOUT_SAMPLE = """\
# Columns with their usual names are recognised. Name any other, or give its number from 1.
# columns.machine = "station"
# columns.time = ["date", "time"]
# columns.result = "result"        # or, for lots, columns.inspected and columns.defects
# columns.id = "run_id"            # unique for each row, so that a row exported twice counts once"""


class MarkedSetting(Record):
    """A marked line of the written file. `check` is a guess in force, and `settle` is commented out."""

    setting: str
    kind: Literal["check", "settle"]
    why: str
    value: Any
    line: int = 0

    @property
    def assignment(self) -> str:
        return f"{self.setting} = {toml(self.value)}"


class SampleMachine(Record):
    machine: str
    inspected: int
    defects: int


class SampleTrial(Rated):
    """The sample, read with the written settings. Nothing of it is stored."""

    input: Totals
    machines: list[SampleMachine]
    start: datetime | None
    end: datetime | None


class WrittenSettings(Record):
    config: Path
    inbox: Path
    backup: Path | None  # where the file that was there before has gone
    points: list[MarkedSetting]
    sample: SampleTrial | None
    tuning: SampleTuning | None  # None without a sample
    notes: list[str]  # the source's comments that mark no setting


@dataclass
class _Draft:
    values: dict[str, Any] = field(default_factory=dict)  # of the source, by dotted key
    points: dict[str, MarkedSetting] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)  # of the sample


def write(
    config: Path,
    sample: Path | None,
    *,
    standard: float | None = None,
    timezone: str | None = None,
    given: Source | None = None,
    force: bool = False,
    clock: Clock = system_clock,
) -> WrittenSettings:
    """`given` holds what is already known about the sample. `force` moves an existing file aside."""
    if config.is_dir():
        raise UsageError(f"{config} is a folder. Give --config a file, such as {config / 'sqc.toml'}.")
    if (taken := config.exists() or config.is_symlink()) and not force:
        raise UsageError(f"{config} exists. Give another --config, or --force to replace it and keep a copy.")
    given = _for_standard(given or Source(), standard)
    draft = _fitted(sample, given, ZoneInfo(timezone or "UTC"), clock())
    source = _source_lines(draft)
    if timezone is None:
        why = 'the zone of times without an offset, such as "Europe/Berlin".'
        draft.points["timezone"] = MarkedSetting(setting="timezone", kind="check", why=why, value="UTC")
    if standard is None:
        why = "the acceptable defect rate. `sqc baseline` suggests one from your files."
        usual = rate(_USUAL_PER_UNIT if given.per_unit else _USUAL_STANDARD)
        draft.points["standard"] = MarkedSetting(setting="standard", kind="check", why=why, value=usual)
    draft.values |= {"timezone": timezone, "standard": rate(standard) if standard is not None else None}
    lines = {key: _line(draft, key) for key in ("timezone", "standard")} | {
        "source": source or _WITHOUT_SAMPLE,
        "threshold": '# threshold = "0.3 per unit"' if given.per_unit else '# threshold = "3%"',
    }
    text = _TEXT.format(**lines, bursts=editing.tuning_comment(_UNTUNED))
    config.parent.mkdir(parents=True, exist_ok=True)
    (inbox := config.parent / "inbox").mkdir(exist_ok=True)
    backup = _move_aside(config) if taken else None
    with config.open("x", encoding="utf-8") as file:
        file.write(text)
    trial = tuning = None
    if sample is not None:
        with App.scratch(settings.load(config), clock) as app:
            trial, machines = _try(app, draft.files)
            to_settle = {key for key, point in draft.points.items() if point.kind == "settle"}
            tuning = sample_tuning.tune_on(app, machines, standard is not None, to_settle)
            if tuning.found is not None:
                text = _TEXT.format(**lines, bursts=_tuned_lines(tuning.found, sample, app))
                config.write_text(text, encoding="utf-8")
    points = [point.model_copy(update={"line": _find(text, point)}) for point in draft.points.values()]
    return WrittenSettings(
        config=config,
        inbox=inbox,
        backup=backup,
        points=sorted(points, key=lambda point: point.line),
        sample=trial,
        tuning=tuning,
        notes=draft.notes,
    )


def _for_standard(given: Source, standard: float | None) -> Source:
    """A standard per unit says that the files count defects."""
    if standard is None or is_per_unit(standard) == given.per_unit:
        return given
    if "per_unit" in given.model_fields_set:
        raise UsageError(
            f"--standard {rate(standard)} does not fit per_unit={toml(given.per_unit)}. "
            'Defects per unit take a standard such as "0.2 per unit", and defective items a percentage.'
        )
    return settings.with_changes(
        Source,
        given.model_dump(mode="json", by_alias=True, exclude_unset=True),
        ["per_unit=true"],
        "--standard",
    )


def _fitted(sample: Path | None, given: Source, zone: ZoneInfo, now: datetime) -> _Draft:
    known = given.model_dump(
        mode="json", by_alias=True, exclude_unset=True, exclude={"name", "inbox", "timezone"}
    )
    columns = {f"columns.{role}": column for role, column in known.pop("columns", {}).items()}
    columns |= {f"extract.{writing.key(name)}": recipe for name, recipe in known.pop("extract", {}).items()}
    if sample is None:
        return _Draft(known | columns)
    files, pattern = sample_files.files_of(sample, given)
    found = propose(sample, Sample(files, zone, now), given)
    if pattern:
        why = "the folder also holds files of other kinds, which are not read."
        found.points["pattern"] = Point(pattern, why, True)
    columns = {key: _literal(column, found.header) for key, column in (found.columns | columns).items()}
    draft = _Draft(known | columns, notes=found.notes, files=files)
    for setting, (value, why, in_force) in found.points.items():
        if value is None:
            value = _EXAMPLES.get(setting, "name or number" if setting.startswith("columns.") else "")
        kind: Literal["check", "settle"] = "check" if in_force else "settle"
        draft.points[setting] = MarkedSetting(
            setting=setting, kind=kind, why=why, value=_literal(value, found.header)
        )
        draft.values.pop(setting, None)
    return draft


def _literal(column: Any, header: tuple[str, ...]) -> Any:
    """The settings would take `${` in a name for a variable, so such a column goes by its number."""
    if isinstance(column, list | tuple):
        return [_literal(one, header) for one in column]
    if isinstance(column, str) and "${" in column and column in header:
        return header.index(column) + 1
    return column


def _source_lines(draft: _Draft) -> str:
    """Settings that follow each other and have one reason share its comment."""
    lines, last = [], None
    for key in dict.fromkeys([*draft.values, *draft.points]):
        point = draft.points.get(key)
        alike = point and last and (point.kind, point.why) == (last.kind, last.why)
        lines.append(_as_written(point) if point and alike else _line(draft, key))
        last = point
    return "\n".join([*lines, *(_comment(note).rstrip() for note in draft.notes)])


def _line(draft: _Draft, key: str) -> str:
    if (point := draft.points.get(key)) is None:
        return f"{key} = {toml(draft.values[key])}"
    mark = "CHECK" if point.kind == "check" else "TO SETTLE"
    return _comment(f"{mark}: {point.why}") + _as_written(point)


def _tuned_lines(found: Tuning, sample: Path, app: App) -> str:
    values = tune.as_written(found, app.settings.monitors[0])
    lines = [f"{f'{key} = {toml(values[key])}':<34} # {meaning}" for key, meaning in _TUNED_KEYS.items()]
    return "\n".join([editing.tuning_comment(tuning_text.origin(found, [sample], app.settings.zone)), *lines])


def _comment(text: str) -> str:
    return "".join(f"# {line}\n" for line in textwrap.wrap(one_line(text), 104, break_on_hyphens=False))


def _as_written(point: MarkedSetting) -> str:
    return "# " * (point.kind == "settle") + point.assignment


def _find(text: str, point: MarkedSetting) -> int:
    return text.split("\n").index(_as_written(point)) + 1


def _move_aside(config: Path) -> Path:
    names = (config.with_name(f"{config.name}.old{n if n > 1 else ''}") for n in count(1))
    return config.rename(next(name for name in names if not (name.exists() or name.is_symlink())))


def _try(app: App, files: list[Path]) -> tuple[SampleTrial, Sequence[Window]]:
    source, totals = app.settings.sources[0], Totals()
    for path, beside in zip(files, folders.companions([(path, source) for path in files]), strict=True):
        totals += ingest(app, Arrival(path, source, beside=beside), Actor.command())
    monitor = history.fitting_the_rows(app, app.settings.monitors[0], history.RowFilter())
    machines = history.read(app, monitor, history.RowFilter()) if totals.added else []
    timed = [own.rows.at for own in machines if not own.rows.flags[0] & Flag.NO_TIME]
    trial = SampleTrial(
        per_unit=monitor.per_unit,
        input=totals.model_copy(update={"imports": []}),
        machines=[SampleMachine(machine=own.machine, **own.rows.counts) for own in machines],
        start=from_micros(min(at[0] for at in timed)) if timed else None,
        end=from_micros(max(at[-1] for at in timed)) if timed else None,
    )
    return trial, machines
