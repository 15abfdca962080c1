"""Finding and reading sqc.toml, and saying plainly what is wrong with it."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from sqc.errors import SettingsError
from sqc.settings.mistakes import Place, explain, report, unknown_key
from sqc.settings.schema import Settings
from sqc.settings.section import Section

S = TypeVar("S", bound=Section)

_SET_BY_LOADER = ("folder", "path")


def find(given: Path | None = None) -> Path | None:
    """The settings file: the one given, then SQC_CONFIG, then sqc.toml in the working folder."""
    if given is not None:
        return given
    if named := os.environ.get("SQC_CONFIG"):
        return Path(named)
    return Path("sqc.toml") if Path("sqc.toml").exists() else None


def load(path: Path | None) -> Settings:
    """Read a settings file, or give the defaults when there is none."""
    written = {} if path is None else _read(path)
    if database := os.environ.get("SQC_DATABASE"):
        written.pop("database", None)
    problems: list[tuple[Place, str]] = [
        ((), unknown_key(Settings, key)) for key in _SET_BY_LOADER if key in written
    ]
    values = _expand(written, problems)
    if problems:
        raise report(str(path), written, problems)
    if database:
        values["database"] = database
    if path is not None:
        values |= {"folder": path.absolute().parent, "path": path.absolute()}
    return checked(Settings, values, str(path or "The settings"))


def checked(model: type[S], values: Mapping[str, Any], origin: str) -> S:
    """Build one section, or raise a SettingsError with a line for each mistake."""
    try:
        return model.model_validate(values)
    except ValidationError as invalid:
        raise report(origin, values, explain(model, invalid)) from None
    except UnicodeEncodeError:  # pydantic cannot word an error about such a value
        raise SettingsError(f"{origin}: a value is not UTF-8 text. Write it in UTF-8.") from None


def with_changes(model: type[S], base: S | Mapping[str, Any], changes: Iterable[str], origin: str) -> S:
    """Apply `key=value` changes from the command line. A value is TOML, or else plain text."""
    values = base.model_dump(mode="json", exclude_unset=True) if isinstance(base, Section) else dict(base)
    for change in changes:
        key, equals, text = change.partition("=")
        if not equals:
            raise SettingsError(f'{origin}: "{change}" is not a setting. Write key=value.')
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            value = text
        table, dot, inner = key.strip().partition(".")
        reading, _, side = inner.rpartition(".")
        if table == "tolerances" and reading and side in ("lower", "upper"):
            limits = values[table].get(reading) if isinstance(values.get(table), dict) else None
            inner, value = reading, {**(limits if isinstance(limits, dict) else {}), side: value}
        before = values.get(table)
        if not isinstance(before, dict):  # a number for all parts or machines stays for those not named
            is_rate = isinstance(before, str) and table in ("standard", "threshold")
            before = {"default": before} if is_rate or isinstance(before, int | float) else {}
        values[table] = {**before, inner: value} if dot else value
    return checked(model, values, origin)


def _read(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text)
    except OSError as error:
        raise SettingsError(
            f"{path}: cannot read the settings ({error.strerror}). Check the path, or run `sqc init`."
        ) from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise SettingsError(f"{path}, line {line}: this is not UTF-8 text. Save it as UTF-8.") from None
    except ValueError as error:
        raise SettingsError(
            f'{path}: this is not valid TOML: {error}. Put text in quotes, as in standard = "2%", '
            "and Windows paths in single quotes."
        ) from None


def _expand(value: Any, problems: list[tuple[Place, str]], place: Place = ()) -> Any:
    """Replace ${NAME} in every string, and note each place where that cannot be done."""
    if isinstance(value, dict):
        return {key: _expand(inner, problems, (*place, key)) for key, inner in value.items()}
    if isinstance(value, list):
        return [_expand(inner, problems, (*place, number)) for number, inner in enumerate(value)]
    if not isinstance(value, str):
        return value

    def variable(match: re.Match[str]) -> str:
        if match[1] is None:
            problems.append((place, "${ must be followed by a variable's name and }. Write ${NAME}"))
        elif match[1] not in os.environ:
            cause = f"the environment variable {match[1]} is not set. Set it, or write the value in the file"
            problems.append((place, cause))
        elif re.search(r"[\ud800-\udfff]", os.environ[match[1]]):
            cause = f"the environment variable {match[1]} is not UTF-8 text. Set it in UTF-8"
            problems.append((place, cause))
        return os.environ.get(match[1] or "", "")

    return re.sub(r"\$\{(?:(\w+)\})?", variable, value)
