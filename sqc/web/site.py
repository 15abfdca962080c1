"""The routes put together, behind one gate."""

import mimetypes
from importlib import import_module
from pathlib import Path
from urllib.parse import quote, urlencode

from fastapi import FastAPI, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sqc import __version__
from sqc.errors import SqcError
from sqc.service.runtime.worker import Worker
from sqc.web import access, errors

# The modules under sqc.web that have `ROUTERS`.
_ROUTES = (
    *(
        "api.alerts",
        "api.decisions",
        "api.imports",
        "api.rows",
        "api.why",
        "api.summary",
        "api.compare",
        "health",
    ),
    *("api.machines", "api.capability"),
    *(
        "login",
        "board",
        "machine",
        "alerts",
        "record",
        "imports",
        "samples",
        "rows",
        "why",
        "summary",
        "compare",
    ),
)
_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "referrer-policy": "same-origin",
    "cross-origin-opener-policy": "same-origin",
}
# Windows takes these from its registry, where other programs change them. A browser minds that.
_STATIC_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def build(worker: Worker) -> FastAPI:
    site = FastAPI(
        title="sqc",
        version=__version__,
        summary="Whether each machine may run, its alerts, and the record behind them.",
        docs_url=None,  # both viewers load outside scripts
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    site.state.thread_pools = {}
    for name in _ROUTES:
        for router in import_module(f"sqc.web.{name}").ROUTERS:
            site.include_router(router)
    for ending, media_type in _STATIC_TYPES.items():
        mimetypes.add_type(media_type, ending)
    site.mount("/static", StaticFiles(directory=Path(__file__).with_name("static")))
    for kind in (*errors.EXPECTED, Exception):
        site.add_exception_handler(kind, errors.answer)
    site.add_middleware(_Gate, worker=worker)
    return site


class _Gate:
    """Requires a login or a token except on the open paths, and adds security headers to every answer."""

    def __init__(self, app: ASGIApp, worker: Worker) -> None:
        self._inner, self._worker = app, worker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers["cache-control"] = "no-cache" if scope["path"].startswith("/static/") else "no-store"
            await send(message)

        await (await self._refusal(request) or self._inner)(scope, receive, with_headers)

    async def _refusal(self, request: Request) -> Response | None:
        path, address = request.scope["path"], request.client.host if request.client else ""
        request.state.visit = anonymous = access.Visit(self._worker, self._worker.app, address)
        if access.is_open(path):
            return None
        try:
            known = await run_in_threadpool(access.identify, anonymous, request)
        except SqcError as error:
            return errors.answer(request, error)
        if known is not None:
            request.state.visit = known
            return None
        if access.is_for_programs(path):
            advice = "Send `Authorization: Bearer TOKEN`, with a working token from `sqc users token NAME`."
            return errors.answer(request, HTTPException(401, advice, {"www-authenticate": "Bearer"}))
        if request.method == "GET":
            query = {"next": quote(path) + (f"?{request.query_params}" if request.query_params else "")}
        else:  # forms.js keeps a form from coming to this. Say so, and return to the page that had the form.
            query = {"next": quote(path.rpartition("/")[0] or "/")}
            query |= {"unsent": "true"} if path != "/logout" else {}
        return RedirectResponse("/login" + (f"?{urlencode(query)}" if query != {"next": "/"} else ""), 303)
