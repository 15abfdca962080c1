"""The options that choose among the rows that count."""

from collections.abc import Sequence

import click

from sqc.cli.options import Command, period_options
from sqc.service import App
from sqc.service.analysis.row_choice import RowChoice, label_pairs, with_month

_MONTH = 'A month on the plant\'s clock: 2026-11, "last" or "this".'
_OPTIONS = (
    ("--machine", "machines", "NAME", "Only this machine. May be repeated."),
    ("--part", "parts", "NAME", "Only this part. May be repeated."),
    ("--lot", "lots", "LOT", "Only this lot. May be repeated."),
    ("--label", "labels", "NAME=VALUE", "Only rows with this label, such as cavity=3. May be repeated."),
)


def row_options(command: Command) -> Command:
    """Adds the arguments of `chosen`, but for `source`, which also says how files are read."""
    command = period_options(command)
    for flag, name, metavar, text in reversed(_OPTIONS):
        command = click.option(flag, name, multiple=True, metavar=metavar, help=text)(command)
    return click.option("--month", metavar="MONTH", help=_MONTH)(command)


def chosen(
    app: App,
    source: str | None,
    *,
    machines: Sequence[str],
    parts: Sequence[str],
    lots: Sequence[str],
    labels: Sequence[str],
    start: str | None,
    end: str | None,
    month: str | None,
) -> RowChoice:
    if source is not None:
        app.settings.source(source)
    choice = RowChoice(machines, source, parts, lots, label_pairs(labels), **app.period(start, end))
    return with_month(app, choice, month)
