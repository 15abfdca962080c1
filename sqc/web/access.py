"""Who is asking, and whether they may. All of it is settled before a request's body is read."""

import hashlib
import hmac
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import MutableHeaders
from starlette.types import Message

from sqc.model import Actor
from sqc.service import App
from sqc.service.accounts import users
from sqc.service.accounts.users import Role, User
from sqc.service.runtime.worker import Worker
from sqc.settings import Web

SESSION_COOKIE = "sqc_session"
_SMALL_BODY = 1 << 16  # any form or JSON body, and what a form wraps around a file
_MEGABYTE = 1 << 20


@dataclass(frozen=True)
class Visit:
    """One request's view of the service. The settings stay the same for its length."""

    worker: Worker
    app: App
    address: str
    user: User | None = None
    via: Literal["web", "api"] = "web"
    session: str | None = None

    @property
    def actor(self) -> Actor:
        assert self.user is not None
        return Actor(self.user.name, self.via)

    @property
    def csrf(self) -> str:
        """What a form must carry. It follows from the session, which another site cannot read."""
        return hashlib.sha256(f"csrf {self.session}".encode()).hexdigest() if self.session else ""

    @property
    def upload_limit(self) -> int:
        return (self.app.settings.web or Web()).upload_limit_mb * _MEGABYTE


async def _visit(request: Request) -> Visit:
    return visit_of(request)


Visiting = Annotated[Visit, Depends(_visit)]


def visit_of(request: Request) -> Visit:
    visit: Visit = request.state.visit
    return visit


def is_open(path: str) -> bool:
    """Whether a path needs no login or token. All others do, even those that no route serves."""
    return path in ("/healthz", "/login") or path.startswith(("/login/", "/static/"))


def is_for_programs(path: str) -> bool:
    return path in ("/metrics", "/healthz", "/openapi.json") or path.startswith("/api/")


def identify(visit: Visit, request: Request) -> Visit | None:
    """A token opens the API and a session the pages, so no other site can call the API with a cookie."""
    path = request.scope["path"]
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    if is_for_programs(path) and scheme.lower() == "bearer":
        user = users.by_token(visit.app, token.strip())
        return replace(visit, user=user, via="api") if user else None
    session = request.cookies.get(SESSION_COOKIE)
    if session and (path == "/openapi.json" or not is_for_programs(path)):
        user = users.by_session(visit.app, session)
        return replace(visit, user=user, session=session) if user else None
    return None


def routes(role: Role | None, uploads: bool = False, **options: Any) -> APIRouter:
    """Routes for one role and those above it. None is for the paths that are open."""

    class Guarded(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def guarded(request: Request) -> Response:
                visit = visit_of(request)
                if role is not None and not (visit.user and visit.user.may(role)):
                    raise HTTPException(403, f"This needs the role {role}. Ask someone who has it.")
                if visit.via == "api" and not uploads:
                    # curl labels JSON as a form by default. The API takes no cookies, so no CSRF risk.
                    MutableHeaders(scope=request.scope)["content-type"] = "application/json"
                request = _limited(request, visit, uploads)
                async with AsyncExitStack() as stack:
                    if request.method == "POST" and visit.session is not None:
                        form = await stack.enter_async_context(request.form(max_files=int(uploads)))
                        check_form(request, form.get("csrf"), visit.csrf)
                    return await handle(request)

            return guarded

    return APIRouter(route_class=Guarded, **options)


def check_form(request: Request, given: object, expected: str) -> None:
    """Refuse a form that was not one of our own pages."""
    ours = request.headers.get("sec-fetch-site", "same-origin") in ("same-origin", "none")
    carried = given.encode(errors="replace") if isinstance(given, str) else b""
    if not (ours and expected and hmac.compare_digest(carried, expected.encode(errors="replace"))):
        raise HTTPException(
            403,
            "This form is out of date, or from another site. Nothing was stored. Load it again, and retry.",
        )


def _limited(request: Request, visit: Visit, uploads: bool) -> Request:
    """The same request, with a body that ends in a 413 once it is over the limit."""
    left = _SMALL_BODY
    too_large = HTTPException(413, f"The request is over {_SMALL_BODY // 1024} KB. Shorten its text.")
    if uploads:
        left, too_large = visit.upload_limit + _SMALL_BODY * (visit.via == "web"), file_too_large(visit)
    length = request.headers.get("content-length", "")
    if length.isdecimal() and int(length) > left:
        raise too_large

    async def receive() -> Message:
        nonlocal left
        message = await request.receive()
        if (left := left - len(message.get("body", b""))) < 0:
            raise too_large
        return message

    return Request(request.scope, receive)


def file_too_large(visit: Visit) -> HTTPException:
    return HTTPException(
        413,
        f"The file is over the upload limit of {visit.upload_limit // _MEGABYTE} MB, and nothing was stored. "
        "Split it, put it in an inbox, or raise `upload_limit_mb` under [web].",
    )
