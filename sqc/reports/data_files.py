"""A report as CSV or JSON, with every decision."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic_core import to_json

from sqc import __version__
from sqc.model import Alert, Decision, MachineResult
from sqc.reports import spreadsheet
from sqc.reports.contents import ReportContents

_OF_DECISION = ("decision", "at", "monitor", "rule", "outcome", "statistic", "pvalue", "settings", "entry")
_OF_MACHINE = (
    *("machine", "part", "state", "inspected", "defects", "lower_limit", "threshold", "standard"),
    *("signal", "held", "window_start", "window_end"),
)
_OF_STOP = (
    *("stretch_inspected", "stretch_defects", "alert", "hold_parts_from"),
    *("acknowledged_at", "acknowledged_by", "released_at", "released_by", "release_reason"),
)
_HEADINGS = (*_OF_DECISION, *_OF_MACHINE, *_OF_STOP, "gap_start", "verified", "head")


def as_csv(report: ReportContents) -> Iterator[str]:
    """One row for each decision and machine."""
    return spreadsheet.lines(_HEADINGS, _rows(report), report.zone)


def _rows(report: ReportContents) -> Iterator[list[object]]:
    stops = {(a.decision, a.key): a for a in report.alerts() if a.kind == "stop"}
    for decision in report.decisions():
        closing = [decision.gap and decision.gap.start, report.verification.ok, report.head]
        opening = _of_decision(decision)
        machines = report.scope.machines(decision)
        for machine in machines:
            alert = stops.get((decision.id, machine.key))
            own = [getattr(machine, name) for name in _OF_MACHINE]
            yield [*opening, *own, *_of_stop(report, machine, alert), *closing]
        if not machines:
            yield [*opening, *[None] * (len(_OF_MACHINE) + len(_OF_STOP)), *closing]


def _of_decision(decision: Decision) -> list[object]:
    test, inputs = decision.test, decision.inputs
    return [
        *(decision.id, decision.at, decision.monitor, decision.rule, decision.outcome),
        *(test and test.statistic, test and test.pvalue, inputs and inputs.settings, decision.entry),
    ]


def _of_stop(report: ReportContents, machine: MachineResult, alert: Alert | None) -> list[object]:
    stretch = [machine.stretch and machine.stretch.inspected, machine.stretch and machine.stretch.defects]
    if alert is None:
        return [*stretch, *[None] * (len(_OF_STOP) - len(stretch))]
    steps = {step.event: step for step in reversed(report.steps(alert))}
    seen, released = steps.get("acknowledged"), steps.get("released")
    return [
        *(*stretch, alert.id, machine.containment and machine.containment.start),
        *(seen and seen.at, seen and seen.by),
        *(released and released.at, released and released.by, released and released.reason),
    ]


def as_json(report: ReportContents) -> Iterator[str]:
    """One object, with each member of its lists on a line of its own."""
    summaries = report.summaries()
    heading = {
        "sqc": __version__,
        "made_at": report.made_at,
        "timezone": report.zone.key,
        "scope": report.scope,
        "head": report.head,
        "verification": report.verification,
    }
    lists: dict[str, Iterable[Any]] = {
        "monitors": (
            {"monitor": d.name, "decisions": d.outcomes.total(), "outcomes": d.outcomes} for d in summaries
        ),
        "standards": (
            {
                **{key: getattr(terms, key) for key in ("versions", "start", "end", "by")},
                "decisions": used,
                "monitor": terms.monitor.model_dump(mode="json"),
            }
            for summary in summaries
            for terms, used in summary.in_force()
        ),
        "incidents": map(report.case, report.alerts()),
        "monitoring_gaps": (gap for summary in summaries for gap in summary.gaps),
        "data_gaps": (gap for summary in summaries for gap in summary.silences),
        "settings_changes": report.entries("settings"),
        "voids": report.entries("void"),
        "fills": report.entries("fill"),
        "imports": report.imports(),
        "rejected_rows": (
            {"import": file.id, **dict(problem)}
            for file in report.troubled()
            for problem in report.problems(file)
        ),
        "decisions": report.decisions(),
    }
    yield "{\n" + ",\n".join(f"{json.dumps(key)}: {_json(value)}" for key, value in heading.items())
    for key, values in lists.items():
        yield f",\n{json.dumps(key)}: ["
        for number, value in enumerate(values):
            yield (",\n" if number else "\n") + _json(value)
        yield "\n]"
    yield "\n}\n"


def _json(value: Any) -> str:
    return to_json(value, inf_nan_mode="null").decode()
