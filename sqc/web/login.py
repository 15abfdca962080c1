"""Logging in and out."""

import re
import secrets
from functools import partial
from typing import Annotated, Any

from fastapi import Form, HTTPException, Query, Request, Response
from fastapi.responses import RedirectResponse

from sqc.service.accounts import users
from sqc.service.accounts.passwords import TooManyTriesError, WrongPasswordError
from sqc.web import errors, thread_pools
from sqc.web.access import SESSION_COOKIE, Visiting, check_form, routes
from sqc.web.rendering import page

anyone = routes(None, include_in_schema=False)
viewer = routes("viewer", include_in_schema=False)
ROUTERS = anyone, viewer

Field = Annotated[str, Form()]
_FORM_COOKIE = "sqc_login"  # ties the login form to the browser that asked for it
_UNSENT = (
    "Your login had run out, so what you sent was not stored. "
    "The browser's Back button may still have your text. Log in, and send it again."
)
_COOKIE_SECONDS = 400 * 24 * 3600  # the longest that browsers keep a cookie


@anyone.get("/login")
def login_page(
    request: Request, back: Annotated[str, Query(alias="next")] = "/", unsent: bool = False
) -> Response:
    return _form(request, back, errors.ErrorAnswer(200, _UNSENT) if unsent else None)


@viewer.get("/session")
def current_session(visit: Visiting) -> dict[str, str]:
    """forms.js asks this before it sends a form. No other site can read the answer."""
    return {"name": visit.actor.name, "csrf": visit.csrf}


@anyone.post("/login")
async def log_in(
    request: Request,
    visit: Visiting,
    name: Field = "",
    password: Field = "",
    csrf: Field = "",
    back: Annotated[str, Form(alias="next")] = "/",
) -> Response:
    try:
        check_form(request, csrf, request.cookies.get(_FORM_COOKIE, ""))
        check = partial(users.log_in, visit.app, name, password, visit.address)
        session = await thread_pools.run(request, "logins", check)
    except (HTTPException, WrongPasswordError, TooManyTriesError) as error:
        return _form(request, back, errors.explain(error), name)
    return _logged_in(request, session, back)


@anyone.get("/login/{secret}")
def log_in_by_link(request: Request, visit: Visiting, secret: str) -> Response:
    if (session := users.log_in_by_link(visit.app, secret, visit.address)) is not None:
        return _logged_in(request, session, "/")
    if users.by_session(visit.app, request.cookies.get(SESSION_COOKIE, "")):
        return RedirectResponse("/", 303)  # a wall screen may keep its used link as its start page
    return _form(request, "/", errors.ErrorAnswer(403, "This link has been used, or has run out. Log in."))


@viewer.post("/logout")
def log_out(request: Request, visit: Visiting) -> Response:
    users.log_out(visit.app, visit.session or "")
    response = RedirectResponse("/login", 303)
    response.delete_cookie(SESSION_COOKIE, **_cookie_flags(request))
    return response


def _form(request: Request, back: str, refusal: errors.ErrorAnswer | None = None, name: str = "") -> Response:
    status, problem, headers = refusal or (200, None, None)
    token = request.cookies.get(_FORM_COOKIE, "")
    token = token if re.fullmatch("[0-9a-f]{64}", token) else secrets.token_hex(32)
    response = page(
        request, "login", status, headers, csrf=token, back=_local_path(back), problem=problem, name=name
    )
    response.set_cookie(_FORM_COOKIE, token, path="/login", **_cookie_flags(request))
    return response


def _logged_in(request: Request, session: users.Session, back: str) -> Response:
    response = RedirectResponse(_local_path(back), 303)
    seconds = min(int(session.length.total_seconds()), _COOKIE_SECONDS)
    response.set_cookie(SESSION_COOKIE, session.secret, max_age=seconds, **_cookie_flags(request))
    return response


def _cookie_flags(request: Request) -> dict[str, Any]:
    # uvicorn takes the scheme from X-Forwarded-Proto only when a trusted proxy sends it.
    return {"httponly": True, "samesite": "lax", "secure": request.scope["scheme"] == "https"}


def _local_path(path: str) -> str:
    """The path, if it stays on this site."""
    return path if re.fullmatch(r"/(?!/)[\w./?&=%+~:-]*", path, re.ASCII) else "/"
