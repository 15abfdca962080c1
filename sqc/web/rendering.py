"""Templates to responses. Everything put into a template is escaped."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import Query, Request
from fastapi.responses import HTMLResponse
from jinja2 import PackageLoader

from sqc.model import StreamKey, line_word, place
from sqc.registry import REPORT_FORMATS
from sqc.reports.pages import environment
from sqc.text import alert_text, before_after_text, decision_text, display, import_text
from sqc.web import wording
from sqc.web.access import visit_of

PageNumber = Annotated[int, Query(alias="page", ge=1, le=10**12)]
_PAGE_LENGTH = 50


@dataclass(frozen=True)
class Paged:
    rows: list[Any]
    previous: str | None
    following: str | None


def rows_of(number: int) -> dict[str, int]:
    """The limit and offset of a page, with one more row that tells whether another follows."""
    return {"limit": _PAGE_LENGTH + 1, "offset": _PAGE_LENGTH * (number - 1)}


def paged(request: Request, found: Iterable[Any], number: int) -> Paged:
    rows = list(found)

    def to(other: int) -> str:
        return "?" + urlencode({**request.query_params, "page": other})

    return Paged(
        rows[:_PAGE_LENGTH],
        to(number - 1) if number > 1 else None,
        to(number + 1) if len(rows) > _PAGE_LENGTH else None,
    )


def link(path: str, **query: object) -> str:
    """An address with those parameters that have a value.

    >>> link("/machine", name="A/1 & 2", part=None)
    '/machine?name=A%2F1+%26+2'
    """
    given = {key: value for key, value in query.items() if value is not None and value != ""}
    return f"{path}?{urlencode(given, True, errors='replace')}" if given else path


def machine_link(key: StreamKey, monitor: str | None = None, **query: object) -> str:
    """The address of a stream's page.

    >>> machine_link(StreamKey.of("M1", None, {"cavity": "3"}), "line")
    '/machine?name=M1&monitor=line&label=cavity%3D3'
    """
    labels = [f"{name}={value}" for name, value in key.labels]
    return link("/machine", name=key.machine, monitor=monitor, part=key.part, label=labels, **query)


def lines_link(number: int, first: int, last: int | None = None) -> str:
    """The address of a line of an import's file, or of a range of them.

    >>> lines_link(17, 5), lines_link(17, 5, 9)
    ('/imports/17?lines=5#lines', '/imports/17?lines=5-9#lines')
    """
    return f"/imports/{number}?lines={first}{'' if last in (None, first) else f'-{last}'}#lines"


def age(at: datetime, now: datetime) -> str:
    """How old something is, in its largest unit."""
    return " ".join(display.span(max(now - at, timedelta())).split()[:2])


def data_age(newest: datetime | None, now: datetime) -> str:
    """The age of a machine's newest row. One from a clock that runs ahead must not pass for fresh."""
    if newest is None:
        return "–"
    return f"{age(now, newest)} ahead" if newest - now >= timedelta(minutes=1) else age(newest, now)


_templates = environment(PackageLoader("sqc.web"))
_templates.auto_reload = False
_templates.globals |= {
    "link": link,
    "machine_link": machine_link,
    "lines_link": lines_link,
    "import_text": import_text,
    "report_formats": REPORT_FORMATS,
}
_templates.globals |= {
    "alert_text": alert_text,
    "decision_text": decision_text,
    "before_after_text": before_after_text,
}
_templates.filters |= {
    "age": age,
    "data_age": data_age,
    "clock": display.clock,
    "spanned": display.spanned,
    "place": place,
    "line_word": line_word,
    "said": wording.said,
    "plain": wording.plain,
    "withdrawal": import_text.withdrawal,
    "remarks": import_text.remarks,
    "lines": decision_text.lines,
}


def page(
    request: Request,
    template: str,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
    /,
    **values: Any,
) -> HTMLResponse:
    visit = visit_of(request)
    shared = {"user": visit.user, "csrf": visit.csrf, "zone": visit.app.settings.zone, "now": visit.app.now()}
    text = _templates.get_template(f"web/{template}.html").render(shared | values)
    return HTMLResponse(text.encode(errors="replace"), status, headers)
