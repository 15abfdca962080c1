"""The page on which a sample is typed in."""

import json
import re
import secrets
from collections.abc import Mapping
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from sqc.service.audit import records
from sqc.service.ingest import samples
from sqc.service.ingest.sample_checks import FieldError, Sample, UnknownNameError
from sqc.settings import Source
from sqc.web.access import Visiting, routes, visit_of
from sqc.web.rendering import link, page

viewer = routes("viewer", include_in_schema=False)
operator = routes("operator", include_in_schema=False)
ROUTERS = viewer, operator


@viewer.get("/sample")
def sample_page(
    request: Request,
    visit: Visiting,
    source: str = "",
    machine: str = "",
    stored: int = 0,
    resent: bool = False,
) -> Response:
    """The form. After a sample was `stored`, it says so and begins with that one's names."""
    found = records.one_import(visit.app, stored) if stored else None
    last = samples.stored(visit.app, stored) if stored else None
    chosen = _source(request, source)
    typed = {"machine": machine or chosen.machine or ""}
    if last:
        typed = {"machine": last.machine, "part": last.part or "", "inspected": str(last.inspected)}
        typed |= {f"label.{name}": value for name, value in last.labels.items()}
    return _form(request, chosen, typed, found=found, last=last, resent=resent)


@operator.post("/sample")
async def add_sample(request: Request, visit: Visiting) -> Response:
    typed = {name: value for name, value in (await request.form()).items() if isinstance(value, str)}
    source = _source(request, typed.get("source", ""))

    def store() -> Response:
        new_names = typed.get("new") == _names(typed)
        try:
            sample = _sample(typed)
            # A form that is changed and sent again, as after the back button, holds another sample.
            key = f"{typed.get('key') or secrets.token_hex(16)} {samples.digest(sample.model_dump())}"
            done = samples.store(visit.app, source, sample, key, visit.actor, new_names=new_names)
        except FieldError as error:
            new = _names(typed) if new_names or isinstance(error, UnknownNameError) else None
            return _form(request, source, typed, 422, problem=str(error), wrong=error.field, new=new)
        resent = "true" if done.resent else None
        return RedirectResponse(
            link("/sample", source=source.name, stored=done.import_id, resent=resent), 303
        )

    return await run_in_threadpool(store)


def _source(request: Request, name: str) -> Source:
    settings = visit_of(request).app.settings
    return settings.source(name) if name else settings.all_sources[0]


def _form(
    request: Request, source: Source, typed: Mapping[str, str], status: int = 200, **shown: Any
) -> Response:
    app = visit_of(request).app
    return page(
        request,
        "sample",
        status,
        source=source,
        sources=[one.name for one in app.settings.all_sources],
        choices=samples.choices(app, source),
        typed=typed,
        key=typed.get("key") or secrets.token_hex(16),
        **dict.fromkeys(("found", "last", "resent", "problem", "wrong", "new")) | shown,
    )


def _names(typed: Mapping[str, str]) -> str:
    """What the box that confirms new names carries, so that it confirms only those which were asked about."""
    return json.dumps([typed.get("machine", "").strip(), typed.get("part", "").strip()])


def _sample(typed: Mapping[str, str]) -> Sample:
    def filled(kind: str) -> list[tuple[str, str]]:
        own = (field for field in typed if field.startswith(f"{kind}.") and typed[field].strip())
        return [(field.partition(".")[2], field) for field in own]

    def count(field: str, name: str) -> int:
        if not re.fullmatch(r"[0-9]{1,12}", text := typed.get(field, "").strip()):
            raise FieldError(field, f"{name} must be a whole number, such as 0 or 20. Correct it.")
        return int(text)

    def reading(field: str, name: str) -> float:
        if not re.fullmatch(
            r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?", text := typed[field].strip()
        ):
            raise FieldError(field, f'"{name}" must be a number, such as 7.98. Correct it.')
        return float(text.replace(",", "."))

    return Sample(
        machine=typed.get("machine", ""),
        inspected=count("inspected", "The number inspected"),
        defects=count("defects", "The number of defects"),
        **{name: typed.get(name, "").strip() or None for name in ("time", "part", "lot", "serial", "reason")},
        labels={name: typed[field] for name, field in filled("label")},
        readings={name: reading(field, name) for name, field in filled("reading")},
        defect_types={name: count(field, f'"{name}"') for name, field in filled("type")},
    )
