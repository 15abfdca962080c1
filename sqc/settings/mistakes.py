"""Says where a mistake in the settings stands, what is wrong, and what to write instead."""

from collections.abc import Iterable
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from sqc.errors import SettingsError
from sqc.names import nearest, one_line
from sqc.settings.schema import Channel, Monitor, Report, Settings, Web
from sqc.settings.section import Section
from sqc.settings.source import Columns, Extract, Source, Tolerance

Place = tuple[str | int, ...]  # the keys and positions that lead to a value

_LISTS: dict[str | int, type[Section]] = {
    "sources": Source,
    "monitors": Monitor,
    "channels": Channel,
    "reports": Report,
}
_SECTIONS: dict[str | int, type[Section]] = {
    **_LISTS,
    "web": Web,
    "columns": Columns,
    "tolerances": Tolerance,
    "extract": Extract,
}
_EXAMPLES = {"standard": '"2%"', "every": '"0 6 * * mon"', "folder": '"reports"', "name": '"line1"'}
# By pydantic's type of error. None of them shows the value, which may be a secret.
_CAUSES = {
    "string_type": "this must be text. Put one value in quotes",
    "string_unicode": "this is not UTF-8 text. Write it in UTF-8",
    "int_type": "this must be a whole number. Write one, without quotes",
    "float_type": "this must be a number. Write one such as 0.05, without quotes",
    "finite_number": "this must be a finite number. Write one such as 0.05",
    "bool_type": "this must be true or false. Write one of them, without quotes",
    "literal_error": "this is not one of the choices. Write {expected}",
    "greater_than": "this is too small. Write a number above {gt:g}",
    "greater_than_equal": "this is too small. Write {ge} or more",
    "less_than": "this is too large. Write a number below {lt:g}",
    "less_than_equal": "this is too large. Write {le} or less",
    "too_short": "the list is empty. Add a value, or leave the key out",
    "too_long": "the list is too long. Give at most {max_length} values",
    "string_too_short": "this is empty. Write a value, or leave the key out",
    "string_too_long": 'this is too long. Write one character; a tab is "\\t", in double quotes',
    "dict_type": 'this must be a table. Write {{ column = ["value"] }}',
}


def report(origin: str, values: Any, problems: Iterable[tuple[Place, str]]) -> SettingsError:
    """One error, with one line for each problem."""
    lines = (f"{origin}{_where(place, values)}: {cause}" for place, cause in problems)
    sentences = (one_line(line) + ("" if line.endswith((".", "?")) else ".") for line in lines)
    return SettingsError("\n".join(dict.fromkeys(sentences)))


def explain(model: type[Section], invalid: ValidationError) -> list[tuple[Place, str]]:
    """Put pydantic's errors into plain words, without those that only follow from another."""
    errors = invalid.errors(include_input=False)
    misspelt = {error["loc"][:-1] for error in errors if error["type"] == "extra_forbidden"}
    holders = {error["loc"][:-1] for error in errors}
    return [
        _plainly(model, error)
        for error in errors
        if not (error["type"] == "missing" and error["loc"][:-1] in misspelt)
        and not (error["type"] == "too_short" and error["loc"] in holders)
    ]


def unknown_key(model: type[Section], key: str) -> str:
    if model is not Settings and key in _keys(Settings) and key not in _LISTS and key != "web":
        return f'unknown key "{key}". Move it to the top of the file, above the first [section]'
    return f'unknown key "{key}". {nearest(key, _keys(model))}'


def _keys(model: type[Section]) -> list[str]:
    return [field.alias or key for key, field in model.model_fields.items() if not field.exclude]


def _plainly(model: type[Section], error: ErrorDetails) -> tuple[Place, str]:
    place, kind = error["loc"], error["type"]
    key = next((step for step in reversed(place) if isinstance(step, str)), "")
    if kind == "extra_forbidden":
        for step in place[:-1]:
            model = _SECTIONS.get(step, model)
        return place[:-1], unknown_key(model, key)
    if kind in ("model_type", "dict_type") and "extract" in place:
        return place, "this must be a table. Write extract.day = { from = \"@file\", pattern = '([0-9-]+)' }"
    if kind == "missing":
        example = f", as in {key} = {_EXAMPLES[key]}" if key in _EXAMPLES else ""
        return place[:-1], f"`{key}` is missing. Add it{example}"
    if kind in ("tuple_type", "model_type") and key in _LISTS:
        return place, f"this must be a list of sections. Begin each with [[{key}]], in double brackets"
    if kind in ("model_type", "dict_type") and "tolerances" in place:
        return place, "this must be a table. Write tolerances = { bore = { lower = 7.98, upper = 8.02 } }"
    if kind == "model_type":
        fix = "Write [web], in single brackets" if key == "web" else 'Write { machine = "name of a column" }'
        return place, f"this must be one table. {fix}"
    if kind in _CAUSES:
        return place, _CAUSES[kind].format(**error.get("ctx", {})).replace("'", '"')
    return place, error["msg"].removeprefix("Value error, ").replace("Input should", "this should")


def _where(place: Place, values: Any) -> str:
    """Name a place as its writer knows it: `, monitor "bolts", alpha`."""
    steps: list[str] = []
    for step in place:
        try:
            values = values[step]
        except (KeyError, IndexError, TypeError):
            break
        if isinstance(step, str):
            steps.append(step)
        elif len(steps) == 1 and steps[0] in _LISTS and isinstance(values, dict):
            name = values.get("name")
            named = type(name) in (str, int) and str(name).strip()
            steps[0] = steps[0].removesuffix("s") + (f' "{named}"' if named else f" {step + 1}")
    return "".join(f", {step}" for step in steps)
