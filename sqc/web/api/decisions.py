"""Past decisions."""

from typing import Annotated

from fastapi import Query

from sqc.model import Decision, Outcome
from sqc.service.audit import decision_search, records
from sqc.web.access import Visiting
from sqc.web.api.common import Page, Period, api_routes

viewer = api_routes("viewer")
ROUTERS = (viewer,)


@viewer.get("/decisions")
def list_decisions(
    visit: Visiting,
    page: Page,
    period: Period,
    monitor: str | None = None,
    machine: Annotated[str | None, Query(description="Only those that judged this machine")] = None,
    outcome: Annotated[Outcome | None, Query(description="With `machine`, that machine's state")] = None,
    changes: Annotated[bool, Query(description="Only those that changed a state")] = False,
) -> list[Decision]:
    """Past decisions. The Link header leads to the next page."""
    filters = {"monitor": monitor, "outcome": outcome, **period, **page.bounds}
    return page.of(decision_search.find(visit.app, machine, changes, **filters))


@viewer.get("/decisions/{id}")
def get_decision(visit: Visiting, id: int) -> Decision:
    """One decision."""
    return records.decision(visit.app, id)
