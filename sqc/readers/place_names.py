"""What the name of a sheet, folder or file seems to say: a machine, a period, or a day."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from sqc.readers.times.parsing import is_month, looks_like_date
from sqc.readers.values.names import unaccented, word
from sqc.readers.vocabulary import COLUMN_NAMES, heading


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_MACHINE_WORDS = frozenset().union(*COLUMN_NAMES["machine"]) | _set(
    "m l st stn cnc imm vmc hmc lathe mill oven furnace robot cam camera aoi ict fct eol cmm smt rig bench "
    "extruder welder printer moulder molder loom filler spindle pruefstand prufstand"
)
# Not lot, part, week or shift: only a machine's word before a number or letter, or 号機 and the like after.
_WORD_AND_NUMBER = re.compile(r"([^\W\d_]+)[\s#_.-]*([a-z]?\d{1,4}[a-z]?|(?<=[\s#_.-])[a-z])(?![^\W_])")
_NUMBER_AND_WORD = re.compile(
    r"(\d+|[a-z]) ?(?:[号號][机機线線]|호기|ライン|라인|[线線])|(?:[机機]台?|ライン|라인) ?(\d+)"
)
_NO_MACHINE = _set("shift schicht turno crew team lot batch charge order job part artikel")
_PERIOD_WORDS = _set(
    "w wk week cw kw woche semaine semana q h quarter fy year jahr month monat day days tag "
    "matin soir nuit manana tarde noche run "
    "early late night nights morning afternoon evening fruh spat nacht am pm t today yesterday "
    "mon tue wed thu fri sat sun monday tuesday wednesday thursday friday saturday sunday "
    "sheet tabelle feuil feuille hoja page data export exports copy backup archive old new "
    "年 月 日 周 週 第 月份 工作表 シート 년 월 일 주 주차 시트"
)
_DATES = (
    "([0-9]{4}-[0-9]{1,2}-[0-9]{1,2})",
    "([0-9]{4}[._][0-9]{1,2}[._][0-9]{1,2})",
    "([0-9]{1,2}[-.][0-9]{1,2}[-.][0-9]{4})",
    "([0-9]{4}[年년] ?[0-9]{1,2}[月월] ?[0-9]{1,2}[日일])",
    "(20[0-9]{2}[01][0-9][0-3][0-9])",
)


@lru_cache(maxsize=20_000)
def machine_in(name: str) -> str | None:
    """The number or letter of the machine that a name plainly speaks of, after its word if it has one.

    >>> [machine_in(name) for name in ("Press 01 Nov", "line_b", "2号機", "Week 46", "Press shop")]
    ['press 1', 'line b', '2', None, None]
    """
    text = word(name)
    for match in _WORD_AND_NUMBER.finditer(text):
        is_lot = match[1] == "l" and len(match[2]) > 3  # L2 is a line, and L1002 a lot
        if heading(match[1]) in _MACHINE_WORDS and not is_lot:
            return f"{match[1]} {match[2].lstrip('0')}"
    found = _NUMBER_AND_WORD.search(text)
    return found and (found[1] or found[2])


def is_machine(name: str) -> bool:
    """Whether the name says little else than a machine's, as "Press 1" and "line_b_logs" do."""
    return machine_in(name) is not None and len(re.findall(r"[^\W_]+", name)) <= 3


def are_machines(names: Iterable[str]) -> bool:
    """Whether the names plainly speak of more than one machine."""
    return len({machine for name in names if (machine := machine_in(name))}) > 1


def _subject(name: str) -> tuple[str, ...]:
    """The words of a name that tell no date, shift or copy, with its numbers if it has any such word."""
    text = word(name)
    for pattern in _DATES:
        text = re.sub(pattern, " ", text)
    words = re.findall(r"[^\W\d_]+", re.sub(r"^(?:1st|2nd|3rd)$", "shift", text))
    if _NO_MACHINE.intersection(words) or re.search("[班勤直조]|schicht|shift", text):
        return ()
    if re.fullmatch(r"(?!19|20)\d{3,4}", text):  # too high for a day or a week, and no year
        return (text,)
    own = [w for w in words if not ({w, unaccented(w)} & _PERIOD_WORDS or is_month(unaccented(w)))]
    return tuple(own + re.findall(r"\d+", text) if own and own == words else own)


def may_be_machines(names: Iterable[str]) -> bool:
    """Whether the names differ in more than a date, a shift or the like.

    >>> may_be_machines(["Arburg", "Engel"]), may_be_machines(["Rejects Oct 26", "Rejects Nov 26"])
    (True, False)
    """
    return len({subject for name in names if (subject := _subject(name))}) > 1


def date_pattern(name: str) -> str | None:
    """A pattern for `extract` that finds the day in a name, if it has one.

    >>> date_pattern("press1_20261116"), date_pattern("press1")
    ('(20[0-9]{2}[01][0-9][0-3][0-9])', None)
    """
    found = next((pattern for pattern in _DATES if re.search(pattern, name)), None)
    return found or ("(.+)" if looks_like_date(name) else None)


def machine_folders(own: list[str], other: list[str]) -> tuple[int, str] | None:
    """The level at which two folders' paths name different machines, and the other's name there."""
    for level, names in enumerate(zip(own, other, strict=False)):
        if are_machines(names):
            return level, names[1]
        if may_be_machines(names):  # the paths part here, so the folders below have nothing in common
            break
    return None


def machine_from_folder(folders: list[str], level: int) -> dict[str, Any]:
    """The settings that take the machine from the folder at one level of a file's path."""
    if not (below := len(folders) - 1 - level):
        return {"columns.machine": "@folder"}
    extract = {"from": "@path", "pattern": f"([^/]+)(?:/[^/]+){{{below + 1}}}$"}
    return {"columns.machine": "machine", "extract.machine": extract}
