"""Which columns explain a defect: labels, readings, their limits, and defect types."""

import re
from collections.abc import Sequence

from sqc.readers import column_kinds as kinds
from sqc.readers.details.hints import names_a_defect, names_no_defect
from sqc.readers.details.limits_in_file import limit_columns
from sqc.readers.proposals.draft import Point
from sqc.readers.proposals.samples import Columns
from sqc.readers.values.names import unaccented
from sqc.settings.source import MOST_KEPT, Source

# Only known words make a label, since an unknown column of text may well name people.
_LABEL = re.compile(
    "(?:working|work)?shift|crew|mou?ld|die|tool|cavity|cav|nest|fixture|jig|pallet|spindle|head|lane|side"
    "|station|line|furnace|oven|recipe|program|programme?|material|resin|alloy|supplier|vendor|colou?r|order"
    "|workorder|job|wafer|site|bin|location|position|variant|model"
    "|schicht|werkzeug|form|kavitat|vorrichtung|spindel|linie|ofen|rezept|lieferant|farbe|auftrag"
    "|equipe|moule|outil|empreinte|cavite|ligne|recette|matiere|fournisseur"
    "|turno|molde|herramienta|cavidad|linea|receta|programa|proveedor|orden"
)
_SUFFIX = re.compile("(?<=...)s?(?:id|no|nr|number|nummer|name|code)$")
_EAST_ASIAN_LABEL = re.compile(
    unaccented(
        "班次|班别|班別|班组|勤務|シフト|^直$|模具|模号|模號|模穴|穴号|穴號|金型|キャビ|治具|材料|供应商|供應商|工单|工單"
        "|교대|근무조|주야|금형|캐비티|지그|재료"
    )
)
_NO_READING = re.compile(
    r"\b(?:id|no|nr|number|code|serial|sn|index|row|count|counter|qty|total|rate|percent|ppm|yield|cost|price"
    r"|date|year|month|week|day|timestamp|deviation)\b"
)


def details(columns: Columns, source: Source) -> dict[str, Point]:
    """What is worth keeping, besides what the source has said. None of it is meant to change a count."""
    free = {name: cells for name, cells in columns.free.items() if len(name) <= 100 and "${" not in name}
    plain = source.layout in (None, "rows", "record")
    found: dict[str, Point] = {}
    if source.layout == "reasons" and "shift" in columns.roles:
        free[columns.roles["shift"]] = columns.cells.get(columns.roles["shift"], [])
    labels = [name for name, cells in free.items() if _is_label(name, cells)]
    free = {name: cells for name, cells in free.items() if name not in labels}
    if plain and not source.defect_types and (types := _defect_types(columns, free)):
        why = "these columns seem to count each type of defect."
        found["defect_types"] = Point(types[: MOST_KEPT["defect_types"]], why, True)
        free = {name: cells for name, cells in free.items() if name not in types}
    names, tolerances = list(free), {}
    for column, bounds in limit_columns(names, ()).items():
        sides = {kind: names[place] for kind, place in bounds.columns}
        free = {name: cells for name, cells in free.items() if name not in sides.values()}
        if plain and columns.of_items and not source.tolerances and sides.keys() <= {"lower", "upper"}:
            tolerances[names[column]] = sides
    if tolerances:
        found["tolerances"] = Point(tolerances, "these readings have their limits beside them.", True)
    readings = [name for name, cells in free.items() if name not in tolerances and is_reading(name, cells)]
    room = MOST_KEPT["readings"] - len(columns.kept.readings) - len(tolerances)
    if labels and not source.labels and source.layout != "tags":
        why = "kept with each row, to show where defects come from."
        found["labels"] = Point(labels[: MOST_KEPT["labels"]], why, True)
    if readings and plain and room > 0 and not source.readings:
        found["readings"] = Point(readings[:room], "measured values, kept with each row.", True)
    return found


def is_label_name(name: str) -> bool:
    words = [word for word in kinds.words_of(name) if word not in kinds.NAMING_WORDS]
    if not words or kinds.names_a_quantity(name):
        return False
    last = words[-1]
    known = _LABEL.fullmatch(last) or _LABEL.fullmatch(_SUFFIX.sub("", last))
    return bool(known or _EAST_ASIAN_LABEL.search(last))


def _is_label(name: str, cells: Sequence[str]) -> bool:
    values = kinds.with_values(cells)
    unique = len(values) > 30 and len(set(values)) > len(values) / 2
    return bool(values) and is_label_name(name) and not (unique or kinds.are_fractional(values))


def is_reading(name: str, cells: Sequence[str]) -> bool:
    if not kinds.are_numbers(cells) or "%" in name:
        return False
    if _NO_READING.search(" ".join(kinds.words_of(name))):
        return False
    return kinds.names_a_quantity(name) or kinds.are_fractional(cells)


def _counts(cells: Sequence[str]) -> list[int] | None:
    """A column's counts, if nearly all its cells are counts, ticks or blanks."""
    found = [1 if cell in ("x", "X") else kinds.whole(cell) if cell.strip("- ") else 0 for cell in cells]
    return [count or 0 for count in found] if found.count(None) <= len(found) / 20 else None


def _defects(columns: Columns) -> list[int | None]:
    """Each row's defects, where the cells tell. An item has any number."""
    own = {
        role: [kinds.whole(cell) for cell in columns.cells.get(name, ())]
        for role, name in columns.roles.items()
        if role in ("inspected", "defects", "good")
    }
    if "defects" in own:
        return own["defects"]
    pairs = zip(own.get("inspected", ()), own.get("good", ()), strict=False)
    return [None if size is None or good is None else size - good for size, good in pairs]


def _defect_types(columns: Columns, free: dict[str, list[str]]) -> list[str]:
    """The columns of counts that are named like defects, or that with those add up to a lot's defects."""
    counts = {
        name: own
        for name, cells in free.items()
        if not (names_no_defect(name) or kinds.names_a_quantity(name) or kinds.is_counter(cells))
        and (own := _counts(cells)) is not None
    }
    named = [name for name in counts if names_a_defect(name)]
    if columns.of_items:
        ticks = [name for name in named if max(counts[name], default=0) <= 1]
        rare = [name for name in ticks if sum(counts[name]) < len(counts[name]) / 2]
        return rare if len(rare) > 1 else []
    defects = _defects(columns)
    order = list(counts)
    between = order[order.index(named[0]) : order.index(named[-1]) + 1] if named else []

    def left_over(types: list[str]) -> list[int]:
        rows = zip(defects, *(counts[name] for name in types), strict=False)
        return [total - sum(own) for total, *own in rows if total is not None and (total or any(own))]

    for types in (order, between):
        if len(types) > 1 and (rest := left_over(types)) and rest.count(0) >= 0.8 * len(rest):
            return types
    for types in (between, named):
        if types and (rest := left_over(types)) and sum(n < 0 for n in rest) <= len(rest) / 10:
            return types
    return []
