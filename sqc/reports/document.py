"""A report as one HTML file, for people and for print."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta, tzinfo
from functools import cache, partial
from itertools import islice
from statistics import median

from jinja2 import Template

from sqc.model import Comparison, Decision, StreamKey
from sqc.reports import charts, pages
from sqc.reports.charts import Mark
from sqc.reports.contents import MachineTotals, ReportContents
from sqc.reports.monitor_summary import MonitorSummary, StreamSummary
from sqc.reports.scope import Scope
from sqc.text import decision_text, display, import_text, ledger_text

_MOST_PAIRS = 15


@dataclass
class _Totals:
    """What the summary says of alerts and files."""

    alerts: Counter[str] = field(default_factory=Counter)
    holding: list[str] = field(default_factory=list)
    seconds: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))  # by event
    marks: dict[tuple[str | None, StreamKey], list[tuple[StreamKey, Mark]]] = field(default_factory=dict)
    files: Counter[str] = field(default_factory=Counter)

    def took(self, event: str) -> str:
        if not (seconds := self.seconds[event]):
            return "None yet"
        usual, longest = (display.span(timedelta(seconds=s)) for s in (median(seconds), max(seconds)))
        return usual if len(seconds) == 1 else f"median {usual}, longest {longest}"

    def marks_of(self, summary: MonitorSummary, stream: StreamSummary) -> list[Mark]:
        own = self.marks.get((summary.name, stream.last.key.whole), [])
        return [mark for key, mark in own if key.overlaps(stream.last.key)]


@cache
def _template(zone: tzinfo) -> Template:
    environment = pages.environment()
    environment.filters["clock"] = partial(display.moment, zone=zone)
    return environment.get_template("report.html")


def as_html(report: ReportContents) -> Iterator[str]:
    return _template(report.zone).generate(
        report=report,
        scope=report.scope,
        zone=report.zone,
        summaries=report.summaries(),
        totals=_totals(report),
        unlisted=_unlisted(report),
        charts=charts,
        decision_text=decision_text,
        import_text=import_text,
        ledger_text=ledger_text,
        islice=islice,
        pairs=lambda decision: _pairs(decision, report.scope),
    )


def _unlisted(report: ReportContents) -> list[MachineTotals]:
    """The machines with production that no decision of the period lists, as when its files came later."""
    listed = [key for summary in report.summaries() for key in summary.streams]
    return [machine for machine in report.machines() if not machine.is_among(listed)]


def _totals(report: ReportContents) -> _Totals:
    totals = _Totals()
    for alert in report.alerts():
        totals.alerts[alert.kind] += 1
        if alert.kind != "stop" or (key := alert.key) is None:
            continue
        if not alert.finished:
            totals.holding.append(key.name)
        marks = totals.marks.setdefault((alert.monitor, key.whole), [])
        for event, step in {step.event: step for step in reversed(report.steps(alert))}.items():
            totals.seconds[event].append((step.at - alert.opened_at).total_seconds())
            if event == "opened" and report.scope.holds(step.at):
                marks.append((key, Mark(step.at, "stop", f"Stop, alert {alert.id}")))
            elif event == "released" and report.scope.holds(step.at):
                marks.append((key, Mark(step.at, "release", f"Released by {step.by}")))
    for file in report.imports():
        totals.files.update(read=1, added=file.added)
    for file in report.troubled():
        totals.files.update(troubled=1, rejected=file.rejected, refused=int(file.refusal is not None))
    for void in report.entries("void"):
        totals.files.update(voids=1, voided=void.note["rows"])
    totals.files["changes"] = sum(entry.note["settings"] > 1 for entry in report.entries("settings"))
    return totals


def _pairs(decision: Decision, scope: Scope) -> list[Comparison]:
    """The pairs worth a line: the clearest differences first."""
    pairs = [pair for pair in decision.comparisons if scope.covers(pair.a) or scope.covers(pair.b)]
    return sorted(pairs, key=lambda pair: (pair.worse is None, -abs(pair.difference.estimate)))[:_MOST_PAIRS]
