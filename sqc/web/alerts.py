"""The pages of alerts, with what people do about them."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

from fastapi import Form, Query, Request, Response
from fastapi.responses import RedirectResponse
from pydantic import BaseModel

from sqc.errors import NotFoundError, UsageError
from sqc.model.notes import DISPOSITIONS, NoteContent
from sqc.service.accounts import users
from sqc.service.alerts import held_parts, incidents, notes
from sqc.service.alerts.restarts import UnconfirmedRestartError
from sqc.service.analysis.why import stored as why
from sqc.web import errors, files, thread_pools
from sqc.web.access import Visiting, routes, visit_of
from sqc.web.rendering import PageNumber, page, paged, rows_of

viewer = routes("viewer", include_in_schema=False)
operator = routes("operator", include_in_schema=False)
engineer = routes("engineer", include_in_schema=False)
ROUTERS = viewer, operator, engineer

Field = Annotated[str, Form()]
_FORMS = "ack", "concede", "revoke", "release", "restart", "note"


@viewer.get("/alerts")
def alerts_page(
    request: Request,
    visit: Visiting,
    finished: Annotated[bool, Query(alias="all")] = False,
    number: PageNumber = 1,
) -> Response:
    found = incidents.find(visit.app, finished, machine=None, newest_first=True, **rows_of(number))
    return page(request, "alerts", alerts=paged(request, found, number), finished=finished)


@viewer.get("/alerts/{id}")
def incident_page(request: Request, id: int) -> Response:
    return _incident(request, id)


@viewer.get("/alerts/{id}/parts.csv")
async def parts_to_hold(request: Request, id: int) -> Response:
    return await files.parts_to_hold(request, id)


@operator.post("/alerts/{id}/ack")
def acknowledge(request: Request, visit: Visiting, id: int, note: Field = "") -> Response:
    return _step(
        request, id, "ack", {"note": note}, lambda: incidents.acknowledge(visit.app, id, visit.actor, note)
    )


@engineer.post("/alerts/{id}/concede")
def concede(request: Request, visit: Visiting, id: int, until: Field = "", reason: Field = "") -> Response:
    act = partial(incidents.concede, visit.app, id, visit.actor, until, reason)
    return _step(request, id, "concede", {"until": until, "reason": reason}, act)


@engineer.post("/alerts/{id}/revoke")
def revoke(request: Request, visit: Visiting, id: int, reason: Field = "") -> Response:
    act = partial(incidents.revoke, visit.app, id, visit.actor, reason)
    return _step(request, id, "revoke", {"reason": reason}, act)


@engineer.post("/alerts/{id}/release")
@engineer.post("/alerts/{id}/restart")
async def set_restart(
    request: Request,
    visit: Visiting,
    id: int,
    reason: Field = "",
    restart_at: Field = "",
    password: Field = "",
    confirmed: Field = "",
) -> Response:
    """A release, or a correction of its restart time. Both ask for the password again."""
    form = request.scope["path"].rpartition("/")[2]
    step = incidents.release if form == "release" else incidents.correct_restart

    def act() -> None:
        assert visit.user is not None
        users.confirm(visit.app, visit.user, password, visit.address)
        step(visit.app, id, visit.actor, reason, restart_at, confirmed == restart_at)

    typed = {"reason": reason, "restart_at": restart_at}
    return await thread_pools.run(request, "releases", partial(_step, request, id, form, typed, act))


class _NoteForm(BaseModel):
    text: str = ""
    cause: str = ""
    action: str = ""
    scrapped: str = ""
    reworked: str = ""
    passed: str = ""


@operator.post("/alerts/{id}/note")
def add_note(request: Request, visit: Visiting, id: int, form: Annotated[_NoteForm, Form()]) -> Response:
    typed = form.model_dump()

    def act() -> None:
        counts = {name: _count(name, typed[name]) for name in DISPOSITIONS}
        notes.add(visit.app, id, visit.actor, NoteContent(**typed | counts))

    return _step(request, id, "note", typed, act)


def _count(name: str, typed: str) -> int | None:
    try:
        return int(typed) if typed.strip() else None
    except ValueError:
        raise UsageError(f"The number {name} is no count of items. Write a whole number from 0 up.") from None


def _step(
    request: Request, number: int, form: str, typed: dict[str, str], act: Callable[[], object]
) -> Response:
    """Take a step or, if it is refused, show why above what was typed."""
    try:
        act()
    except NotFoundError:
        raise
    except UsageError as error:
        if isinstance(error, UnconfirmedRestartError):
            # The form carries back the time that was warned of, so another time gets its own warning.
            typed = typed | {"confirmed": typed["restart_at"]}
        return _incident(request, number, errors.explain(error), {form: typed})
    return RedirectResponse(f"/alerts/{number}" + "#notes" * (form == "note"), 303)


def _incident(
    request: Request,
    number: int,
    refusal: errors.ErrorAnswer | None = None,
    typed: dict[str, dict[str, str]] | None = None,
) -> Response:
    app = visit_of(request).app
    incident = incidents.show(app, number)
    held = held_parts.summary(app, incident.alert)
    code, problem, headers = refusal or (200, None, None)
    forms = {name: (typed or {}).get(name, {}) for name in _FORMS}
    shown: dict[str, object] = {"incident": incident, "held": held, "problem": problem, "typed": forms}
    shown["why"] = why.beside_incident(app, incident.alert)
    shown["causes"] = app.settings.causes
    longest = incidents.longest_concession(app, incident.alert)
    sources = [source.name for source in app.settings.all_sources]
    return page(request, "incident", code, headers, longest_concession=longest, sources=sources, **shown)
