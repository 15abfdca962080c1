"""What kind of thing a column holds, by the words of its name and by its values."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise, repeat

from sqc.readers.values.names import unaccented

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
_WHOLE = re.compile(r"\d{1,18}(?:[.,]0+)?")
_NO_VALUE = re.compile(r"(?i)|-+|\?+|#?n/?a|null|none|nan")
_UNIT = re.compile(
    r"(?i)[(\[]\s*(?:m?bar|[kmh]?pa|psi|k?n|nm|kgf?|[mµμuc]m|m?s|m?v|°\s?[cf]|t|tons?|%)\s*[)\]]"
)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


NAMING_WORDS = _set("id no nr num number nummer numero name nom nombre code codigo type typ de du del")
_QUANTITY = re.compile(
    r"pressure|pression|presion|druck|temp(?!late)|speed|velocity|vitesse|velocidad|geschwindigkeit|drehzahl"
    r"|torque|drehmoment|force|kraft|fuerza|weight|gewicht|poids|\bpeso|thick|dicke|epaisseur|espesor|diamet"
    r"|durchmesser|length|\blange\b|longueur|longitud|width|breite|height|hohe|depth|tiefe|volt|spannung"
    r"|current|angle|winkel|flow|humid|cushion|strength|hardness|stroke|offset|cycle ?time|zykluszeit"
    r"|duration|\b(?:rpm|mm|bar|mpa|psi)\b|[压壓圧]|温度|溫度|速度|重量|厚|寸法|尺寸|[电電][流压]|トルク"
)
_KOREAN_QUANTITY = re.compile(unaccented("압력|온도|속도|중량|무게|두께|치수|전압|전류|토크"))
_PERSON = (
    "operator|operater|oper|opr|inspector|employee|emp|worker|technician|tech|staff|personnel|person|user"
    "|supervisor|foreman|leader|setter|assembler|auditor|engineer|badge|login|signature|initials|surname"
    "|e?mail|(?:first|last|full|family)name"
    "|bediener|werker|prufer|pruefer|mitarbeiter|personal|benutzer|einrichter|schichtfuhrer|schichtleiter"
    "|ausweis|vorname|nachname|unterschrift|operateur|operatrice|controleur|employe|utilisateur|matricule"
    "|regleur|prenom|responsable|operador|operario|empleado|usuario|trabajador|tecnico|legajo|apellido|firma"
)
_PERSON_WORD = re.compile(rf"(?:{_PERSON})(?:in|s)?(?:id|no|nr|num|number|nummer|name|nam|code|kurzel)?")
_COMPOUND_PERSON = re.compile(
    r"(?:operator|inspector|employee|bediener|mitarbeiter|leader)(?:id|name|nr|no)?$"
)
_EAST_ASIAN_PERSON = re.compile(
    unaccented(
        "[员員]|作[業业]者|操作[者人工]|検査者|測定者|担当|責任者|负责人|負責人|检验人|檢驗人|[姓氏]名|工[号號]"
        "|班[长長]|オペレータ|작업자|검사[자원]|측정자|담당|사[번원]|성명|[조반]장"
    )
)
_TITLES = _set("operator employee inspector operateur operador chef jefe")  # as in "chef d'équipe"


def words_of(name: str) -> list[str]:
    """The words and numbers of a column's name.

    >>> words_of("upper_moldTemp1"), words_of("Prüfer-ID")
    (['upper', 'mold', 'temp', '1'], ['prufer', 'id'])
    """
    text = unaccented(unicodedata.normalize("NFKC", name[:200]))
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[a-z]+|\d+|[^\W\d_a-z]+", text.casefold())


def names_a_quantity(name: str) -> bool:
    """Whether a name speaks of something measured, or gives its unit.

    >>> [names_a_quantity(name) for name in ("cast_pressure", "Press (bar)", "Press")]
    [True, True, False]
    """
    text = " ".join(words_of(name))
    return bool(has_unit(name) or _QUANTITY.search(text) or _KOREAN_QUANTITY.search(text))


def has_unit(name: str) -> bool:
    return _UNIT.search(name[:200]) is not None


def is_personal(name: str) -> bool:
    """Whether a column's name says that it identifies a person.

    >>> [is_personal(name) for name in ("Badge No.", "checked by", "作業者", "user_flash_crc")]
    [True, True, True, False]
    """
    words = [word for word in words_of(name) if word not in NAMING_WORDS and not word.isdecimal()]
    if not words:
        return False
    if any(map(_EAST_ASIAN_PERSON.search, words)):
        return True
    if len(words) > 1 and (words[-1] in ("by", "von", "durch", "par", "por") or words[0] in _TITLES):
        return not names_a_quantity(name)
    last = words[-1]
    return bool(
        _PERSON_WORD.fullmatch(last)
        or _COMPOUND_PERSON.search(last)
        or _PERSON_WORD.fullmatch("".join(words_of(name)))
    )


def with_values(cells: Iterable[str]) -> list[str]:
    """The cells that are neither blank nor a word for none."""
    return [text for cell in cells if not _NO_VALUE.fullmatch(text := cell[:100].strip())]


def are_numbers(cells: Iterable[str]) -> bool:
    """Whether the values are numbers, but for a stray one in twenty."""
    values = with_values(cells)
    return sum(_NUMBER.fullmatch(value) is not None for value in values) > 0.95 * len(values)


def whole(cell: str) -> int | None:
    text = cell.strip()
    return int(re.split("[.,]", text)[0]) if _WHOLE.fullmatch(text) else None


def are_fractional(cells: Iterable[str]) -> bool:
    """Whether the values are numbers, and not all of them whole."""
    values = with_values(cells)
    return are_numbers(values) and any(whole(v.lstrip("-")) is None for v in values if _NUMBER.fullmatch(v))


def is_counter(cells: Sequence[str], machines: Sequence[str] = ()) -> bool:
    """Whether the values mostly go up, or down, by one fixed step: as a whole, or on each machine.

    >>> is_counter("7 8 9 10 11 1 2 3 4".split()), is_counter("50 50 51 50 49 50 50".split())
    (True, False)
    """
    series: dict[str, list[int]] = defaultdict(list)
    for cell, machine in zip(cells, machines or repeat(""), strict=False):
        if (number := whole(cell)) is not None:
            series[machine].append(number)
    steps = Counter(b - a for numbers in series.values() for a, b in pairwise(numbers))
    step, times = next(iter(steps.most_common(1)), (0, 0))
    if step and times >= max(4 if abs(step) == 1 else 12, 0.7 * steps.total()):
        return True
    return bool(machines) and is_counter(cells)
