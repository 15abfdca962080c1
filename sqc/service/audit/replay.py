"""Proving that each decision follows from the record."""

import math
from collections.abc import Iterator
from typing import Any

from sqc import monitoring
from sqc.errors import DamagedError
from sqc.model import Decision, Record, Result
from sqc.service.alerts.incidents import monitor_then
from sqc.service.app import App
from sqc.service.audit import records
from sqc.store import Connection
from sqc.store.ledger import decisions
from sqc.store.rows import selection

# Figures may differ this much between builds of NumPy and SciPy. Counts and states must be equal.
_TOLERANCE = 1e-7


class Mismatch(Record):
    decision: int
    differences: list[str]


class Replay(Record):
    ok: bool
    replayed: int
    mismatches: list[Mismatch]


def recompute(conn: Connection, decision: Decision) -> Result:
    """Make a decision again from the rows and settings that it had, never from stored counts."""
    inputs = decision.inputs
    assert inputs is not None
    if inputs.method != monitoring.METHOD:
        raise DamagedError(
            f"It was made by method {inputs.method}, which this sqc lacks. Install a newer one."
        )
    monitor = monitor_then(conn, inputs.settings, decision.monitor)
    return monitoring.decide(monitor, selection.gather(conn, monitor, inputs), inputs.stale_before)


def replay(app: App, number: int | None = None, **filters: Any) -> Replay:
    """Recompute one decision, or all that pass the filters of `store.decisions.find`."""
    chosen = None if number is None else [records.decision(app, number)]
    replayed, mismatches = 0, []
    with app.db.read() as conn:
        records.require_monitor(conn, app, filters.get("monitor"))
        for decision in chosen or decisions.find(conn, **filters):
            replayed += 1
            try:
                stored = decision.model_dump(include=set(Result.model_fields))
                found = list(differences(stored, recompute(conn, decision).model_dump()))
            except (DamagedError, LookupError, StopIteration, ValueError) as error:
                found = [f"It cannot be recomputed from what is stored. {error}"]
            if found:
                mismatches.append(Mismatch(decision=decision.id or 0, differences=found[:20]))
    return Replay(ok=not mismatches, replayed=replayed, mismatches=mismatches)


def differences(stored: Any, again: Any, path: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(again, dict):
        for key in stored:
            yield from differences(stored[key], again[key], f"{path}.{key}" if path else key)
    elif isinstance(stored, list | tuple) and isinstance(again, list | tuple):
        if len(stored) != len(again):
            yield f"{path}: {len(stored)} stored, {len(again)} recomputed"
        for index, pair in enumerate(zip(stored, again, strict=False)):
            yield from differences(*pair, f"{path}[{index}]")
    elif stored != again and not (
        isinstance(stored, float)
        and isinstance(again, float)
        and math.isclose(stored, again, rel_tol=_TOLERANCE, abs_tol=1e-15)
    ):
        yield f"{path}: {stored} stored, {again} recomputed"
