"""The pages of the record: past decisions and reports."""

from functools import partial
from typing import Any, Literal

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool

from sqc.errors import NotFoundError, UsageError
from sqc.model import Outcome, name_key
from sqc.service.audit import decision_search, records, report
from sqc.service.decisions import explain
from sqc.web import board, errors, files, peers
from sqc.web.access import Visiting, routes, visit_of
from sqc.web.periods import Period, TypedPeriod
from sqc.web.rendering import PageNumber, link, page, paged, rows_of

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)

_MOST_UNFOLDED = 20  # of a decision's machines; with more, those that are OK are folded away


@viewer.get("/decisions")
def decisions_page(
    request: Request,
    visit: Visiting,
    period: Period,
    monitor: str = "",
    machine: str = "",
    outcome: Literal[Outcome, ""] = "",
    changes: bool = False,
    number: PageNumber = 1,
) -> Response:
    """From a first time, the oldest come first, so that the decision of that time is at the top."""
    app, forward = visit.app, bool(period.first_day)
    try:
        filters = {"monitor": monitor or None, "outcome": outcome or None, **app.period(*period.ends)}
        filters |= {"newest_first": not forward, **rows_of(number)}
        matches = decision_search.page(app, machine.strip() or None, changes, **filters)
    except (UsageError, NotFoundError) as error:
        return _mistake(request, period, error)
    further = None
    if matches.reached:
        end, at = ("from" if forward else "to"), matches.reached.astimezone(app.settings.zone).isoformat()
        further = link("/decisions", **{**request.query_params, end: at, f"{end}_time": "", "page": ""})
    found = paged(request, matches.found, number)
    return page(
        request,
        "decisions",
        matches=found,
        reached=matches.reached,
        further=further,
        **_form(request, period),
    )


def _form(request: Request, period: TypedPeriod) -> dict[str, Any]:
    app = visit_of(request).app
    return {
        "period": period,
        "chosen": dict(request.query_params),
        "monitors": [monitor.name for monitor in app.settings.monitors],
        "machines": decision_search.machine_names(app),
    }


def _mistake(request: Request, period: TypedPeriod, error: Exception) -> Response:
    """The form again, as it was filled in."""
    status, problem, _ = errors.explain(error)
    return page(request, "decisions", status, matches=None, problem=problem, **_form(request, period))


@viewer.get("/decisions/{id}")
def decision_page(request: Request, visit: Visiting, id: int, machine: str = "") -> Response:
    """A `machine` comes first, as after a search for it, and then the stops."""
    decision = explain.explain(visit.app, id)
    asked = [name_key(one.machine) == name_key(machine) for one in decision.machines]
    rows = sorted(
        zip(decision.machines, decision.accounts, asked, strict=True),
        key=lambda row: (not row[2], row[0].state != "stop", row[0].state == "ok"),
    )
    shown = len(rows) if len(rows) <= _MOST_UNFOLDED else sum(own or m.state != "ok" for m, _, own in rows)
    around = decision_search.surroundings(visit.app, decision)
    return page(
        request,
        "decision",
        decision=decision,
        around=around,
        machine=machine,
        shown=rows[:shown],
        folded=rows[shown:],
        peers=peers.of_decision(decision),
        at_a_glance=board.at_a_glance,
    )


@viewer.get("/decisions/{id}/lines")
def lines_page(
    request: Request,
    visit: Visiting,
    id: int,
    of: str = "",
    rows: Literal["stretch", "window"] = "stretch",
    number: PageNumber = 1,
) -> Response:
    """Every file behind one machine's figures, the newest first."""
    decision = records.decision(visit.app, id)
    account = explain.account(visit.app, decision, of or None)
    every = (getattr(account, rows) or account.window)[::-1] if account else []
    origins = paged(request, every[rows_of(number)["offset"] :], number)
    return page(request, "lines", decision=decision, account=account, rows=rows, every=every, origins=origins)


@viewer.get("/report")
async def download_report(
    request: Request,
    visit: Visiting,
    period: Period,
    format: str = "html",
    monitor: str = "",
    machine: str = "",
    incident: int | None = None,
) -> Response:
    app = visit.app
    try:
        ends = app.period(*period.ends)
        scope = {"monitor": monitor or None, "machine": machine.strip() or None, **ends}
        about = files.period_name(app, **ends) if incident is None else f"alert-{incident}"
        write = partial(report.write, app, format=format, incident=incident, **scope)
        return await files.download(request, f"sqc-report-{about}", format, write)
    except (UsageError, NotFoundError) as error:
        if incident is not None:
            raise
        return await run_in_threadpool(_mistake, request, period, error)
