"""Reading a report's contents from one moment of the record."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from functools import cache, partial
from tempfile import SpooledTemporaryFile
from typing import Any
from zoneinfo import ZoneInfo

from sqc.errors import DamagedError, NotFoundError, SqcError, UsageError
from sqc.model import Alert, Decision, Import, StreamKey, name_key
from sqc.model.notes import Resolution
from sqc.monitoring import rules
from sqc.names import nearest
from sqc.reports.contents import MachineTotals, Production, ReportContents, ReportedAlert
from sqc.reports.monitor_summary import Lapses, MonitorSummary, StreamSummary
from sqc.reports.scope import Scope, SettingsPeriod
from sqc.service.alerts import fix_check, incidents, stopped_rows
from sqc.service.analysis.why import stored as why
from sqc.service.app import App
from sqc.service.audit import records
from sqc.service.audit.report_production import ProductionReader
from sqc.service.decisions import explain
from sqc.store import Connection
from sqc.store.alerts import alerts, notes, outbox
from sqc.store.imports import imports, listing
from sqc.store.ledger import decisions, integrity, ledger, period_check, settings_versions, source_names
from sqc.store.rows import snapshots
from sqc.text import decision_text

_INSTANT = timedelta(microseconds=1)


@contextmanager
def opened(app: App, scope: Scope) -> Iterator[ReportContents]:
    """A report to write. A record that does not verify is reported on too, if it can still be read."""
    with app.db.read() as conn, ExitStack() as spools:
        verification = None
        try:
            reader = _Reader(conn, app, scope, spools)
            verification = period_check.verify(conn, reader.scope.start, reader.scope.end)
            later = ledger.entries(conn, ["void"], reader.scope.end) if reader.scope.end else ()
            yield ReportContents(
                scope=reader.scope,
                made_at=reader.now,
                zone=app.settings.zone,
                head=reader.head.hash,
                verification=verification,
                summaries=reader.summaries,
                decisions=reader.decisions,
                alerts=reader.alerts,
                steps=lambda alert: alerts.steps(conn, alert.id),
                case=reader.case,
                production=reader.production,
                machines=cache(reader.machines),
                entries=lambda kind: ledger.entries(conn, [kind], reader.scope.start, reader.scope.end),
                later_voids=sum(1 for _ in later),
                imports=reader.imports,
                troubled=lambda: reader.imports(troubled=True, last_readings=True),
                problems=lambda file: imports.problems(conn, file.id),
            )
        except (SqcError, OSError):
            raise
        except Exception as error:
            problem = (verification and verification.problem) or integrity.verify(conn).problem
            if problem is None:
                raise
            raise DamagedError(
                f"The record is too damaged to report on: {problem.message} Restore it from a backup."
            ) from error


class _Reader:
    def __init__(self, conn: Connection, app: App, scope: Scope, spools: ExitStack) -> None:
        self._conn, self._app, self._spools = conn, app, spools
        self.head, self.now = ledger.head(conn), app.now()
        self._snapshot = snapshots.latest(conn, app.settings)
        self._streams = cache(partial(snapshots.streams, conn, self._snapshot))
        history = monitor_history(conn)
        scope = self._settled(scope, history)
        names = self._snapshot.roster.aliases(StreamKey(scope.machine)) if scope.machine else ()
        self.scope = scope.model_copy(update={"names": frozenset(names)})
        self._production = ProductionReader(conn, self._snapshot, self.scope)
        self.summaries = cache(self._summaries)
        self._monitors = {
            name: terms
            for name, terms in history.items()
            if scope.monitor in (None, name) and any(map(self._concerns, terms))
        }

    def _settled(self, scope: Scope, history: dict[str, list[SettingsPeriod]]) -> Scope:
        """Refuse names that were never known, since an empty report would look like a clean one."""
        if scope.incident is not None:
            return self._of_incident(scope, scope.incident)
        records.require_monitor(self._conn, self._app, scope.monitor)
        if scope.machine is None:
            return scope
        monitors = [*self._app.settings.monitors, *(t.monitor for terms in history.values() for t in terms)]
        names = [name for monitor in monitors for name in monitor.named_machines]
        names += [stream.key.machine for stream in self._streams(None, False)]
        known = {name_key(name): name for name in names}
        if (
            machine := known.get(name_key(self._snapshot.roster.current(StreamKey(scope.machine)).machine))
        ) is None:
            hint = nearest(scope.machine, known.values())
            raise NotFoundError(f'There has been no machine named "{scope.machine}". {hint}')
        return scope.model_copy(update={"machine": machine})

    def _of_incident(self, scope: Scope, number: int) -> Scope:
        """From the first part to hold until the incident's end, unless a period is given."""
        if scope.monitor is not None or scope.machine is not None:
            raise UsageError("An incident has its own monitor and machine. Leave those two out.")
        if (alert := alerts.get(self._conn, number)) is None:
            raise NotFoundError(f"There is no alert {number}. `sqc alerts list --all` shows their ids.")
        starts = [alert.opened_at]
        if decision := decisions.get(self._conn, alert.decision or 0):
            starts.append(decision.at)
        if alert.evidence and alert.evidence.containment:
            starts.append(alert.evidence.containment.start)
        return Scope(
            start=scope.start or min(starts),
            end=scope.end or (alert.changed_at + _INSTANT if alert.finished else None),
            monitor=alert.monitor,
            machine=alert.machine,
            incident=number,
            held_only=alert.kind == "stop" and scope.start is None and scope.end is None,
        )

    def _concerns(self, terms: SettingsPeriod) -> bool:
        scope, monitor = self.scope, terms.monitor
        if scope.machine is None:
            return True
        known = [*monitor.named_machines, *(s.key.machine for s in self._streams(monitor.source, False))]
        return any(map(monitor.watches, scope.names)) and any(map(scope.covers, known))

    def decisions(self) -> Iterator[Decision]:
        scope = self.scope
        found = decisions.find(self._conn, scope.monitor, scope.start, scope.end)
        return found if scope.machine is None else filter(scope.machines, found)

    def _summaries(self) -> list[MonitorSummary]:
        conn, scope = self._conn, self.scope
        found = {}
        for name, terms in self._monitors.items():
            before = scope.start and decisions.find(conn, name, end=scope.start, limit=1, newest_first=True)
            found[name] = MonitorSummary(
                terms, scope, next(before, None) if before else None, *self._lapses()
            )
        for decision in decisions.find(conn, scope.monitor, scope.start, scope.end):
            if decision.monitor in found:
                found[decision.monitor].add(decision)
        for name, summary in found.items():
            after = next(decisions.find(conn, name, scope.end, limit=1), None) if scope.end else None
            summary.close(after, self.now)
        return [summary for summary in found.values() if summary.in_force()]

    def _lapses(self) -> list[Lapses]:
        return [Lapses(self._spools.enter_context(SpooledTemporaryFile(1 << 16))) for _ in range(2)]

    def alerts(self) -> Iterator[Alert]:
        """A report on one monitor or machine also has the alerts that concern them all."""
        scope = self.scope
        if scope.incident is not None:
            found = filter(None, [alerts.get(self._conn, scope.incident)])
        else:
            found = filter(self._is_about, alerts.find(self._conn, True, start=scope.start, end=scope.end))
        return (incidents.as_of(alert, self.now) for alert in found)

    def _is_about(self, alert: Alert) -> bool:
        if alert.monitor is not None and alert.monitor not in self._monitors:
            return False
        return alert.machine is None or self.scope.covers(alert.machine)

    def case(self, alert: Alert) -> ReportedAlert:
        conn = self._conn
        evidence: dict[str, Any] = {}
        if alert.evidence is not None and (decision := decisions.get(conn, alert.decision or 0)):
            (account,) = explain.accounts(conn, self._app, decision, [alert.evidence])
            evidence = {"explanation": account.text, "origins": account.stretch or account.window}
            evidence["corrections"] = stopped_rows.withdrawn(conn, alert)
            evidence["held"] = stopped_rows.held_totals(conn, alert)
            if self.scope.incident is not None:
                with suppress(DamagedError):  # the report says that the record does not verify
                    evidence["why"] = why.of_stop(conn, alert, self._app.settings.zone)
            evidence["fix"] = fix_check.of(conn, self._app, alert)
        noted = notes.find(conn, alert.id)
        evidence |= {"notes": noted, "resolution": Resolution.of(noted)}
        history = {"steps": alerts.steps(conn, alert.id), "deliveries": outbox.deliveries(conn, alert.id)}
        return ReportedAlert.model_validate({"alert": alert, **history, **evidence})

    def production(self, summary: MonitorSummary, stream: StreamSummary) -> Production | None:
        source = summary.in_force()[-1][0].monitor.source
        return self._production.of_stream(stream.last.key, source, stream.last.reasons, stream.last.per_unit)

    def machines(self) -> list[MachineTotals]:
        if (name := self.scope.monitor) is None:
            return self._production.machines(None)
        today = [monitor for monitor in self._app.settings.monitors if monitor.name == name]
        ever = [terms.monitor for terms in self._monitors.get(name, ())]
        in_force = [terms.monitor for summary in self.summaries() for terms, _ in summary.in_force()]
        return self._production.machines(in_force or today or ever)

    def imports(self, **filters: Any) -> Iterator[Import]:
        """The imports to report, chosen by source and not by machine: a rejected row may name none."""
        found = listing.find(self._conn, None, self.scope.start, self.scope.end, **filters)
        sources = {terms.monitor.source for history in self._monitors.values() for terms in history}
        if None in sources or (self.scope.monitor is None and self.scope.machine is None):
            return found
        names = {name for source in sources for name in source_names.of(self._conn, source or "")}
        return (file for file in found if file.source in names)


def monitor_history(conn: Connection) -> dict[str, list[SettingsPeriod]]:
    """Every monitor that there has been, with its settings through time."""
    history: dict[str, list[SettingsPeriod]] = {}
    for entry in ledger.entries(conn, ["settings"]):
        version = entry.note["settings"]
        zone = ZoneInfo(settings_versions.get(conn, version)["timezone"])
        monitors = settings_versions.monitors(conn, version)
        for name, (*_, last) in history.items():
            if last.end is None and (last.monitor, last.zone) != (monitors.get(name), zone):
                last.end = entry.at
        for name, monitor in monitors.items():
            terms = history.setdefault(name, [])
            if not terms or terms[-1].end is not None:
                rule = rules.of(monitor)
                said = decision_text.with_startup(monitor, rule.describe())
                terms.append(SettingsPeriod(monitor, zone, entry.at, entry.by, said, rule.explanation))
            terms[-1].versions.append(version)
    return history
