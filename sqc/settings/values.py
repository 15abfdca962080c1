"""Rates, durations and lists as people write them."""

import json
import math
import re
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from sqc.model.rates import PerUnit
from sqc.settings import writing

_NUMBER = r"(\d+(?:\.\d*)?(?:e-?\d{1,3})?|\.\d+)\s*"
_RATE = re.compile(_NUMBER + "(%|ppm|)")
_PER_UNIT = re.compile(_NUMBER + r"(?:(?:defects?\s*)?(?:per[\s_-]*|/\s*)unit|dpu)")
MOST_PER_UNIT = 1e6
_SCALES = {"%": 100, "ppm": 1_000_000, "": 1}
_UNITS = "s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?"
_PIECE = rf"(\d+(?:\.\d+)?)\s*({_UNITS})(?![a-z])"
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}  # by a unit's first letter
_LONGEST = 100 * 366 * 86_400
_MOST_ITEMS = 10**12
_LARGEST_ALLOWANCE = 10**9


def shown(value: object) -> str:
    """Write a wrong value as it stands in TOML. Lists and tables are only named, since they may hold secrets.

    >>> print(shown("2,5%"), shown(True), shown({"url": "hush"}))
    "2,5%" true a table
    """
    if isinstance(value, dict | list | tuple):
        return "a table" if isinstance(value, dict) else "a list"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def parse_rate(value: object) -> float:
    """Read a rate below 100% as a fraction.

    >>> parse_rate("2%"), parse_rate("500 ppm"), parse_rate(0.02), parse_rate("0")
    (0.02, 0.0005, 0.02, 0.0)
    """
    rate = math.nan
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < 1:
        rate = abs(float(value))  # TOML has a -0.0
    elif isinstance(value, str) and (match := _RATE.fullmatch(value.strip().lower())):
        rate = float(Decimal(match[1]) / _SCALES[match[2]])
    if not 0 <= rate < 1:
        raise ValueError(f'{shown(value)} is not a rate from 0 to below 100%. Write "2%", "500 ppm" or 0.02')
    if rate > 0.99 or 0 < rate < 1e-12:
        raise ValueError(f"{shown(value)} is too extreme to judge. Write 0, or a rate from 1e-12 to 99%")
    return rate


def parse_defect_rate(value: object) -> float:
    """Read a share of defective items, as `parse_rate` does, or defects per unit.

    >>> parse_defect_rate("2%"), type(parse_defect_rate("20 per unit")).__name__
    (0.02, 'PerUnit')
    """
    if isinstance(value, PerUnit):
        return value
    if not (isinstance(value, str) and re.search("per|/|dpu", text := value.strip().lower())):
        try:
            return parse_rate(value)
        except ValueError as error:
            raise ValueError(f'{error}. Defects per unit are written "0.2 per unit"') from None
    if not (match := _PER_UNIT.fullmatch(text)):
        raise ValueError(f'{shown(value)} is not a rate. Write "2%", "500 ppm", 0.02 or "0.2 per unit"')
    if (rate := float(match[1])) > MOST_PER_UNIT or 0 < rate < 1e-12:
        raise ValueError(f"{shown(value)} is too extreme to judge. Write 0, or from 1e-12 to 1e6 per unit")
    return PerUnit(rate)


def _write_rates(value: object) -> object:
    """A share is dumped as a number, and defects per unit as text, so that they read back as such."""
    if isinstance(value, dict):
        return {part: _write_rates(rate) for part, rate in value.items()}
    return writing.rate(value) if isinstance(value, PerUnit) else value


def parse_duration(value: object) -> timedelta:
    """Read a length of time of at least a second.

    >>> parse_duration("1h30m").total_seconds(), parse_duration("2 hours and 5 minutes").total_seconds()
    (5400.0, 7500.0)
    """
    if isinstance(value, timedelta):
        return value
    text = value.strip().lower() if isinstance(value, str) else ""
    if re.fullmatch(rf"{_PIECE}(?:(?:, |\s+and\s+|\s*){_PIECE})*", text):
        seconds = sum(float(amount) * _SECONDS[unit[0]] for amount, unit in re.findall(_PIECE, text))
        if 1 <= seconds <= _LONGEST:
            return timedelta(seconds=round(seconds))
    raise ValueError(
        f'{shown(value)} is not a duration from one second to 100 years. Write "30s", "5m", "8h" or "2d"'
    )


def write_duration(length: timedelta) -> str:
    seconds = round(length.total_seconds())
    unit = next(unit for unit in "dhms" if seconds % _SECONDS[unit] == 0)
    return f"{seconds // _SECONDS[unit]}{unit}"


def _rates(value: object) -> float | dict[str, float]:
    if not isinstance(value, dict):
        return parse_defect_rate(value)
    if not value:
        raise ValueError('the table is empty. Write { default = "2%", "A-100" = "500 ppm" }')
    rates = {}
    for part, rate in value.items():
        try:
            rates[str(part)] = parse_defect_rate(rate)
        except ValueError as error:
            dotted = ", and put a part's name in quotes if it holds a dot" if isinstance(rate, dict) else ""
            raise ValueError(f"for {shown(part)}, {error}{dotted}") from None
    return rates


def _defects(value: object) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and 0 <= value <= _LARGEST_ALLOWANCE:
        return value
    raise ValueError(
        f"{shown(value)} is not a number of defects. Write a whole number from 0 to {_LARGEST_ALLOWANCE}, "
        "such as the one that `sqc tune` gives"
    )


def _allowance(value: object) -> int | dict[str, int]:
    if not isinstance(value, dict):
        return _defects(value)
    if not value:
        raise ValueError('the table is empty. Write { default = 20, "Press 7" = 50 }')
    table = {}
    for machine, defects in value.items():
        try:
            table[str(machine)] = _defects(defects)
        except ValueError as error:
            raise ValueError(f"for {shown(machine)}, {error}") from None
    return table


def _window(value: object) -> int | timedelta:
    if isinstance(value, str) and re.fullmatch(r"\d{1,13}", value.strip()):
        value = int(value)
    if isinstance(value, int) and not isinstance(value, bool) and 1 <= value <= _MOST_ITEMS:
        return value
    with suppress(ValueError):
        return parse_duration(value)
    raise ValueError(
        f'{shown(value)} is not a window. Write a number of items from 1 up, or a duration: "8h"'
    )


def _write_window(value: int | timedelta) -> int | str:
    return value if isinstance(value, int) else write_duration(value)


def listed(value: Any) -> Any:
    """Let one value stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


def _word(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


def _day(value: object) -> date:
    if type(value) is date:
        return value
    with suppress(ValueError):
        if isinstance(value, str):
            return date.fromisoformat(value.strip())
    raise ValueError(f"{shown(value)} is not a date. Write year, month and day: 2026-12-25")


def _folder(value: object) -> object:
    if not (isinstance(value, Path) or (isinstance(value, str) and value.strip())):
        raise ValueError(f'{shown(value)} is not a folder. Write its path in quotes, such as "data/line1"')
    if re.search(r"[\x00-\x1f]", str(value)):
        raise ValueError("this holds a control character. Put Windows paths in single quotes: 'C:\\new'")
    try:
        Path(value).expanduser()
    except RuntimeError:
        raise ValueError(f"{shown(str(value))} is in an unknown user's home. Write the full path") from None
    return value


Day = Annotated[date, BeforeValidator(_day)]
Folder = Annotated[Path, BeforeValidator(_folder)]
Allowance = Annotated[int | dict[str, int], PlainValidator(_allowance)]
Rate = Annotated[float, PlainValidator(parse_defect_rate), PlainSerializer(_write_rates)]
Rates = Annotated[float | dict[str, float], PlainValidator(_rates), PlainSerializer(_write_rates)]
Duration = Annotated[timedelta, PlainValidator(parse_duration), PlainSerializer(write_duration)]
WindowSize = Annotated[int | timedelta, PlainValidator(_window), PlainSerializer(_write_window)]
Word = Annotated[str, BeforeValidator(_word)]
Words = Annotated[tuple[Word, ...], BeforeValidator(listed)]
