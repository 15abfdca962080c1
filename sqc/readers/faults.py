"""What can be wrong: with a whole file, or with some of its rows."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from sqc.model import Bools
from sqc.names import one_line

UNSAVED = "a formula with no saved value"  # the text that such a cell is read as


class CannotResume(Exception):
    """Reading only the new rows would not equal reading the whole file."""


class BadFile(Exception):
    """Why a file cannot be read, with the setting that settles it, if one does."""

    def __init__(
        self,
        line: int | None,
        why: str,
        setting: str = "",
        suggestion: Any = None,
        along_with: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(why)
        self.along_with = along_with or {}  # further settings that the suggestion needs
        self.line, self.why, self.setting, self.suggestion = line, why, setting, suggestion


class Remark(NamedTuple):
    """A warning, with the setting that would silence it if `sqc init` should ask about that setting."""

    line: int | None
    why: str
    setting: str = ""
    suggestion: Any = None


class RowFaults:
    """The rows of a chunk that fail a check. A message is only written when it is asked for."""

    def __init__(self, rows: int) -> None:
        self.any: Bools = np.zeros(rows, bool)
        self._checks: list[tuple[Bools, str | Callable[[int], str]]] = []

    def add(self, failed: Bools, why: str | Callable[[int], str]) -> None:
        if failed.any():
            self.any |= failed
            self._checks.append((failed, why))

    def why(self, row: int) -> str:
        """The first check that the row fails."""
        why = next(why for failed, why in self._checks if failed[row])
        return why if isinstance(why, str) else why(row)


def shown(value: str) -> str:
    """Quote text from a file in a message, short and on one line."""
    text = one_line(value[:200])
    return f'"{text[:57]}..."' if len(text) > 60 else f'"{text}"'


def listing(values: Iterable[str], most: int = 12) -> str:
    texts = list(values)
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(shown, texts[:most])) + more


def toml(value: object) -> str:
    """Write a value as the settings would."""
    return one_line(json.dumps(value, ensure_ascii=False))
