"""What `tune`, `backtest`, `baseline` and `plan` share: the monitor to start from, and past rows."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from sqc.cli import context, output
from sqc.errors import SettingsError, UsageError
from sqc.model import Totals
from sqc.readers.details import measured
from sqc.service import App, times
from sqc.service.app import system_clock
from sqc.service.ingest import scratch
from sqc.service.setup import database
from sqc.service.tuning.history import RowFilter
from sqc.settings import Monitor, Settings, with_changes

monitor_option = click.option(
    "--monitor", "monitor_name", metavar="NAME", help="The monitor to start from. Default: the only one."
)


def named_or_only(settings: Settings, name: str | None) -> Monitor | None:
    if name is not None:
        return settings.monitor(name)
    return settings.monitors[0] if len(settings.monitors) == 1 else None


def untuned(base: Monitor | None) -> Monitor | None:
    """The monitor without its allowance and ceiling, which suit only the standard and rule that it has."""
    if base is None:
        return None
    values = base.model_dump(mode="json", exclude_unset=True, exclude={"allowance", "ceiling"})
    return with_changes(Monitor, values, (), "The settings")


def changed(base: Monitor | None, given: Mapping[str, Any], changes: Sequence[str], origin: str) -> Monitor:
    """`base` with options and `key=value` changes. It loses a ceiling or an allowance that they rule out."""
    before = {"name": "line"} if base is None else base.model_dump(mode="json", exclude_unset=True)
    for key in ("ceiling", "allowance"):
        try:
            return with_changes(Monitor, before | dict(given), changes, origin)
        except SettingsError:
            before.pop(key, None)
    return with_changes(Monitor, before | dict(given), changes, origin)


def monitor(settings: Settings, base: Monitor | None, given: Mapping[str, Any], origin: str) -> Monitor:
    """`base` with the options that were given or, with no base, those options over the defaults."""
    return changed(base, _given(settings, base, given), (), origin)


def _given(settings: Settings, base: Monitor | None, given: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in given.items() if value is not None}
    if base is None and "standard" not in given:
        names = ", ".join(known.name for known in settings.monitors)
        raise UsageError(
            f"Say which monitor with --monitor ({names}), or give --standard."
            if names
            else "Give --standard, such as --standard 2%. The settings have no monitor to take it from."
        )
    return given


def with_set(
    settings: Settings,
    base: Monitor | None,
    standard: str | None,
    source: str | None,
    changes: Sequence[str],
    origin: str,
) -> Monitor:
    """`base` with --standard, --source and --set, checked together so that one may mend another."""
    if base is None and standard is None and "standard" in map(key_of, changes):
        standard = "0"  # until --set replaces it
    given = {"standard": standard, "source": source}
    return changed(base, _given(settings, base, given), changes, "--set" if changes else origin)


def key_of(change: str) -> str:
    """The monitor key that a `key=value` or a `table.key=value` sets."""
    return change.partition("=")[0].partition(".")[0].strip()


def require_page(out: Path | None) -> None:
    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"{out}: the chart is an HTML page. End its name in .html.")
    if out is not None and not out.parent.is_dir():
        raise UsageError(f"{out}: there is no folder {out.parent}. Make it, or give another --out.")


def rows(
    settings: Settings,
    files: Sequence[Path],
    source: str | None,
    read_changes: Sequence[str],
    labels: Sequence[str] = (),
) -> tuple[App, Totals | None]:
    """The files in a database that is thrown away or, with no files, the stored history.

    The files' columns that are named in `labels` are kept, whatever the source says.
    """
    if source is not None:
        settings.source(source)
    if files:
        chosen = context.with_sources(settings, files, source, read_changes, True)
        chosen = [(path, measured.with_labels(path, own, labels)) for path, own in chosen]
        app, totals = click.get_current_context().with_resource(
            scratch.loaded(settings, chosen, progress=output.Progress())
        )
        output.print_problems(totals)
        return app, totals
    if read_changes:
        raise UsageError("--read says how to read files, and none is named. Name some, or leave it out.")
    if settings.path is None and not os.environ.get("SQC_DATABASE") and database.is_absent(settings):
        raise UsageError("There are no settings and no stored rows here. Name the files, or give --config.")
    return context.open_app(settings), None


def choice(settings: Settings, files: Sequence[Path], start: str | None, end: str | None) -> RowFilter:
    return RowFilter(bool(files), *times.parse_period(start, end, settings.zone, system_clock()))
