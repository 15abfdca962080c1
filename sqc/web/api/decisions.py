"""Past decisions."""

from sqc.model import (
    Decision,
    Outcome,
)
from sqc.service.audit import records
from sqc.web.access import Visiting
from sqc.web.api.common import Page, Period, api_routes

viewer = api_routes("viewer")
ROUTERS = (viewer,)


@viewer.get("/decisions")
def list_decisions(
    visit: Visiting, page: Page, period: Period, monitor: str | None = None, outcome: Outcome | None = None
) -> list[Decision]:
    """Past decisions. The Link header leads to the next page."""
    filters = {"monitor": monitor, "outcome": outcome, **period, **page.bounds}
    return page.of(records.find_decisions(visit.app, **filters))


@viewer.get("/decisions/{id}")
def get_decision(visit: Visiting, id: int) -> Decision:
    """One decision."""
    return records.decision(visit.app, id)
