"""Options that several commands share."""

from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path

import click

Command = Callable[..., None]


def _together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    return lambda command: reduce(lambda decorated, option: option(decorated), reversed(options), command)


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
by_option = click.option("--by", required=True, metavar="WHO", help="Your name, for the record.")
optional_by_option = click.option(
    "--by", metavar="WHO", help="Your name, for the record. Default: your login."
)
source_option = click.option("--source", metavar="NAME", help="Which source of the settings reads the files.")
_READ = "A source setting for this command alone, such as defective_values=1 or columns.machine=press."
reading_options = _together(
    source_option, click.option("--read", "read_changes", multiple=True, metavar="KEY=VALUE", help=_READ)
)
fail_on_stop_option = click.option(
    "--fail-on-stop", is_flag=True, help="Exit with 4 if a machine is stopped."
)
period_options = _together(
    click.option("--from", "start", metavar="TIME", help="From this date or time, or 7d for a week ago."),
    click.option("--to", "end", metavar="TIME", help="Up to this time, or to the end of this date."),
)
limit_option = click.option(
    "--limit", type=click.IntRange(1), help="The last N. Default: 50, or all with --json."
)
window_options = _together(
    click.option("--window", metavar="N", help="Each machine's last N items, or a duration. Default: all."),
    click.option("--lag", type=int, default=5, show_default=True, help="The s of X_s and Y_s."),
)
standard_option = partial(
    click.option,
    "--standard",
    metavar="RATE",
    help='The acceptable rate: "2%", "500 ppm", 0.02 or "0.2 per unit".',
)
existing_file = click.Path(exists=True, dir_okay=False, readable=False, path_type=Path)
new_file = click.Path(dir_okay=False, path_type=Path)
