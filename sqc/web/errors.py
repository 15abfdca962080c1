"""A failure as a status and a sentence: JSON for programs, and a page for people."""

import json
import math
from http import HTTPStatus
from typing import NamedTuple

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from sqc.errors import DatabaseError, InputError, NotFoundError, SqcError, StateError, UsageError
from sqc.names import one_line
from sqc.service.accounts.passwords import TooManyTriesError, WrongPasswordError
from sqc.service.logs import log
from sqc.web.access import is_for_programs
from sqc.web.rendering import page

EXPECTED = (SqcError, HTTPException, RequestValidationError, ClientDisconnect)
_STATUSES = {
    WrongPasswordError: 403,
    NotFoundError: 404,
    StateError: 409,
    UsageError: 422,
    InputError: 422,
    SqcError: 503,
}


class ErrorAnswer(NamedTuple):
    status: int
    message: str
    headers: dict[str, str] | None = None


def explain(error: Exception) -> ErrorAnswer:
    match error:
        case HTTPException(status_code=404):
            return ErrorAnswer(404, "There is nothing at this address.")
        case HTTPException(status_code=405, headers={"Allow": allowed}):
            return ErrorAnswer(405, f"This address takes only {allowed}.", {"allow": allowed})
        case HTTPException():
            return ErrorAnswer(error.status_code, error.detail, dict(error.headers or {}))
        case RequestValidationError() if any(
            e["type"] == "json_invalid" or e["loc"] == ("body",) for e in error.errors()
        ):
            return ErrorAnswer(422, "The body must be a JSON object. /openapi.json lists its keys.")
        case RequestValidationError():
            faults = (f"{'.'.join(map(str, e['loc'][1:] or e['loc']))}: {e['msg']}." for e in error.errors())
            return ErrorAnswer(422, one_line(" ".join(faults))[:1000])
        case ClientDisconnect():
            return ErrorAnswer(400, "The request was cut short, and nothing was stored.")
        case DatabaseError():
            # Log the error but don't show it: it names the server and account, and a stranger may be asking.
            log.warning("a request could not use the database", cause=str(error))
            return ErrorAnswer(503, "sqc cannot use its database. Try again soon; its log has the cause.")
        case TooManyTriesError():
            return ErrorAnswer(429, str(error), {"retry-after": str(math.ceil(error.wait.total_seconds()))})
        case SqcError():
            status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
            return ErrorAnswer(status, one_line(str(error)))
    return ErrorAnswer(500, "sqc failed in a way that it should not. Its log has the details.")


def answer(request: Request, error: Exception) -> Response:
    status, message, headers = explain(error)
    if is_for_programs(request.scope["path"]):
        return Response(json.dumps({"detail": message}), status, headers, "application/json")
    return page(request, "error", status, headers, title=HTTPStatus(status).phrase, message=message)
