"""Going through many decisions for their machines' states, without reading each in full."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from sqc.model import MachineState, Outcome, StreamKey
from sqc.store.db import tables as t
from sqc.store.ledger import decisions, ledger, results

States = dict[StreamKey, MachineState]
_d = t.decisions.c


class Outline(NamedTuple):
    """A decision beside the one that its monitor made before it. Equal results have the same id."""

    id: int
    at: int
    outcome: Outcome
    result: int
    outcome_before: Outcome | None
    result_before: int | None


def outlines(conn: Connection, **filters: Any) -> Iterator[Outline]:
    """Of the decisions that `decisions.find` would give for these filters."""
    before = t.decisions.alias("before")
    previous = select(before).where(before.c.monitor == _d.monitor, before.c.id < _d.id)
    previous = previous.order_by(before.c.id.desc()).limit(1)
    query = select(
        *(_d.id, _d.at, _d.outcome, results.holder()),
        previous.with_only_columns(before.c.outcome).scalar_subquery(),
        previous.with_only_columns(results.holder(before)).scalar_subquery(),
    )
    return (Outline(*row) for row in ledger.stream(conn, decisions.narrowed(query, **filters), 200))


def reader(conn: Connection) -> Callable[[int | None], States]:
    """A function from a result's id to its states. It remembers the last few."""
    key = lru_cache(10_000)(StreamKey)

    @lru_cache(64)
    def states(result: int | None) -> States:
        machines = decisions.recorded_machines(conn, result) if result else []
        # A whole machine comes before its rows with no part, under the same key, and its stop must stand.
        return {
            key(one["machine"], one["part"], tuple((one.get("labels") or {}).items())): one["state"]
            for one in reversed(machines)
        }

    return states
