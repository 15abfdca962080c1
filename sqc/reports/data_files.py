"""A report as CSV or JSON, with every decision."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic_core import to_json

from sqc import __version__
from sqc.model import Alert, Decision, MachineResult, StreamKey, name_key
from sqc.model.made import Made
from sqc.model.notes import Resolution
from sqc.reports import spreadsheet
from sqc.reports.contents import MachineTotals, ReportContents

_OF_DECISION = ("decision", "at", "monitor", "rule", "outcome", "statistic", "pvalue", "settings", "entry")
_OF_MACHINE = (
    *("machine", "part", "state", "inspected", "defects", "lower_limit", "threshold", "standard"),
    *("signal", "held", "window_start", "window_end"),
)
_OF_STOP = (
    *("stretch_inspected", "stretch_defects", "alert", "hold_parts_from"),
    *("acknowledged_at", "acknowledged_by", "released_at", "released_by", "release_reason"),
)
_OF_PERIOD = tuple(f"period_{name}" for name in Made.model_fields)
_OF_NOTES = (*Resolution.model_fields, "fix")
_OF_DETAILS = ("labels", "reasons", "per_unit")
_HEADINGS: tuple[str, ...] = (
    *_OF_DECISION,
    *_OF_MACHINE,
    *_OF_STOP,
    "gap_start",
    "verified",
    "head",
    *_OF_PERIOD,
    *_OF_NOTES,
)
_HEADINGS += (*_OF_DETAILS, "checked")


def as_csv(report: ReportContents) -> Iterator[str]:
    """One row for each decision and machine, then one for what was made and is in none of those."""
    return spreadsheet.lines(_HEADINGS, _rows(report), report.zone)


def _rows(report: ReportContents) -> Iterator[list[object]]:
    stops = {(a.decision, a.key): a for a in report.alerts() if a.kind == "stop"}
    untold, checked = _Untold(report.machines()), report.verification.checked
    for decision in report.decisions():
        closing = [decision.gap and decision.gap.start, report.verification.ok, report.head]
        opening = _of_decision(decision)
        machines = report.scope.machines(decision)
        for machine in machines:
            alert = stops.get((decision.id, machine.key))
            own = [getattr(machine, name) for name in _OF_MACHINE]
            yield [
                *opening,
                *own,
                *_of_stop(report, machine, alert),
                *closing,
                *untold.take(machine.key),
                *_of_notes(report, alert),
                ", ".join(machine.key.said_labels),
                ", ".join(machine.reasons),
                machine.per_unit,
                checked,
            ]
        if not machines:
            yield [
                *opening,
                *[None] * (len(_OF_MACHINE) + len(_OF_STOP)),
                *closing,
                *[None] * (len(_OF_PERIOD) + len(_OF_NOTES) + len(_OF_DETAILS)),
                checked,
            ]
    for name, part, made in untold.rest():
        cells = {"machine": name, "part": part, "verified": report.verification.ok, "head": report.head}
        cells |= {f"period_{count}": value for count, value in made} | {"checked": checked}
        yield [cells.get(heading) for heading in _HEADINGS]


class _Untold:
    """The period's totals. Each is handed out once, so that their columns can be added up."""

    def __init__(self, machines: list[MachineTotals]) -> None:
        self._parts = {own.machine: dict(own.parts) for own in machines}
        self._by_name = {name: self._parts[own.machine] for own in machines for name in own.names}

    def take(self, key: StreamKey) -> list[int | None]:
        parts = self._by_name.get(name_key(key.machine), {})
        own = [part for part in parts if key.part is None or name_key(part or "") == name_key(key.part)]
        if not own:
            return [None] * len(_OF_PERIOD)
        return [value for _, value in sum(map(parts.pop, own), Made())]

    def rest(self) -> Iterator[tuple[str, str | None, Made]]:
        return ((name, part, made) for name, parts in self._parts.items() for part, made in parts.items())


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


def _of_notes(report: ReportContents, stop: Alert | None) -> list[object]:
    if stop is None:
        return [None] * len(_OF_NOTES)
    case = report.case(stop)
    return [*dict(case.resolution).values(), case.fix and case.fix.verdict]


def as_json(report: ReportContents) -> Iterator[str]:
    """One object, with each member of its lists on a line of its own."""
    summaries = report.summaries()
    heading = {
        "sqc": __version__,
        "made_at": report.made_at,
        "timezone": report.zone.key,
        "times_in": "UTC",
        "scope": report.scope,
        "local_period": {
            name: (at := getattr(report.scope, name)) and at.astimezone(report.zone).isoformat()
            for name in ("start", "end")
        },
        "totals": report.made(),
        "head": report.head,
        "verification": report.verification,
    }
    lists: dict[str, Iterable[Any]] = {
        "production": ({"machine": own.machine, **dict(own.made)} for own in report.machines()),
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
