"""`sqc compare`: which machines differ, and by how much."""

from contextlib import suppress
from pathlib import Path

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.service.analysis import compare as use_case
from sqc.service.analysis.compare import Compared
from sqc.service.decisions import check
from sqc.settings import Monitor, checked, parse_rate
from sqc.stats import CONTRAST_METHODS
from sqc.text import spread_text, stop_text
from sqc.text.display import interval, rate


@click.command()
@click.argument("files", nargs=-1, required=True, type=options.existing_file)
@click.option("--pair", nargs=2, metavar="A B", help="Only these two machines.")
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
    """Compare the machines in files, in pairs or in a contrast. Needs no database and no settings."""
    method = _method(method, bool(pair or contrasts))
    request = use_case.Request(_confidence(confidence), pair, contrasts, method, part, pool_parts)
    keys = {"name": "compare", "standard": 0, "rule": "window", "lag": lag}
    monitor = checked(Monitor, keys | {"window": window or check.WHOLE_FILE}, "compare")
    settings = context.load_settings()
    chosen = context.with_sources(settings, files, source, read_changes, True)
    found = use_case.compare(settings, chosen, monitor, request)
    output.print_problems(found.input)
    if as_json:
        output.print_json(found)
    else:
        _print(found, pairs=bool(pair) or not contrasts)
    output.exit_unless_clean(found.input)


def _method(name: str | None, usable: bool) -> str | None:
    if name is not None and name.lower() not in CONTRAST_METHODS:
        raise UsageError(f'There is no method "{name}". Choose from {", ".join(CONTRAST_METHODS)}.')
    if name is not None and not usable:
        raise UsageError("--method chooses the interval of a contrast. Add --contrast or --pair.")
    return name and name.lower()


def _confidence(text: str) -> float:
    with suppress(ValueError):
        if 1e-6 <= (level := parse_rate(text)) <= 1 - 1e-12:
            return level
    raise UsageError(f'--confidence "{text}" is not a level between 0 and 1. Write 95% or 0.95.')


def _print(found: Compared, pairs: bool) -> None:
    output.table(
        ["machine", "defects>", "inspected>", "rate>"],
        ((own.machine, own.defects, own.inspected, rate(own.rate)) for own in found.machines),
    )
    level = f"{found.confidence * 100:.10g}%"
    if found.comparisons:
        output.say()
        output.print_comparisons(found.comparisons)
        output.say(f'Each interval is at {level} by itself. "Is worse" allows for the number of pairs.')
    elif pairs:
        output.say("\nPairs are compared within a part, and these machines share none. Try --pool-parts.")
    for sentence in stop_text.common_cause(found.together):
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
            output.say("A rate wanders here, so an interval by --method is too narrow. Leave --method out.")
