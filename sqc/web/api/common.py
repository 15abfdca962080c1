"""What the routes of the API share: roles, failures, pages and periods."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Annotated, Any, Literal, TypeVar
from urllib.parse import quote, urlencode

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.security import HTTPBearer
from pydantic import BaseModel, ConfigDict, Field
from starlette.convertors import PathConvertor, register_url_convertor

from sqc.service.accounts.users import Role
from sqc.web.access import Visiting, routes

T = TypeVar("T")
A_TIME = "An ISO date or time, on the plant's clock unless it has an offset"
_MOST_IN_A_PAGE = 1000
_LOST_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$")  # in an address, an offset's + reads as a space


class _AnyName(PathConvertor):
    regex = r"[\s\S]+"  # slashes and line breaks too


register_url_convertor("any_name", _AnyName())


class Failure(BaseModel):
    detail: str = Field(description="The cause, and the fix")


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid")


def failures(*codes: int) -> dict[int | str, dict[str, Any]]:
    meanings = {
        400: "The body cannot be read",
        401: "No working token",
        403: "The token's role is too low",
        404: "No record has that id or name",
        409: "The alert is in no state for that step",
        413: "The body is over the limit",
        415: "The body is a form, not the file itself",
        422: "A parameter or the body is wrong",
        503: "The database cannot be used",
    }
    return {code: {"model": Failure, "description": meanings[code]} for code in codes}


bearer = Depends(HTTPBearer(auto_error=False, description="From `sqc users token NAME`"))


def api_routes(role: Role, *codes: int, uploads: bool = False) -> APIRouter:
    responses = failures(401, 404, 422, 503, *codes)
    return routes(role, uploads, prefix="/api/v1", tags=[role], dependencies=[bearer], responses=responses)


@dataclass
class _Page:
    request: Request
    response: Response
    limit: Annotated[int, Query(ge=1, le=_MOST_IN_A_PAGE, description="The most to return")] = 100
    offset: Annotated[int, Query(ge=0, le=10**15, description="How many to pass over")] = 0

    @property
    def bounds(self) -> dict[str, Any]:
        """One more than is shown, which tells whether a page follows."""
        return {"limit": self.limit + 1, "offset": self.offset}

    def of(self, found: Iterable[T]) -> list[T]:
        """The page, from records that were read with `bounds`."""
        listed = list(found)
        offsets = {"next": self.offset + self.limit} if len(listed) > self.limit else {}
        offsets |= {"prev": max(self.offset - self.limit, 0)} if self.offset else {}
        path = quote(self.request.scope["path"])
        query = {name: self.request.query_params.getlist(name) for name in self.request.query_params}
        if offsets:
            self.response.headers["link"] = ", ".join(
                f"<{path}?{urlencode({**query, 'limit': self.limit, 'offset': offset}, doseq=True)}>; "
                f'rel="{name}"'
                for name, offset in offsets.items()
            )
        return listed[: self.limit]

    def cut_from(self, everything: Iterable[T]) -> list[T]:
        return self.of(islice(everything, self.offset, self.offset + self.limit + 1))


async def _ends(
    visit: Visiting,
    start: Annotated[str | None, Query(alias="from", description=f"{A_TIME}, or 7d for a week ago")] = None,
    end: Annotated[str | None, Query(alias="to", description="The same; a date is included whole")] = None,
) -> dict[str, Any]:
    return visit.app.period(start and with_plus(start), end and with_plus(end))


def with_plus(time: str) -> str:
    return _LOST_PLUS.sub(r"\1+\2", time)


Ends = Annotated[dict[str, Any], Depends(_ends)]


async def _period(
    ends: Ends,
    order: Annotated[Literal["oldest", "newest"], Query(description="Which come first")] = "oldest",
) -> dict[str, Any]:
    return {**ends, "newest_first": order == "newest"}


Page = Annotated[_Page, Depends()]
Period = Annotated[dict[str, Any], Depends(_period)]
