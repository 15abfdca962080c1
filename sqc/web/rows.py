"""The pages of the stored rows: tracing some, and exporting them."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal
from urllib.parse import urlencode

from fastapi import Request, Response

from sqc.errors import UsageError
from sqc.model.trace import Trace
from sqc.service import App
from sqc.service.analysis import trace
from sqc.service.analysis.row_choice import RowChoice, label_pairs
from sqc.text import trace_text
from sqc.web import errors, files
from sqc.web.access import Visiting, routes
from sqc.web.api.rows import Format, chosen_rows, export_rows
from sqc.web.periods import Period, TypedPeriod
from sqc.web.rendering import PageNumber, page, paged, rows_of

viewer = routes("viewer", include_in_schema=False)
ROUTERS = (viewer,)

Kind = Literal["any", "serial", "id", "lot", "label"]


@viewer.get("/trace")
def trace_page(
    request: Request, visit: Visiting, q: str = "", by: Kind = "any", number: PageNumber = 1
) -> Response:
    shown: dict[str, Any] = {"q": q, "by": by, "words": trace_text, "found": None, "problem": None}
    if not q.strip():
        return page(request, "trace", **shown)
    try:
        kind, found, others = _first_found(visit.app, request, q.strip(), by, number)
    except UsageError as error:
        return page(request, "trace", 422, **shown | {"problem": errors.explain(error).message})
    kept = [(name, value) for name, value in request.query_params.multi_items() if name not in ("by", "page")]
    shown |= {"found": found, "kind": kind, "others": others, "rows": paged(request, found.rows, number)}
    return page(request, "trace", **shown, query=urlencode(kept))


def _first_found(
    app: App, request: Request, typed: str, by: Kind, number: int
) -> tuple[Kind, Trace, list[Kind]]:
    """A scanner does not say what it has read. So: the first kind that has rows, and the others that do."""
    kinds: list[Kind] = ["serial", "id", "lot"] if by == "any" else [by]
    if by == "any" and all(side.strip() for side in typed.partition("=")):
        kinds.append("label")
    searches = {kind: _search(app, request, typed, kind) for kind in kinds}
    fitting = [kind for kind in kinds if len(kinds) > 1 and trace.has_rows(app, searches[kind])]
    first, *others = fitting or kinds[:1]
    return first, trace.find(app, searches[first], **rows_of(number)), others


@viewer.get("/trace.csv")
async def download_trace(request: Request, visit: Visiting, q: str = "", by: Kind = "serial") -> Response:
    search = _search(visit.app, request, q.strip(), by)
    return await files.download(request, "sqc-trace", "csv", partial(trace.write_csv, visit.app, search))


@viewer.get("/export")
async def export_page(
    request: Request, visit: Visiting, period: Period, format: Format | None = None
) -> Response:
    """The form or, once it has named a format, the file."""
    app, problem = visit.app, None
    if format is not None:
        try:
            return await export_rows(request, visit, typed_choice(app, request), format)
        except UsageError as error:
            problem = errors.explain(error).message
    sources = [source.name for source in app.settings.sources]
    shown = {"typed": request.query_params, "period": period, "sources": sources, "format": format or "xlsx"}
    return page(request, "export", 422 if problem else 200, problem=problem, **shown)


def typed_choice(app: App, request: Request) -> RowChoice:
    """Read here, not by FastAPI, so that a mistake comes back in its form."""
    typed = request.query_params
    lists = [typed.getlist(name) for name in ("machine", "part", "lot", "label")]
    ends = TypedPeriod(*(typed.get(name, "") for name in ("from", "from_time", "to", "to_time"))).ends
    return chosen_rows(app, app.period(*ends), typed.get("source", ""), lists)


def _search(app: App, request: Request, typed: str, kind: Kind) -> trace.Search:
    choice = typed_choice(app, request)
    if kind == "lot":
        return trace.Search(choice=replace(choice, lots=[typed]))
    if kind == "label":
        return trace.Search(choice=replace(choice, labels=label_pairs([typed])))
    return trace.Search(id=typed, choice=choice) if kind == "id" else trace.Search(typed, choice=choice)
