"""`sqc plan`: false stops and delays, before there are any data."""

import math
from datetime import timedelta

import click

from sqc import registry
from sqc.cli import context, options, output, tuning_options
from sqc.errors import UsageError
from sqc.model import name_key
from sqc.names import nearest
from sqc.service.app import system_clock
from sqc.service.tuning import plan as use_case
from sqc.service.tuning.plan import PlanResult, Wait
from sqc.text import decision_text, detail_keys_text, display
from sqc.text.display import rate

_WORDS = {"exact": "", "simulated": "about ", "at_least": "over "}


@click.command(short_help="Work out false stops and delays for a budget.")
@click.option(
    "--standard",
    metavar="RATE",
    help='The rate of a healthy machine: "2%", "500 ppm", 0.02 or "0.2 per unit".',
)
@click.option("--threshold", metavar="RATE", help="What a lower limit must exceed. Default: the standard.")
@click.option("--false-stop-every", type=float, metavar="ITEMS", help="The budget. Default: 1000000.")
@click.option("--allowance", type=int, metavar="DEFECTS", help="Set aside from each stretch. Default: 0.")
@click.option("--ceiling", metavar="RATE", help="A lot whose own lower limit exceeds this always stops.")
@click.option("--per-hour", type=float, metavar="ITEMS", help="What one machine makes in an hour.")
@click.option(
    "--lot-size", type=click.IntRange(1, 10**9), default=1, help="Items in a row of a file. Default: 1."
)
@click.option(
    "--machines", type=click.IntRange(1, 10**6), help="How many. Default: those that the monitor names, or 1."
)
@click.option("--rule", type=click.Choice(list(registry.RULES)), help="Default: sequential.")
@click.option("--window", metavar="N", help="Window rule: items, or a duration. Default: 1000.")
@click.option("--alpha", type=float, help="Window rule: the risk of one look. Default: 0.05.")
@click.option("--adjustment", type=click.Choice(["sidak", "bonferroni"]), help="Window rule. Default: sidak.")
@click.option("--every", metavar="SCHEDULE", help="The time between looks, or a cron line. Default: 1m.")
@click.option("--monitor", "monitor_name", metavar="NAME", help="Start from this monitor of the settings.")
@click.option("--part", metavar="NAME", help="With a monitor whose standard is by part: which one.")
@click.option("--machine", metavar="NAME", help="With a monitor whose allowance is by machine: which one.")
@click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Another monitor setting, such as by=cavity."
)
@click.option(
    "--values",
    type=click.IntRange(1, 10**4),
    help="With `by`: how many each machine has, such as 8 cavities.",
)
@options.json_option
def plan(
    monitor_name: str | None,
    part: str | None,
    machine: str | None,
    per_hour: float | None,
    lot_size: int,
    machines: int | None,
    changes: tuple[str, ...],
    values: int | None,
    as_json: bool,
    **keys: object,
) -> None:
    """Say how often a false stop comes, and how soon a rise in the defect rate is caught."""
    if per_hour is not None and not 1e-6 <= per_hour <= 1e9:
        raise UsageError(f"--per-hour is {per_hour:g}. Give the items that one machine makes, such as 400.")
    settings = context.load_settings()
    from_settings = monitor_name or not keys["standard"]
    base = tuning_options.named_or_only(settings, monitor_name) if from_settings else None
    monitor = tuning_options.monitor(settings, base, keys, "plan")
    monitor = tuning_options.changed(monitor, {}, changes, "--set")
    if values and not monitor.by:
        raise UsageError(
            "--values counts the values of the labels in `by`. Add --set by=LABEL, or leave it out."
        )
    own = {rule: registry.load(address).own_settings for rule, address in registry.RULES.items()}
    owners = {key: rule for rule, names in own.items() for key in names}
    for key, rule in owners.items():
        if keys.get(key) is not None and key not in own[monitor.rule]:
            raise UsageError(
                f"--{key.replace('_', '-')} is for the {rule} rule. Add --rule {rule}, or leave it out."
            )
    tables = [table for table in (monitor.standard, monitor.threshold) if isinstance(table, dict)]
    known = [name for table in tables for name in table]
    if part is not None and name_key(part) not in map(name_key, known):
        raise UsageError(f'No part "{part}" has a rate of its own. {nearest(part, known)}')
    named = list(monitor.allowance) if isinstance(monitor.allowance, dict) else []
    if machine is not None and name_key(machine) not in map(name_key, named):
        raise UsageError(f'No machine "{machine}" has an allowance of its own. {nearest(machine, named)}')
    found = use_case.plan(
        monitor,
        settings.zone,
        system_clock(),
        part=part,
        machines=machines or len(monitor.named_machines) or 1,
        per_hour=per_hour,
        lot_size=lot_size,
        machine=machine,
        values=values or 1,
    )
    if as_json:
        output.print_json(found)
    else:
        _print(found)


def _print(found: PlanResult) -> None:
    look = display.span(timedelta(hours=found.look_hours))
    each = "each " * (found.machines > 1)
    speed = f", {each}making {found.per_hour:,g} items an hour" if found.per_hour else ""
    lots = f", in lots of {found.lot_size:,}" if found.lot_size > 1 else ""
    machines = display.count(found.machines, "machine")
    output.say(f"{machines} at {display.quality(found.standard)}{speed}{lots}.")
    window = f": the last {found.window:,} items at α = {found.alpha:g}, every {look}" if found.window else ""
    output.say(f"The {found.rule} rule, with a threshold of {rate(found.threshold)}{window}.")
    if found.allowance:
        ceiling = f", unless one lot is above the ceiling of {rate(found.ceiling)}" if found.ceiling else ""
        output.say(f"Each stretch has {display.count(found.allowance, 'defect')} set aside{ceiling}.")
    for sentence in [*detail_keys_text.only(found.reasons), *_values(found)]:
        output.say(sentence)
    if found.startup:
        output.say(f"Not judged, and not in the figures below: {decision_text.startup(found.startup)}.")
    output.say()

    if found.false_stops.items is None:
        output.say("A false stop never comes.")
    else:
        output.say(
            f"The line goes {_sentence(found.false_stops)} from one false stop to the next, on average."
        )
    if found.budget is not None:
        promise = _sentence(found.budget).replace("over ", "")
        output.say(f"The budget promises at least {promise}, however often sqc looks.")
    elif found.standard > found.threshold:
        output.say("The standard is above the threshold, so the rule is meant to stop such a machine.")
    elif found.window:
        output.say("α is the risk of one look, and looks add up. The sequential rule allows for that.")

    one = detail_keys_text.names(found.by) or "machine"
    output.say(f"\nWhen one {one}'s rate rises, the stop comes after, on average:\n")
    timed = found.per_hour is not None
    output.table(
        ["rise>", "to>", "items>", *["time>"] * timed],
        (
            (d.rise and f"×{round(d.rise, 1):,g}", rate(d.rate), _items(d), *[_time(d.hours)] * timed)
            for d in found.delays
        ),
    )
    output.say('\nThe figures assume independent items. "About" is simulated, and "over" is a lower bound.')
    if found.allowance:
        output.say(
            "An allowance is for a line with bursts, which stops more often: `sqc tune` says how often."
        )
    if not found.window:
        output.say(f"Add up to {look} for the next look." + " --per-hour gives times as well." * (not timed))


def _values(found: PlanResult) -> list[str]:
    """What the figures mean for a monitor with `by`."""
    if found.values == 1:
        return [
            f"{said} --values says how many a machine has."
            for said in detail_keys_text.delays_of_one_value(found.by)
        ]
    apart = f"{found.values:,} values of {detail_keys_text.names(found.by)}"
    return [f"Each machine has {apart}, judged apart. The delays count all its items."]


def _sentence(wait: Wait) -> str:
    return f"{_items(wait)} items" + (f" ({_time(wait.hours)})" if wait.hours is not None else "")


def _items(wait: Wait) -> str:
    if wait.items is None:
        return "never"
    if wait.items > 1e15:
        return "over 10¹⁵"
    digits = 2 - math.floor(math.log10(wait.items))
    shown = {"exact": wait.items, "simulated": round(wait.items, digits), "at_least": math.floor(wait.items)}
    return f"{_WORDS[wait.basis]}{shown[wait.basis]:,.0f}"


def _time(hours: float | None) -> str:
    """Running time, in hours as far as those are readable."""
    if hours is None:
        return "–"
    if hours < 1:
        return display.span(timedelta(hours=hours) if hours < 0.05 else timedelta(minutes=round(hours * 60)))
    if hours < 100:
        return f"{hours:.1f} h"
    return f"{hours:,.0f} h, or {hours / 24:,.0f} days of running" if hours < 876_600 else "over 100 years"
