"""What monitoring asks: /healthz and /metrics."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from fastapi import Response
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import BaseModel

from sqc import __version__
from sqc.model import AlertKind, AlertState, MachineState
from sqc.service.decisions import status
from sqc.service.decisions.status import Status
from sqc.settings import Settings
from sqc.web.access import Visiting, routes
from sqc.web.api.common import bearer, failures

anyone = routes(None, tags=["anyone"])
viewer = routes("viewer", tags=["viewer"], dependencies=[bearer], responses=failures(401, 503))
ROUTERS = anyone, viewer

_MACHINE = ("monitor", "machine", "part", "labels")
_UNFINISHED: tuple[AlertState, ...] = ("open", "acknowledged", "conceded")


class Health(BaseModel):
    status: Literal["ok", "failing"]
    detail: str | None = None


@anyone.head("/healthz", include_in_schema=False)
@anyone.get("/healthz", responses={503: {"model": Health, "description": "The service is failing"}})
def get_health(visit: Visiting, response: Response) -> Health:
    """Whether the database, the scheduler and every job work."""
    if (trouble := visit.worker.trouble()) is None:
        return Health(status="ok")
    response.status_code = 503
    return Health(status="failing", detail=trouble)


@viewer.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}},
)
def get_metrics(visit: Visiting) -> Response:
    """Gauges in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(_Gauges(visit.app.settings, status.status(visit.app), visit.worker.trouble() is None))
    return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")


@dataclass(eq=False)
class _Gauges(Collector):
    settings: Settings
    found: Status
    healthy: bool

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield from self._machines()
        yield from self._service()

    def _machines(self) -> Iterator[GaugeMetricFamily]:
        # Stops come first in a status, and must win where two lines have the same labels.
        machines = {
            (m.monitor or "", m.machine, m.part or "", ",".join(map("=".join, m.labels.items()))): m
            for m in reversed(self.found.machines)
        }
        meanings = {
            "stopped": "1 while a stop holds and is not conceded",
            "inspected": "Items in the window",
            "defects": "Defects in the window",
            "lower_limit": "The lower limit of the defect rate, as a fraction or in defects per unit",
            "threshold": "What the lower limit must exceed to stop, in the same unit",
            "unjudged": "Items that lately arrived and were not judged",
            "data_age_seconds": "The age of the newest row, by its own time",
        }
        values = {
            labels: {
                **dict(m),
                "stopped": not m.may_run,
                "unjudged": sum(each.inspected for each in m.unjudged),
                "data_age_seconds": m.newest and (self.found.at - m.newest).total_seconds(),
            }
            for labels, m in sorted(machines.items())
        }
        for name, meaning in meanings.items():
            yield _gauge(f"machine_{name}", meaning, _MACHINE, ((k, v[name]) for k, v in values.items()))
        states = (((*k, s), v["state"] == s) for k, v in values.items() for s in get_args(MachineState))
        yield _gauge("machine_state", "1 for the machine's state, else 0", (*_MACHINE, "state"), states)

    def _service(self) -> Iterator[GaugeMetricFamily]:
        found = self.found
        alerts = Counter((alert.kind, alert.state) for alert in found.alerts)
        counts = (((k, s), alerts[k, s]) for k in get_args(AlertKind) for s in _UNFINISHED)
        yield _gauge("open_alerts", "Alerts that are not finished", ("kind", "state"), counts)
        idle = {(channel.name,): 0 for channel in self.settings.channels}
        waiting = idle | {(b.channel,): b.messages for b in found.undelivered}
        yield _gauge("undelivered_messages", "Messages that wait", ("channel",), waiting.items())
        ages = idle | {(b.channel,): (found.at - b.oldest).total_seconds() for b in found.undelivered}
        yield _gauge("oldest_undelivered_age_seconds", "0 when none waits", ("channel",), ages.items())
        behind = (((m.monitor,), m.behind) for m in found.monitors)
        yield _gauge("monitor_behind", "1 while an evaluation is overdue", ("monitor",), behind)
        last = (((m.monitor,), m.at.timestamp() if m.at else None) for m in found.monitors)
        yield _gauge("last_evaluation_timestamp_seconds", "When it last decided", ("monitor",), last)
        yield _gauge("workers", "Workers that are alive on this database", (), [((), len(found.workers))])
        yield _gauge("healthy", "1 while this worker's /healthz answers 200", (), [((), self.healthy)])
        yield _gauge("build_info", "The version of sqc", ("version",), [((__version__,), 1)])


def _gauge(
    name: str, meaning: str, labels: Sequence[str], samples: Iterable[tuple[Sequence[str], float | None]]
) -> GaugeMetricFamily:
    """One gauge's lines. An unknown value is left out, because 0 would look healthy."""
    gauge = GaugeMetricFamily(f"sqc_{name}", meaning, labels=labels)
    for values, value in samples:
        if value is not None:
            # Only the streams of a monitor with `by` have `labels`.
            named = {
                label: one for label, one in zip(labels, values, strict=True) if one or label != "labels"
            }
            gauge.add_sample(gauge.name, named, float(value))
    return gauge
