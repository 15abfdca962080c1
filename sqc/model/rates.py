"""Rates that know their kind: a share of defective items, or defects per unit."""

from typing import Any, Self

from pydantic import BaseModel, ModelWrapValidatorHandler, model_validator

from sqc.model.base import Record

# The fields of a `Rated` record, and of the records within it, that hold a defect rate.
_RATES = frozenset(
    "rate standard threshold ceiling lower_limit upper_limit lower upper estimate centre".split()  # noqa: SIM905
)


class PerUnit(float):
    """A rate in defects per unit, which `sqc.text.display` never writes as a percentage.

    Arithmetic gives a plain float, which `of_kind` marks again.
    """

    __slots__ = ()


def is_per_unit(*rates: object) -> bool:
    """Whether any of these rates, or tables of rates, is in defects per unit."""
    return any(is_per_unit(*r.values()) if isinstance(r, dict) else isinstance(r, PerUnit) for r in rates)


def of_kind(rate: float, per_unit: bool) -> float:
    return PerUnit(rate) if per_unit else rate


def rate_of(defects: int, inspected: int, per_unit: bool) -> float | None:
    """The observed rate, or None with nothing inspected."""
    return of_kind(defects / inspected, per_unit) if inspected else None


class Rated(Record):
    """A record with rates. If it is `per_unit`, or is given one `PerUnit` rate, all its rates are such."""

    per_unit: bool = False  # its rates are defects per unit, and `defects` may exceed `inspected`

    @model_validator(mode="wrap")
    @classmethod
    def _with_marked_rates(cls, given: Any, build: ModelWrapValidatorHandler[Self]) -> Self:
        record = build(given)
        if record.per_unit or (
            isinstance(given, dict) and is_per_unit(*map(given.get, _RATES & given.keys()))
        ):
            vars(record).update(_marked_fields(record))
        return record


def _marked_fields(record: BaseModel) -> dict[str, Any]:
    fields = {name: _marked(value, name in _RATES) for name, value in vars(record).items()}
    return fields | {"per_unit": True} if isinstance(record, Rated) else fields


def _marked(value: Any, is_rate: bool) -> Any:
    if isinstance(value, BaseModel):
        return value.model_copy(update=_marked_fields(value))
    if isinstance(value, list):
        return [_marked(each, is_rate) for each in value]
    if isinstance(value, dict) and is_rate:
        return {key: _marked(each, is_rate) for key, each in value.items()}
    return PerUnit(value) if is_rate and isinstance(value, float) else value
