"""Where the machine and the lot are named, if no column is known to hold them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sqc.names import one_line
from sqc.readers import column_kinds as kinds
from sqc.readers.faults import shown
from sqc.readers.place_names import date_pattern, is_machine, machine_from_folder, machine_in, may_be_machines
from sqc.readers.places import PLACE_COLUMNS, Place
from sqc.readers.proposals.draft import Point
from sqc.readers.vocabulary import AMBIGUOUS_WORDS, RESULT_WORDS, result_word

_MACHINE_WORD = re.compile(r"\w*(?:machine|station|location|position|spindle)(?:id|no|nr|name)?|line|press")
_ABOUT_A_MACHINE = re.compile("status|state|mode|stop|alarm|count|counter|time|cycle|error|result|type|model")
_MOST_MACHINES = 200
_LOT = r"(?i)(?<![a-z])(?:lot|lote|batch|charge)[ #_.-]*([a-z]{0,3}[0-9][a-z0-9]*)"


def may_hold_machines(name: str, values: Sequence[str]) -> bool:
    """Whether a column with these different values could name machines. No measurement or flag does."""
    words = kinds.words_of(name)
    if not any(map(_MACHINE_WORD.fullmatch, words)) or any(map(_ABOUT_A_MACHINE.fullmatch, words)):
        return False
    if len(values) > _MOST_MACHINES or kinds.names_a_quantity(name) or kinds.is_personal(name):
        return False
    if kinds.are_numbers(values):
        numbered = words[-1] in kinds.NAMING_WORDS
        few = len(values) <= 12 and words[-1] not in ("press", "position")
        small = all(0 < (kinds.whole(value) or 0) <= len(values) + 2 for value in values)
        return not kinds.are_fractional(values) and (numbered or small or (few and "press" not in words))
    return not {result_word(value) for value in values} <= {*RESULT_WORDS, *AMBIGUOUS_WORDS, "on", "off"}


def from_names(sample: Path, files: Sequence[Path], in_folder: bool) -> dict[str, Point]:
    """The machine from the names of folders or files. `in_folder` says that the folder is a likely guess."""
    places = [Place.of(path.name, str(path.absolute())) for path in files]
    paths = [place.path.split("/")[:-1] for place in places]
    depth = min(len(path.relative_to(sample).parts) for path in files) if sample.is_dir() else 1
    levels = [(up, {path[-up] for path in paths}) for up in range(1, min(depth + 1, *map(len, paths)) + 1)]
    for up, names in levels:
        if len(names) > 1 and may_be_machines(names):
            return _folders(paths[0], up)
    stems = [place.file for place in places]
    if (pattern := _machine_pattern(stems)) and (len(set(stems)) > 1 or date_pattern(stems[0])):
        return _guessed(_extracted("machine", "@file", pattern), "the file's name seems to hold the machine.")
    for up, names in levels:
        if all(map(is_machine, names)) and (up <= depth or date_pattern(paths[0][-1])):
            return _folders(paths[0], up)
    beginnings = {match[1] for stem in stems if (match := re.match(r"([^\W\d_]{3,})", stem))}
    if not in_folder and 1 < len(beginnings) <= 20 and may_be_machines(beginnings):
        why = "the files may be named after their machines. If all are of one, set `machine` instead."
        settings = _extracted("machine", "@file", r"^([^\W\d_]+)")
        return {key: Point(value, why, False) for key, value in settings.items()}
    if in_folder and not date_pattern(paths[0][-1]) and len(levels[0][1]) == 1:
        return _folders(paths[0], 1)
    name = one_line(Path(sample.absolute().name.removesuffix(".gz")).stem).replace("${", "$ {") or "machine"
    why = "no machine column was found, so all rows get this name. Or set columns.machine instead."
    return {"machine": Point(name, why, True)}


def from_cells(free: dict[str, list[str]]) -> dict[str, Point]:
    """The machine from inside the one column whose values all speak of one, such as "Press 3 / bracket"."""
    found = []
    for name, cells in free.items():
        values = sorted(set(kinds.with_values(cells)))
        if values and all(cells) and (pattern := _machine_pattern(values, shortest=3)):
            found.append((name, pattern))
    if len(found) != 1 or "${" in found[0][0]:
        return {}
    return _guessed(_extracted("machine", *found[0]), f"{shown(found[0][0])} seems to name the machine.")


def lot_from_names(files: Sequence[Path]) -> dict[str, Point]:
    places = [Place.of(path.name, str(path.absolute())) for path in files]
    for column in ("@file", "@folder"):
        if all(re.search(_LOT, place.value(column)) for place in places):
            why = f"the {PLACE_COLUMNS[column]} seems to hold the lot."
            return _guessed(_extracted("lot", column, _LOT), why)
    return {}


def _folders(path: list[str], up: int) -> dict[str, Point]:
    return _guessed(machine_from_folder(path, len(path) - up), "each folder seems to be a machine.")


def _machine_pattern(names: Sequence[str], shortest: int = 1) -> str | None:
    """A pattern that finds the machine in each name, if all have a word such as "press" and a number."""
    words = set()
    for name in names:
        if len(parts := (machine_in(name) or "").split(" ")) < 2 or len(parts[0]) < shortest:
            return None
        words.add(re.escape(parts[0]))
    number = "[ #_.-]*[a-z]?[0-9]{1,4}[a-z]?|[ #_.-]+[a-z]"
    pattern = f"(?i)(?<![a-z])((?:{'|'.join(sorted(words))})(?:{number}))(?![a-z0-9]|(?<=[0-9]{{4}})-[0-9])"
    return pattern if all(re.search(pattern, name) for name in names) else None


def _extracted(role: str, column: str, pattern: str) -> dict[str, Any]:
    return {f"extract.{role}": {"from": column, "pattern": pattern}, f"columns.{role}": role}


def _guessed(settings: dict[str, Any], why: str) -> dict[str, Point]:
    return {key: Point(value, why, True) for key, value in settings.items()}
