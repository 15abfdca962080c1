"""What tuning found, and how far to trust it. The command and its page use the same words."""

from collections.abc import Sequence
from datetime import datetime, time, tzinfo
from pathlib import Path

from sqc.model.tuning import HistorySummary, LeftOutPeriod, Period, StartupScrap, Tuning, TuningOption
from sqc.settings import writing
from sqc.text.display import count, moment, observed, rate
from sqc.text.stop_text import share

CAUSES = {
    "fault": "named as a fault",
    "above_threshold": "kept the machine above its threshold",
    "above_ceiling": "above the ceiling",
    "lasting_rise": "a lasting rise, far worse than any burst",
}
MOST_PERIODS = 10
_MUCH = 0.2  # of the history's items
_MOST_NAMED = 5


def rounded(number: float | None, digits: int = 2) -> str:
    """Write an estimate.

    >>> rounded(12345.6), rounded(0.0345), rounded(None)
    ('12,000', '0.035', '–')
    """
    return "–" if number is None else f"{float(f'{number:.{digits}g}'):,.12f}".rstrip("0").rstrip(".")


def when(period: Period, zone: tzinfo) -> str:
    if period.start is None:
        return f"items {period.first_item:,} to {period.last_item:,}"
    return _between(period.start, period.end or period.start, zone)


def _between(start: datetime, end: datetime, zone: tzinfo) -> str:
    """Rows with only a date are stored at midnight, and are written as dates."""
    ends = [at.astimezone(zone) for at in (start, end)]
    dates = all(at.time() == time() for at in ends)
    return " to ".join(dict.fromkeys(f"{at:%Y-%m-%d}" if dates else moment(at, zone) for at in ends))


def worst_left_out(found: Tuning) -> list[LeftOutPeriod]:
    return sorted(found.left_out, key=lambda period: -period.defects)[:MOST_PERIODS]


def history(found: Tuning, zone: tzinfo) -> str:
    past = found.history
    period = f", {_between(past.start, past.end, zone)}" if past.start and past.end else ""
    return f"{count(past.machines, 'machine')}{period}: {_share(found, past)}."


def verdict(found: Tuning) -> str:
    option, past = found.chosen, found.history
    stops = f"It would have given {count(option.stops, 'stop')} in this history"
    if found.left_out:
        stops += f" ({option.stops_in_kept:,} without the rows that were left out)"
    if not option.allowance:
        return f"One false stop in {budget(option)} needs no allowance on this line. {stops}."
    return (
        f"One false stop in {budget(option)} needs an allowance of {count(option.allowance, 'defect')}. "
        f"{stops}, against {past.stops_without_allowance:,} with no allowance."
    )


def budget(option: TuningOption) -> str:
    days = f" (about {rounded(option.days_per_stop)} days of the whole line)" if option.days_per_stop else ""
    return f"{option.false_stop_every:,} items{days}"


def where_burst(found: Tuning) -> str:
    size = found.history.lot_size
    return f"in one lot of {size:,}" if size > 1 else "on one unit" if found.per_unit else "in a row"


def key_to_options(found: Tuning) -> str:
    return (
        "Under each rise are the items that one machine makes, on average, before it is stopped for running "
        f"at that multiple of the {rate(found.threshold)} threshold. They are simulated with "
        f"independent items. The largest burst is the most defects {where_burst(found)} "
        "that pass with no stop."
    )


def notes(found: Tuning, zone: tzinfo) -> list[str]:
    """Everything that a person should weigh before using the settings."""
    past, said = found.history, [_length(found)]
    said += [
        f"No row lies in the fault {name}. Check its times and machine." for name in past.unmatched_faults
    ]
    said += _left_out(found)
    if not found.kept_defects:
        said.append("What was kept has no defects, so it cannot show whether they come in bursts.")
    elif (burst := found.doubtful_burst) is not None:
        said.append(f"{doubt(found, burst, zone)} If that was a fault, name it with --fault.")
    elif not past.bursty:
        said.append("What was kept shows no bursts: its defects come as those of independent items would.")
    elif found.settings.allowance and (worst := found.worst_kept) is not None:
        said.append(
            f"The worst burst taken for ordinary production was on {worst.key.name}, {when(worst, zone)}: "
            f"{_share(found, worst)}. If that was a fault, name it with --fault."
        )
    if found.ceiling_raised:
        said.append(
            "Lots above ten times the threshold are common here, so the ceiling was raised to "
            f"{rate(found.settings.ceiling)}."
        )
    if found.ceiling_lowered:
        said.append(
            f"No lot in this history was worse than {rate(found.settings.ceiling)}, so that is the ceiling. "
            "It catches a large rise sooner than the usual one would."
        )
    if past.trusted_row_order:
        said.append(
            "Some rows have no times, or only dates, so their row order was trusted as the order of "
            "production. If the file was sorted in another way, its bursts and this allowance are wrong."
        )
    if past.startup_items:
        said.append(
            f"The `startup` setting leaves {count(past.startup_items, 'item')} unjudged and uncounted here."
        )
    if (scrap := found.proposed_startup) is not None:
        said.append(
            f"Start-up scrap: in {_startup(scrap)}, {_share(found, scrap, past=True)}. "
            f"That is {min(scrap.defects / max(past.defects, 1), 1):.0%} of the defects. "
            f"{_proposal(scrap)}"
        )
    return said


def doubt(found: Tuning, burst: Period, zone: tzinfo) -> str:
    return (
        f"An allowance of {count(found.settings.allowance, 'defect')}, learnt from only "
        f"{found.kept_defects:,}, rests on one or two bursts. If they were faults it would hide the next. "
        f"The worst was on {burst.key.name}, {when(burst, zone)}: {_share(found, burst)}."
    )


def origin(found: Tuning, files: Sequence[Path], zone: tzinfo) -> str:
    """Where tuned settings came from, for a comment beside them."""
    past = found.history
    rows = writing.toml(files[0].name) if len(files) == 1 else f"{len(files) or 'the stored'} files"
    left_out = f" It left out {count(past.inspected - past.kept, 'item')} as not ordinary production."
    trust = (
        "The figure is calibrated, not proved, and holds while the line behaves as it did."
        if past.budgets >= 1
        else "That is little: with less than one budget, the figure is an extrapolation."
    )
    return (
        f"sqc found an allowance of {found.settings.allowance:,} in {rows}. {history(found, zone)}"
        f"{left_out * (past.kept < past.inspected)} That gave {_budgets(found)} of history. "
        f"{trust} Run `sqc tune --write` when there is more, or if you change the standard or the budget."
    )


def nothing_left(
    left_out: Sequence[LeftOutPeriod], scrap: StartupScrap | None, per_unit: bool = False
) -> str:
    """Why no ordinary production remains to tune on."""
    above = [period for period in left_out if period.cause == "above_threshold"]
    if not left_out:
        return "Every row is of a part with a threshold of 0, so there is nothing to tune."
    if not above:
        return (
            "The faults cover every row, so nothing is left to tune on. Narrow --fault, or give more history."
        )
    mean = observed(
        sum(period.defects for period in above), sum(period.inspected for period in above), per_unit
    )
    advice = f" Many defects are in {_startup(scrap)}. {_proposal(scrap)}" if scrap else ""
    return (
        f"The threshold is too low: the line runs above it throughout, at {mean}, so its stops are not "
        f"false and nothing is left to tune on. Give a higher --standard, or a healthier period.{advice}"
    )


def _share(found: Tuning, counts: HistorySummary | Period | StartupScrap, past: bool = False) -> str:
    return share(counts.defects, counts.inspected, past, found.per_unit)


def _budgets(found: Tuning) -> str:
    number = rounded(found.history.budgets)
    return f"{number} budget{'s' * (number != '1')}"


def _length(found: Tuning) -> str:
    past = found.history
    length = f"The history that was kept is {count(past.kept, 'item')}, or {_budgets(found)}."
    if past.budgets >= 1:
        return f"{length} The settings are calibrated on it, and hold while the line behaves as it did."
    return (
        f"{length} That is little: with less than one budget the allowance is an extrapolation, and knows "
        "nothing of bursts rarer than those seen. Tune again when there is more."
    )


def _left_out(found: Tuning) -> list[str]:
    said, items = [], found.history.inspected
    for cause, words in CAUSES.items():
        if not (own := [period for period in found.left_out if period.cause == cause]):
            continue
        inspected, defects = sum(period.inspected for period in own), sum(period.defects for period in own)
        said.append(
            f"Left out ({words}): {count(len(own), 'period')}, with {count(inspected, 'item')} "
            f"({rate(inspected / items, 2, like=1)} of the history) and {count(defects, 'defect')}."
        )
        if cause == "lasting_rise":
            said.append(
                "Such rises were taken for faults, so each will stop its machine, outside the budget. "
                "If they are ordinary on this line, add --keep-rises."
            )
        if cause == "above_threshold" and inspected > _MUCH * items:
            worst = list(dict.fromkeys(p.key.name for p in sorted(own, key=lambda p: -p.inspected)))
            names = ", ".join(worst[:_MOST_NAMED]) + " and others" * (len(worst) > _MOST_NAMED)
            said.append(
                "That is much of the history. Unless those periods were faults, the threshold is too low "
                f"for {names}. Expect more stops than the budget: no allowance excuses a rate that stays "
                "above the threshold."
            )
    return said


def _startup(scrap: StartupScrap) -> str:
    first = "item" if scrap.items == 1 else f"{scrap.items} items"
    return f"the first {first} after each pause of over {scrap.after} or change of part"


def _proposal(scrap: StartupScrap) -> str:
    setting = writing.toml({"items": scrap.items, "after": scrap.after})
    gain = "" if scrap.allowance is None else f" The allowance is then {scrap.allowance:,}."
    return f"If the plant scraps those anyway, leave them unjudged: add --set 'startup={setting}'.{gain}"
