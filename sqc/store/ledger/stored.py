"""Reading stored JSON. A missing field gets the value that it had when stored, never today's default."""

import json
from functools import cache
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from sqc.errors import DamagedError
from sqc.store.ledger import format_0001

M = TypeVar("M", bound=BaseModel)
Absent = dict[str, dict[str, Any]]

# By model: each field added since format 0001, with the value that says what older records meant.
ADDED: Absent = {
    "MachineResult": {
        "per_unit": False,
        "unjudged": [],
        "tally": None,
        "since_row": None,
        "paused_until": None,
        "labels": {},
        "reasons": [],
    },
    "LineTest": {"basis": None, "warning_pvalue": None, "wandering": [], "over_recent_lots": False},
    "Comparison": {"per_unit": False, "basis": None, "welch_pvalue_holm": None, "over_recent_lots": False},
    "Containment": {"first_at": None, "startup_items": 0, "startup_defects": 0},
    "LeftOut": {"would_stop": 0},
    "Alert": {"labels": {}},
    "Restart": {"stored_row": None},
    "Inputs": {"at": None, "previous": None, "advised": True},
    "Result": {"group_size": None, "finished_parts": None},
    "FinishedParts": {"sharing_alpha": 0},
    "Source": {
        "running_totals": True,
        "counters_by": None,
        "labels": [],
        "readings": [],
        "tolerances": {},
        "defect_types": [],
        "per_unit": False,
        "extract": {},
        "corrections": "reject",
    },
    "Monitor": {
        "longest_concession": None,
        "allowance": 0,
        "ceiling": None,
        "startup": None,
        "by": [],
        "reasons": [],
    },
    "Stretch": {"set_aside": 0, "ceiling": None},
}


def read(model: type[M], stored: str | bytes | dict[str, Any]) -> M:
    try:
        values = stored if isinstance(stored, dict) else json.loads(stored)
        return model.model_validate(_filled(model, values, (ADDED, format_0001.ABSENT)))
    except (json.JSONDecodeError, ValidationError):
        raise DamagedError(
            f"A stored record ({model.__name__}) cannot be read. Run `sqc audit verify`."
        ) from None


def without_absent(model: type[BaseModel], values: dict[str, Any]) -> dict[str, Any]:
    """Leave out what would be read back anyway, so that equal settings give equal JSON in every release."""
    implied = format_0001.ABSENT.get(model.__name__, {}) | ADDED.get(model.__name__, {})
    return {name: value for name, value in values.items() if name not in implied or implied[name] != value}


def as_recorded(model: type[BaseModel], values: dict[str, Any]) -> Any:
    """All that a record said when it was made, and no field that was added later. A replay compares this."""
    return _filled(model, values, (format_0001.ABSENT,))


@cache
def nested(model: type[BaseModel]) -> dict[str, Any]:
    """The fields that hold a record, or a list of them, with its model."""
    kinds = {name: (f.annotation, *get_args(f.annotation)) for name, f in model.model_fields.items()}
    return {name: kind for name, own in kinds.items() for kind in own if hasattr(kind, "model_fields")}


def _filled(model: type[BaseModel], value: Any, tables: tuple[Absent, ...]) -> Any:
    if isinstance(value, list):
        return [_filled(model, each, tables) for each in value]
    if isinstance(value, dict):
        for table in tables:
            value = table.get(model.__name__, {}) | value
        value |= {
            name: _filled(kind, value[name], tables) for name, kind in nested(model).items() if name in value
        }
    return value
