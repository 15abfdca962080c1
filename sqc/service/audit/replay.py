"""Proving that each decision follows from the record."""

import math
from collections.abc import Iterator
from typing import Any

from sqc.errors import DamagedError
from sqc.model import Record
from sqc.service.app import App
from sqc.service.audit import records
from sqc.service.decisions.inputs import decide_again
from sqc.store.ledger import decisions

# Figures may differ this much between builds of NumPy and SciPy. Counts and states must be equal.
_TOLERANCE = 1e-7


class Mismatch(Record):
    decision: int
    differences: list[str]


class Replay(Record):
    ok: bool
    replayed: int
    mismatches: list[Mismatch]


def replay(app: App, number: int | None = None, **filters: Any) -> Replay:
    """Recompute one decision, or all that pass the filters of `store.decisions.find`."""
    chosen = None if number is None else [records.decision(app, number)]
    replayed, mismatches = 0, []
    with app.db.read() as conn:
        records.require_monitor(conn, app, filters.get("monitor"))
        for decision in chosen or decisions.find(conn, **filters):
            replayed += 1
            try:
                stored = decisions.recorded_result(conn, decision.id or 0)
                found = list(differences(stored, decide_again(conn, decision).model_dump(mode="json")))
            except (DamagedError, LookupError, ValueError) as error:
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
