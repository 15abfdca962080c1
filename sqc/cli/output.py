"""Printing results. Text from files and people stays text: no markup, no escapes, no line breaks."""

import json
import sys
import time
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from typing import Any

import click
from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from rich.cells import cell_len

from sqc.errors import InputError
from sqc.model import Comparison, Decision, MachineResult, Totals, Unjudged, place
from sqc.names import one_line
from sqc.text import decision_text, detail_keys_text, display, spread_text, stop_text, unjudged_text
from sqc.text.display import moment, pvalue, rate

_COLOURS = {"stop": "red", "ok": "green", "paused": "blue"}
_COLOURS |= dict.fromkeys(("not_judged", "blind", "budget", "warning", "stale", "no_data"), "yellow")
_MOST_PROBLEMS = 20
_MOST_PAIRS = 15
_PROGRESS_SECONDS = 2.0


class Progress:
    """Prints the rows read so far on standard error, every two seconds. A quick import prints nothing."""

    def __init__(self) -> None:
        self._said = time.monotonic()

    def __call__(self, name: str, rows: int) -> None:
        if time.monotonic() - self._said >= _PROGRESS_SECONDS:
            self._said = time.monotonic()
            say(one_line(f"{name}: {display.count(rows, 'row')} read so far"), err=True)


def print_json(value: Any) -> None:
    """Print a record, a dict, or any number of records as a list, one at a time."""
    if isinstance(value, BaseModel | dict):
        click.echo(_json(value))
        return
    opening = "[\n"
    for item in value:
        sys.stdout.write(opening + _json(item))
        opening = ",\n"
    click.echo("[]" if opening == "[\n" else "\n]")


def print_result(value: Any, text: str, as_json: bool) -> None:
    if as_json:
        print_json(value)
    else:
        say(text)


def say(text: str = "", err: bool = False) -> None:
    click.echo("\n".join(map(one_line, text.split("\n"))), err=err)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print columns in full, however wide. A heading that ends in ">" aligns its column right."""
    cells = [
        [heading.removesuffix(">") for heading in headings],
        *([_cell(value) for value in row] for row in rows),
    ]
    widths = [max(cell_len(row[column]) for row in cells) for column in range(len(headings))]
    for number, row in enumerate(cells):
        shown = []
        for heading, width, text in zip(headings, widths, row, strict=True):
            gap = " " * (width - cell_len(text))
            if number == 0:
                text = click.style(text, bold=True)
            elif heading in ("state", "outcome", "kind") and text in _COLOURS:
                text = click.style(text, fg=_COLOURS[text], bold=text == "stop")
            shown.append(gap + text if heading.endswith(">") else text + gap)
        click.echo("  ".join(shown).rstrip())


def print_totals(totals: Totals) -> None:
    say(
        f"{totals.added:,} added, {totals.duplicates:,} duplicates, "
        f"{totals.excluded:,} excluded, {totals.rejected:,} rejected."
    )


def print_problems(totals: Totals) -> None:
    """Say on standard error what was refused, rejected or doubtful."""
    rejected = [problem for problem in totals.problems if problem.line is not None]
    for problem in totals.problems:
        if problem.line is None:
            say(f"Refused: {one_line(problem.message)}", err=True)
    for problem in rejected[:_MOST_PROBLEMS]:
        where = place(problem.line or 0, problem.file)
        say(one_line(f"Rejected: {problem.file}, {where}: {problem.message}"), err=True)
    if len(rejected) > _MOST_PROBLEMS:
        more = totals.rejected - _MOST_PROBLEMS
        say(f"... and {more:,} more; `sqc imports show` or --json lists them.", err=True)
    for warning in totals.warnings:
        say(f"Warning: {one_line(warning)}", err=True)


def exit_unless_clean(totals: Totals | None) -> None:
    if totals is not None and not totals.clean:
        sys.exit(InputError.exit_status)


def print_decision(decision: Decision, zone: tzinfo) -> None:
    if decision.id is not None:
        heading = f"Decision {decision.id}, {decision.monitor}, {moment(decision.at, zone)}: "
        click.echo(one_line(heading) + " ", nl=False)
    click.echo(_outcome(decision))
    if decision.machines:
        say()
        table(
            ["machine", "state", "defects>", "inspected>", "rate>", "lower limit>", "threshold>", ""],
            (
                (
                    *(m.key.name, m.state, m.defects, m.inspected, _rate(m)),
                    *(rate(m.shown_limit, 5), rate(m.threshold, 5), _remark(m, zone)),
                )
                for m in decision.machines
            ),
        )
        for sentence in detail_keys_text.only(decision.machines[0].reasons):
            say(sentence)
    print_unjudged(decision.machines)
    for each in decision.machines:
        if each.restarted_at and each.restarted_at > decision.at:
            say(f"{each.key.name}: {decision_text.future_restart(each.restarted_at, zone)}")
    if decision.test is not None:
        statistic = "infinite" if decision.test.statistic is None else f"{decision.test.statistic:.6f}"
        chance = display.p_is(decision.test.pvalue)
        say(f"\nExact test against the standard: T = {statistic}, {chance}.")
        if basis := spread_text.warning(decision.test):
            say(basis)
    if decision.comparisons:
        say()
        print_comparisons(decision.comparisons[:_MOST_PAIRS])
        if decision.pairs_tested > _MOST_PAIRS:
            say(f"{_MOST_PAIRS} of {decision.pairs_tested:,} pairs are shown; --json has more.")
    for sentence in (*stop_text.common_cause(decision.together), *decision_text.left_out(decision)):
        say(sentence)


def print_unjudged(machines: Iterable[Any]) -> None:
    """What each machine of a decision or a status made that was not judged, with a remedy if it is blind."""
    sentences: dict[str, None] = {}  # several monitors may say the same of a machine
    for machine in machines:
        if machine.unjudged:
            words = unjudged_text.reason if machine.state == "not_judged" else unjudged_text.lines
            said = " ".join(words(machine.unjudged, machine.per_unit))
            sentences[f"Not judged on {machine.key.whole.name}: {said}"] = None
    for sentence in sentences:
        say(sentence)


def print_comparisons(comparisons: Sequence[Comparison]) -> None:
    """Pairs of machines, with X_s and Y_s where they have single items in order."""
    ordered = any(pair.n is not None for pair in comparisons)
    sequence = ["n>", "X_s>", "p>", "Y_s>", "p together>", "p apart>"] if ordered else []
    table(
        ["a", "b", "a − b>", "interval", *sequence, "basis", ""],
        (
            (
                pair.a,
                pair.second.name,
                rate(pair.difference.estimate),
                display.interval(pair.difference.lower, pair.difference.upper),
                *(pair.n, pair.x, pvalue(pair.x_pvalue), pair.y)[: len(sequence)],
                *(pvalue(pair.y_pvalue_together), pvalue(pair.y_pvalue_apart))[: len(sequence)],
                spread_text.label(pair.basis),
                spread_text.worse(pair),
            )
            for pair in comparisons
        ),
    )
    for sentence in spread_text.legend(pair.basis for pair in comparisons):
        say(sentence)
    if any(pair.n is not None and not pair.same_period for pair in comparisons):
        say("Some windows cover different periods, so timing can't be read from their Y_s.")


def _outcome(decision: Decision) -> str:
    words = {
        "stop": f"STOP {', '.join(decision.stopped)}",
        "not_judged": f"not_judged. Much of what {', '.join(decision.not_judged)} made was not judged.",
        "warning": "warning. The line is above its standard, but no machine is named.",
        "no_data": "no_data. No machine has recent data.",
        "ok": "ok",
    }
    return click.style(words[decision.outcome], fg=_COLOURS[decision.outcome], bold=True)


def _rate(machine: MachineResult) -> str:
    units = Unjudged(cause="per_unit", inspected=machine.inspected, defects=machine.defects)
    return f"{machine.rate:.3g} per unit" if units in machine.unjudged else rate(machine.rate)


def _remark(machine: MachineResult, zone: tzinfo) -> str:
    if machine.held:
        return "held until released"
    if machine.signal:
        counts, limit, hold = stop_text.evidence(machine, zone)
        if stop_text.is_adjusted(machine):
            counts = f"{counts} {limit}"
        return f"One stretch has {counts} {hold}" if machine.stretch else hold
    return "only history" if machine.excused_as_history else ""


def _cell(value: object) -> str:
    if value is None:
        return "–"
    return f"{value:,}" if type(value) is int else one_line(str(value))


def _json(value: Any) -> str:
    return json.dumps(to_jsonable_python(value, inf_nan_mode="null"), indent=2)
