"""The lines of a Q-DAS file as parts, characteristics and values, in either notation.

A line is a field, such as `K2110/3 7.98` for the lower limit of characteristic 3, or holds values: byte 0x0F
parts the characteristics, and byte 0x14 the fields of one value.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from sqc.readers import limits
from sqc.readers.faults import BadFile, shown
from sqc.readers.formats.qdas.pairs import SEAM_LINE
from sqc.readers.streams import Text

CUT_OFF = "Copy the file again, once it is complete."
NEXT_CHARACTERISTIC, NEXT_FIELD = "\x0f", "\x14"

# The keys of a value's fields.
MEASURED, ATTRIBUTE, TIME, EVENTS, BATCH, NEST, OPERATOR, MACHINE, GAUGE = 1, 2, 4, 5, 6, 7, 8, 10, 12
SERIAL, SIZE, ERRORS, ORDER = 14, 20, 21, 53
_AFTER_VALUE = (ATTRIBUTE, TIME, EVENTS, BATCH, NEST, OPERATOR, MACHINE, 11, GAUGE)
_MEASURED_LAYOUT, _COUNTED_LAYOUT = (MEASURED, *_AFTER_VALUE), (SIZE, ERRORS, 0, *_AFTER_VALUE)
_ABOUT_ITEM = frozenset((TIME, BATCH, NEST, OPERATOR, MACHINE, GAUGE, SERIAL, ORDER))
_OF_VALUE = {MEASURED: "measured", ATTRIBUTE: "attribute", SIZE: "size", ERRORS: "errors"}
_CARRIED_OVER = _ABOUT_ITEM - {SERIAL, ORDER}  # in a line of values, a blank repeats the value before

# The keys that describe a part, a characteristic, or a machine of the catalogue.
TOTAL, PART_NUMBER, PART_NAME, PART_MACHINE_NUMBER, PART_MACHINE = 100, 1001, 1002, 1081, 1082
NUMBER, NAME, KIND, GROUP, NOMINAL = 2001, 2002, 2004, 2008, 2101
LOWER, UPPER, LOWER_ALLOWANCE, UPPER_ALLOWANCE, LOWER_KIND, UPPER_KIND = 2110, 2111, 2112, 2113, 2120, 2121
MACHINE_NUMBER, MACHINE_NAME = 4062, 4063
_OF_PART = (PART_NUMBER, PART_NAME, PART_MACHINE_NUMBER, PART_MACHINE)
_OF_CHARACTERISTIC = (NUMBER, NAME, KIND, GROUP, NOMINAL, *range(LOWER, UPPER_ALLOWANCE + 1), 2120, 2121)
COUNTED, ERROR_TYPE, ERROR_LOG = "1", "5", "6"  # kinds of characteristic

_FIELD = re.compile(r"K(\d{4,5})(?:/(\d{1,9}))?(?:/(\d{1,9}))?((?:/\d{1,9}){0,6})(?:[ \t](.*))?", re.ASCII)
_BEGINS_A_VALUE = re.compile(r" *[-+]?[.,]?\d")
_PADDING = " \t\0\x1a\ufeff"


@dataclass(slots=True)
class Value:
    line: int
    characteristic: int
    about: dict[int, str]  # the fields that tell of the item; values share one dict where they can
    whole_line: bool = False  # it stands in a line of values, and so beside the others of its item
    measured: str = ""
    attribute: str = ""
    size: str = ""
    errors: str = ""


@dataclass
class Characteristic:
    part: int
    line: int
    fields: dict[int, str] = field(default_factory=dict)
    values: list[Value] = field(default_factory=list)


@dataclass
class Contents:
    parts: dict[int, dict[int, str]] = field(default_factory=dict)  # part 0 holds what all have in common
    characteristics: dict[int, Characteristic] = field(default_factory=dict)
    common: dict[int, str] = field(default_factory=dict)  # of all characteristics
    machines: dict[str, dict[int, str]] = field(default_factory=dict)
    values: list[Value] = field(default_factory=list)  # in the file's order

    def of(self, characteristic: Characteristic, key: int) -> str:
        return characteristic.fields.get(key) or self.common.get(key, "")

    def of_part(self, part: int, key: int) -> str:
        return self.parts.get(part, {}).get(key) or self.parts.get(0, {}).get(key, "")


def parse(text: Text) -> Contents:
    parser, lines = _Parser(), _lines(text)
    seam = 0
    for number, line in lines:
        if line == SEAM_LINE and not seam:
            if parser.contents.values:
                raise BadFile(None, "its .dfd holds values itself. Rename that file to .dfq.")
            seam = number  # lines are counted within the .dfx
            continue
        try:
            parser.take(number - seam, line)
        except BadFile as fault:
            if not seam and any(later == SEAM_LINE for _, later in lines):
                raise BadFile(None, f"line {fault.line} of its .dfd: {fault.why}") from None
            raise
    parser.finish(_ends_a_line(text))
    return parser.contents


def _lines(text: Text) -> Iterator[tuple[int, str]]:
    size = 0
    for block in text.blocks():
        size += len(block.data)
        if size > limits.QDAS_BYTES or block.first + block.lines > limits.QDAS_LINES:
            most = f"{limits.QDAS_BYTES // limits.MIB} MB or {limits.QDAS_LINES:,} lines"
            raise BadFile(None, f"a Q-DAS file may hold {most}. Split the file.")
        for number, line in enumerate(block.data.decode().split("\n"), block.first):
            if line and (line := line.strip(_PADDING)):
                yield number, line


def _ends_a_line(text: Text) -> bool:
    last = b""
    for piece in text.pieces():
        last = piece.rstrip(b" \t\0\x1a") or last
    return last.endswith((b"\r", b"\n"))


class _Parser:
    def __init__(self) -> None:
        self.contents = Contents()
        self._part, self._total, self._work = 1, 0, 0
        self._recent: dict[int, Value] = {}  # the values that a field for all characteristics belongs to
        self._recent_ended = False
        self._last: tuple[int, str] = 0, ""
        self._earlier: dict[int | None, str] = {}  # how the line before was written, by key or as values
        self._closing_key = ""  # of the field that came last before the last line of values
        self._model = ""  # how the last line is expected to end

    def take(self, line: int, text: str) -> None:
        key = None
        if text[0] != "K":
            if self.contents.values and self._last[1].startswith("K00"):
                self._closing_key = self._last[1].partition(" ")[0]
            else:
                self._closing_key = ""
            self._values(line, text)
        elif match := _FIELD.fullmatch(text):
            key, content = int(match[1]), match[5] or ""
            if match[4].strip("/0"):
                raise BadFile(line, "these are the trials of a gauge study. Import only production data.")
            if match[2] is not None:
                self._field(line, key, int(match[2]), int(match[3] or 0), content.strip())
            elif 1000 <= key < 2000:
                self._field(line, key, self._part, 0, content.strip())
            else:
                for index, piece in enumerate(self._split(line, content), 1):
                    if piece.strip() or NEXT_CHARACTERISTIC not in content:
                        self._field(line, key, index, 0, piece.strip())
        else:
            raise self._unknown(line, text)
        self._last = line, text
        if key is None or key < TOTAL:
            self._model, self._earlier[key] = self._earlier.get(key, ""), text

    def _unknown(self, line: int, text: str) -> BadFile:
        why = (
            f"{shown(text)} is neither a Q-DAS field nor a line of values, so the file is damaged or cut off."
        )
        return BadFile(line, f"{why} {CUT_OFF}")

    def _split(self, line: int, text: str) -> list[str]:
        self._spend(line, text.count(NEXT_CHARACTERISTIC))
        return text.split(NEXT_CHARACTERISTIC)

    def _spend(self, line: int, fields: int) -> None:
        """One short line can set a field of every characteristic, so lines alone do not bound the work."""
        self._work += fields
        if self._work > 5 * limits.OWN_VALUES or len(self.contents.values) > limits.OWN_VALUES:
            raise BadFile(line, f"a Q-DAS file may hold {limits.OWN_VALUES:,} values. Split the file.")

    def _field(self, line: int, key: int, index: int, nth: int, content: str) -> None:
        contents, content = self.contents, content[: limits.TEXT + 1]
        if key in _OF_VALUE or key in _ABOUT_ITEM:
            self._value_field(line, key, index, nth, content)
        elif key == TOTAL:
            self._total = int(content) if content.isdecimal() else 0
        elif 1000 <= key < 2000:
            self._part = index or self._part
            if key in _OF_PART:
                contents.parts.setdefault(index, {})[key] = content
        elif 2000 <= key < 3000:
            if index and index not in contents.characteristics:
                contents.characteristics[index] = Characteristic(self._part, line)
            if key in _OF_CHARACTERISTIC:
                self._describe(
                    line, contents.characteristics[index].fields if index else contents.common, key, content
                )
        elif key in (MACHINE_NUMBER, MACHINE_NAME):
            contents.machines.setdefault(str(index), {})[key] = content
        described = max(len(contents.characteristics), len(contents.parts), len(contents.machines))
        if described > limits.QDAS_CHARACTERISTICS:
            why = (
                f"it describes more than {limits.QDAS_CHARACTERISTICS:,} characteristics, parts or machines."
            )
            raise BadFile(line, f"{why} Split the file.")

    def _describe(self, line: int, fields: dict[int, str], key: int, content: str) -> None:
        if self.contents.values and fields.get(key, content) != content:
            why = f"K{key} changes after values were written, so it is unclear which it holds for."
            raise BadFile(line, f"{why} Begin a new file when the description changes.")
        fields[key] = content

    def _characteristic(self, line: int, index: int) -> Characteristic:
        known = self.contents.characteristics
        if index in known:
            return known[index]
        if not known:
            why = "it holds Q-DAS values, but nothing describes them."
            raise BadFile(None, f"{why} Put its .dfd in the same folder, or join the two into a .dfq.")
        why = f"there is a value of characteristic {index}, which is not described."
        raise BadFile(line, f"{why} Check that the description is whole, and belongs to these values.")

    def _add(self, characteristic: Characteristic, value: Value) -> Value:
        if self._recent_ended or value.characteristic in self._recent:
            self._recent, self._recent_ended = {}, False
        self._recent[value.characteristic] = value
        characteristic.values.append(value)
        self.contents.values.append(value)
        return value

    def _value_field(self, line: int, key: int, index: int, nth: int, content: str) -> None:
        if index:
            values = [self._value_for(line, key, index, nth)]
        elif key in (MEASURED, SIZE, ERRORS):
            values = [self._value_for(line, key, one, nth) for one in self.contents.characteristics]
        elif nth:
            self._spend(line, len(self.contents.characteristics))
            values = [
                c.values[nth - 1] for c in self.contents.characteristics.values() if len(c.values) >= nth
            ]
        else:
            values, self._recent_ended = list(self._recent.values()), True
        self._spend(line, len(values))
        before = after = None
        for value in values:
            if value is None:
                continue
            if key in _OF_VALUE:
                setattr(value, _OF_VALUE[key], content)
            else:
                if value.about != before:
                    before, after = value.about, value.about | {key: content}
                value.about = after or {}

    def _value_for(self, line: int, key: int, index: int, nth: int) -> Value | None:
        """The value that a field belongs to. A measurement or a sample size begins a new one."""
        characteristic = self._characteristic(line, index)
        values = characteristic.values
        if nth > len(values) + 1:
            why = f"this is value {nth} of characteristic {index}, which has only {len(values)} so far."
            raise BadFile(line, f"{why} Write the values in their order.")
        if 0 < nth <= len(values):
            return values[nth - 1]
        last = values[-1] if values else None
        if key in (SIZE, ERRORS):
            begins = last is None or bool(getattr(last, _OF_VALUE[key]))
        else:
            begins = key == MEASURED
        return self._add(characteristic, Value(line, index, {})) if begins or nth else last

    def _values(self, line: int, text: str) -> None:
        if NEXT_CHARACTERISTIC not in text and NEXT_FIELD not in text and not _BEGINS_A_VALUE.match(text):
            raise self._unknown(line, text)
        self._spend(line, 1)
        self._recent_ended = True
        shared: dict[int, str] = {}
        for index, portion in enumerate(self._split(line, text), 1):
            if not portion.strip(" \x14"):
                continue
            characteristic = self._characteristic(line, index)
            cells = portion.split(NEXT_FIELD, len(_COUNTED_LAYOUT))
            kind = self.contents.of(characteristic, KIND)
            # Some stations call a mere number an error type, and write no count of errors for it.
            counted = kind == COUNTED or (kind in (ERROR_TYPE, ERROR_LOG) and any(cells[1:2]))
            value = Value(line, index, characteristic.values[-1].about if characteristic.values else {}, True)
            about = {key: cell for key, cell in value.about.items() if key in _CARRIED_OVER}
            for key, cell in zip(_COUNTED_LAYOUT if counted else _MEASURED_LAYOUT, cells, strict=False):
                if not (cell := cell.strip()[: limits.TEXT + 1]):
                    continue
                if key in _OF_VALUE:
                    setattr(value, _OF_VALUE[key], cell)
                elif key in _ABOUT_ITEM:
                    about[key] = cell
            if about != value.about:
                value.about = shared = shared if about == shared else about
            self._add(characteristic, value)

    def finish(self, ended: bool) -> None:
        contents, (line, text) = self.contents, self._last
        if not contents.values:
            why = "it holds no values. If it is a .dfd, put its .dfx in the same folder."
            raise BadFile(None, f"{why} If not, it is cut off. {CUT_OFF}")
        if (described := len(contents.characteristics)) < self._total:
            why = f"K0100 announces {self._total:,} characteristics, and only {described:,} are described."
            raise BadFile(None, f"{why} The description is cut off. {CUT_OFF}")
        if not ended and not self._looks_whole(text):
            raise BadFile(line, f"the last line has no line end, and seems cut off. {CUT_OFF}")

    def _looks_whole(self, text: str) -> bool:
        """Whether a line is written out as fully as the last of its kind, or is not read anyway."""
        model = self._model
        if self._closing_key and text.partition(" ")[0] != self._closing_key:
            return False
        if field := _FIELD.fullmatch(text):
            key = int(field[1])
            if not field[5] or not (key in _OF_VALUE or key in _ABOUT_ITEM):
                return bool(field[5])
            if not model:
                return key not in (MEASURED, SIZE, ERRORS)
            text, model = field[5], model.partition(" ")[2]
        elif not model:
            if text.count(NEXT_CHARACTERISTIC) + 1 < max(len(self.contents.characteristics), 2):
                return False
            model = text.split(NEXT_CHARACTERISTIC)[-2]
        if text.count(NEXT_CHARACTERISTIC) < model.count(NEXT_CHARACTERISTIC):
            return False
        own, usual = (one.rpartition(NEXT_CHARACTERISTIC)[2].split(NEXT_FIELD) for one in (text, model))
        return len(own) >= len(usual) and _ending(own[-1]) >= _ending(usual[-1])


def _ending(cell: str) -> int:
    """How many characters follow a decimal point, or make up a cell that has none."""
    return len(cell.replace(",", ".").split(".", 1)[-1]) + 100 * ("." in cell or "," in cell)
