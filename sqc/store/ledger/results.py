"""How a decision's result is stored, so that what has not changed is not stored again.

A row of `decisions` has one of three forms:

- only `result`: the whole result, as compressed JSON.
- only `same_as`: the same result as that decision's.
- both: a number in one of the result's lists stands for the item at that place in the list of `same_as`,
  which is stored whole.
"""

import zlib
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import ColumnElement, Connection, FromClause, Row, Select, case, func, select

from sqc.errors import DamagedError
from sqc.model import Result
from sqc.store.db import tables as t

_LISTS = ("machines", "comparisons", "together")
_FEWEST_STREAMS = 20  # a smaller result compresses to little more than its ledger entry
_d = t.decisions.c
_earlier, _earliest = t.decisions.alias("earlier"), t.decisions.alias("earliest")


def query(*columns: Any) -> Select[*tuple[Any, ...]]:
    """Decisions with their `id`, and with the `body` and `base` that `unpacked` needs."""
    body = func.coalesce(_d.result, _earlier.c.result).label("body")
    base = case((_d.result.is_(None), _earliest.c.result), else_=_earlier.c.result).label("base")
    found = select(_d.id, *columns, body, base)
    found = found.outerjoin_from(t.decisions, _earlier, _earlier.c.id == _d.same_as)
    return found.outerjoin(_earliest, _earliest.c.id == _earlier.c.same_as)


def holder(decisions: FromClause = t.decisions) -> ColumnElement[int]:
    """In SQL, the decision that first stored a row's result."""
    return case((decisions.c.result.is_(None), decisions.c.same_as), else_=decisions.c.id)


def packed(conn: Connection, monitor: str, result: Result) -> dict[str, Any]:
    """The columns `result` and `same_as` of a monitor's next decision."""
    body, base_id = result.model_dump_json().encode(), None
    last_whole = func.coalesce(_earlier.c.same_as, _d.same_as, _d.id).label("last_whole")
    own = query(holder().label("holder"), last_whole).where(_d.monitor == monitor)
    if last := conn.execute(own.order_by(_d.id.desc()).limit(1)).first():
        last_body = zlib.decompress(last.body)
        if body != last_body and len(result.machines) >= _FEWEST_STREAMS:
            changes = _changes(body, zlib.decompress(last.base) if last.base else last_body)
            if 2 * len(changes) < len(body):
                body, base_id = changes, last.last_whole
        if body == last_body:
            return {"result": None, "same_as": last.holder}
    return {"result": zlib.compress(body), "same_as": base_id}


def unpacked(row: Row[*tuple[Any, ...]]) -> dict[str, Any]:
    """The result in a row of `query`, as plain JSON values."""
    try:
        values: dict[str, Any] = from_json(zlib.decompress(row.body))
        base = from_json(zlib.decompress(row.base)) if row.base else {}
        for name in _LISTS:
            values[name] = [base[name][one] if isinstance(one, int) else one for one in values[name]]
    except (zlib.error, TypeError, ValueError, LookupError):
        raise unreadable(row.id) from None
    return values


def mentions(row: Row[*tuple[Any, ...]], field: str) -> bool:
    """Whether the result may have a field of this name. That is quicker to see than to unpack it."""
    try:
        return any(f'"{field}"'.encode() in zlib.decompress(data) for data in (row.body, row.base) if data)
    except (zlib.error, TypeError):
        raise unreadable(row.id) from None


def unreadable(number: int) -> DamagedError:
    return DamagedError(f"Decision {number} cannot be read. Run `sqc audit verify`.")


def _changes(body: bytes, base_body: bytes) -> bytes:
    values, base = from_json(body), from_json(base_body)
    for name in _LISTS:
        places = {to_json(one): place for place, one in enumerate(base[name])}
        values[name] = [places.get(to_json(one), one) for one in values[name]]
    return to_json(values)
