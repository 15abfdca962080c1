"""`sqc compare`: which machines, shifts or moulds differ, or whether a rate changed, and by how much."""

from contextlib import suppress
from datetime import tzinfo
from pathlib import Path

import click

from sqc.cli import context, options, output, tuning_options
from sqc.errors import UsageError
from sqc.model import Totals, name_key
from sqc.readers.details import measured
from sqc.service import App
from sqc.service.analysis import compare as use_case
from sqc.service.analysis.compare import Compared, Split
from sqc.service.analysis.row_choice import RowChoice, label_pairs
from sqc.service.decisions import check
from sqc.service.ingest import scratch
from sqc.service.times import parse_time
from sqc.settings import Monitor, checked, parse_rate
from sqc.stats import CONTRAST_METHODS
from sqc.text import before_after_text, spread_text
from sqc.text.display import interval, moment, rate


@click.command()
@click.argument("files", nargs=-1, type=options.existing_file)
@click.option("--split", metavar="TIME", help="Compare one machine before this time with itself after it.")
@click.option("--by", metavar="LABEL", help="Compare the values of a label, such as shift, or part or lot.")
@click.option("--machine", "machines", multiple=True, metavar="NAME", help="Only this one. May be repeated.")
@click.option("--label", "labels", multiple=True, metavar="NAME=VALUE", help="Only rows with this label.")
@options.period_options
@click.option("--pair", nargs=2, metavar="A B", help="Only these two machines, or values.")
@click.option(
    "--contrast",
    "contrasts",
    multiple=True,
    metavar="SUM",
    help='A sum of rates: "M1 - M2", "old=0.5*M1 + 0.5*M2 - M3" or M1=1,M2=-1. Can be repeated.',
)
@click.option(
    "--method",
    metavar="NAME",
    help="The interval of a contrast, such as wald, projection or gb. Default: ebmle, or projection "
    "where a machine has fewer than five defects, or Welch's t on blocks where a rate wanders.",
)
@click.option("--confidence", default="95%", show_default=True, metavar="LEVEL", help="Of each interval.")
@options.window_options
@click.option("--part", metavar="NAME", help="Only the rows of this part.")
@click.option("--pool-parts", is_flag=True, help="Compare whole machines, whatever parts they made.")
@options.reading_options
@options.json_option
def compare(
    files: tuple[Path, ...],
    split: str | None,
    by: str | None,
    machines: tuple[str, ...],
    labels: tuple[str, ...],
    start: str | None,
    end: str | None,
    pair: tuple[str, str] | None,
    contrasts: tuple[str, ...],
    method: str | None,
    confidence: str,
    window: str | None,
    lag: int,
    part: str | None,
    pool_parts: bool,
    source: str | None,
    read_changes: tuple[str, ...],
    as_json: bool,
) -> None:
    """Compare machines, the values of a label, or before and after a time.

    With files it needs no database and no settings. With none it reads the stored rows.
    """
    # `--label shift` names no value to keep, so it can only mean the label to compare.
    if by is None and split is None and len(bare := [text for text in labels if "=" not in text]) == 1:
        by, labels = bare[0], tuple(text for text in labels if "=" in text)
    keys = {"name": "compare", "standard": 0, "rule": "window", "lag": lag}
    monitor = checked(Monitor, keys | {"window": window or check.WHOLE_FILE}, "compare")
    method, size = _method(method, bool(pair or contrasts or split)), monitor.window if window else None
    request = use_case.Request(
        _confidence(confidence), pair, contrasts, method, part, pool_parts, by, size, lag
    )
    pairs = label_pairs(labels)
    named = [name for name in (by, *dict(pairs)) if name and name_key(name) not in ("machine", "part", "lot")]
    app, totals = _rows(files, monitor, source, read_changes, named)
    choice = RowChoice(machines, None if files else source, labels=pairs, **app.period(start, end))
    found: Compared | Split
    if split is None:
        found = use_case.compare(app, choice, request)
    else:
        found = use_case.split(app, choice, parse_time(split, app.settings.zone, app.now()), request)
    if as_json:
        output.print_json(found.model_copy(update={"input": totals}))
    elif isinstance(found, Split):
        _print_split(found, app.settings.zone)
    else:
        _print(found, pairs=bool(pair) or not contrasts)
    output.exit_unless_clean(totals)


def _rows(
    files: tuple[Path, ...],
    monitor: Monitor,
    source: str | None,
    read_changes: tuple[str, ...],
    labels: list[str],
) -> tuple[App, Totals | None]:
    settings = context.load_settings()
    if not files:
        return tuning_options.rows(settings, files, source, read_changes)
    chosen = context.with_sources(settings, files, source, read_changes, True)
    chosen = [(path, measured.with_labels(path, own, labels)) for path, own in chosen]
    loaded = scratch.loaded(check.with_only(settings, monitor, chosen), chosen)
    app, totals = click.get_current_context().with_resource(loaded)
    output.print_problems(totals)
    return app, totals


def _method(name: str | None, usable: bool) -> str | None:
    if name is not None and name.lower() not in CONTRAST_METHODS:
        raise UsageError(f'There is no method "{name}". Choose from {", ".join(CONTRAST_METHODS)}.')
    if name is not None and not usable:
        raise UsageError("--method chooses the interval of a contrast. Add --contrast, --pair or --split.")
    return name and name.lower()


def _confidence(text: str) -> float:
    with suppress(ValueError):
        if 1e-6 <= (level := parse_rate(text)) <= 1 - 1e-12:
            return level
    raise UsageError(f'--confidence "{text}" is not a level between 0 and 1. Write 95% or 0.95.')


def _print_split(found: Split, zone: tzinfo) -> None:
    output.say(f"{found.machine}, split at {moment(found.split, zone)}. {before_after_text.change(found)}")
    output.say(f"Before: {before_after_text.side(found.before, zone)}.")
    output.say(f"After: {before_after_text.side(found.after, zone)}.")
    output.say("\n".join(before_after_text.difference(found)))


def _print(found: Compared, pairs: bool) -> None:
    output.table(
        [found.by or "machine", "defects>", "inspected>", "rate>"],
        ((name, own.defects, own.inspected, rate(own.rate)) for name, own in found.groups.items()),
    )
    level = f"{found.confidence * 100:.10g}%"
    if found.comparisons:
        output.say()
        output.print_comparisons(found.comparisons)
        output.say(f'Each interval is at {level} by itself. "Is worse" allows for the number of pairs.')
    elif pairs:
        output.say("\nPairs are compared within a part, and these share none. Try --pool-parts.")
    for sentence in found.remarks:
        output.say(sentence)
    if found.contrasts:
        output.say()
        output.table(
            ["contrast", "estimate>", f"{level} interval", "method", "basis", ""],
            (
                (
                    *(
                        c.name,
                        rate(c.estimate),
                        interval(c.lower, c.upper),
                        c.method,
                        spread_text.label(c.basis),
                    ),
                    "above 0" if c.lower > 0 else "below 0" if c.upper < 0 else "includes 0",
                )
                for c in found.contrasts
            ),
        )
        for sentence in spread_text.legend(c.basis for c in found.contrasts if not c.too_narrow):
            output.say(sentence)
        if any(c.too_narrow for c in found.contrasts):
            output.say(before_after_text.TOO_NARROW)
