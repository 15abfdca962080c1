"""What `sqc init` says about tuning on its sample, and the commands that come next."""

from collections.abc import Iterable
from pathlib import Path

import click

from sqc.names import one_line
from sqc.service.setup.sample_tuning import SampleTuning
from sqc.text import display, tuning_text

_UNTIL_TUNED = "Until `sqc tune` has run, a line whose defects come in bursts stops more than its budget."


def print_tuning(tuning: SampleTuning) -> None:
    if (found := tuning.found) is None:
        _section("Not tuned", [tuning.why or "", *[_UNTIL_TUNED] * (tuning.outcome != "zero_standard")])
        return
    option = found.chosen
    lines = [tuning_text.verdict(found)]
    if delays := [
        f"{tuning_text.rounded(delay.items)} items at {display.rate(delay.rate)}"
        for delay in option.delays
        if delay.items
    ]:
        lines.append(f"A machine whose rate rises and stays up is stopped after about {', '.join(delays)}.")
    burst = tuning_text.where_burst(found)
    lines.append(f"Up to {display.count(option.largest_burst, 'defect')} {burst} can pass with no stop.")
    _section("Tuned on the sample", lines)
    _section("Before you rely on it (the options are those of `sqc tune`)", (f"- {n}" for n in found.notes))


def steps(tuning: SampleTuning, sample: Path) -> dict[str, list[object]]:
    """The words of each command, by its purpose."""
    measure = "the line and get a suggested standard"
    baseline: list[object] = ["baseline", sample]
    tune: list[object] = ["tune", sample]
    match tuning.outcome:
        case "tuned":
            return {"Weigh other budgets, as a table and as charts": [*tune, "--out", "tuning.html"]}
        case "zero_standard":
            return {}
        case "few_bursts":
            return {
                "If that burst was a fault, tune without it; --write keeps the result": [
                    *tune,
                    *("--fault", tuning.doubtful_burst),
                ],
                "If it was ordinary production, tune with it": [*tune, "--write"],
            }
        case "unsettled":
            return {f"Once that is settled, measure {measure}": baseline, "Then tune": [*tune, "--write"]}
        case "no_standard":
            with_standard = [*tune, "--standard", "RATE", "--write"]
            return {f"Measure {measure}": baseline, "Tune, with your standard as RATE": with_standard}
        case _:
            purpose = "Tune, on more files if you have them; --write keeps the result"
            return {f"Measure {measure}": baseline, purpose: tune}


def _section(heading: str, lines: Iterable[str]) -> None:
    click.secho(f"\n{heading}", bold=True)
    for line in lines:
        click.echo(f"  {one_line(line)}")
