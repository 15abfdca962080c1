"""Whether each item is good or defective. A value that is neither is never counted."""

from typing import Any

import numpy as np
import pyarrow as pa

from sqc.model import Bools, Ints
from sqc.readers import arrays
from sqc.readers.faults import BadFile, RowFaults, listing, shown, toml
from sqc.readers.vocabulary import AMBIGUOUS_PAIRS, AMBIGUOUS_WORDS, RESULT_WORDS, WORD_PAIRS, result_word
from sqc.settings.source import Source

_ROWS_BEFORE_REFUSING = 10_000  # a file with only ambiguous results so far is refused without reading on


def _opposites(words: set[str]) -> set[str]:
    pairs = WORD_PAIRS + AMBIGUOUS_PAIRS
    return ({b for a, b in pairs if a in words} | {a for a, b in pairs if b in words}) - words


def meanings(source: Source) -> dict[str, int]:
    """Each word that is a result: 1 for defective, 0 for good."""
    if not source.defective_values and not source.good_values:
        return RESULT_WORDS
    bad = {result_word(value) for value in source.defective_values or ()}
    good = {result_word(value) for value in source.good_values or ()}
    found = dict.fromkeys(good or _opposites(bad), 0) | dict.fromkeys(bad or _opposites(good), 1)
    found.pop("", None)
    return found


class ResultReader:
    """Reads the result column of one file."""

    def __init__(self, source: Source, state: dict[str, Any]) -> None:
        self._meanings = meanings(source)
        self.numeric = any(map(str.isdecimal, self._meanings))  # a sum may pass for a result
        self._declared = source.defective_values or source.good_values or ()
        self._missing = "good_values" if source.defective_values else "defective_values"
        self._one_list = self._declared and not (source.defective_values and source.good_values)
        self._seen: dict[str, int] = dict(state.get("seen", {}))  # the first line of each result word
        self._rows = 0
        self._unnoted: list[tuple[Ints, list[str], Ints]] = []  # of each result column of a chunk

    def state(self) -> dict[str, Any]:
        return {"seen": self._seen}

    def read(self, array: pa.Array, line: Ints, faults: RowFaults) -> Ints:
        """1 for defective, 0 for good, and -1 for a fault."""
        codes, values = arrays.distinct(array)
        words = [result_word(value[:1000]) for value in values]
        defects: Ints = np.array([self._meanings.get(word, -1) for word in words], np.int64)[codes]
        faults.add(defects < 0, lambda row: self._why(values[codes[row]], words[codes[row]]))
        self._unnoted.append((codes, words, line))
        return defects

    def note(self, counted: Bools) -> None:
        """Take note of the values just read, in the rows that are data and not excluded."""
        while self._unnoted:
            codes, words, line = self._unnoted.pop(0)
            for code, word in enumerate(words):
                if word not in self._seen and (word in self._meanings or word in AMBIGUOUS_WORDS):
                    rows = np.flatnonzero((codes == code) & counted)
                    if len(rows):
                        self._seen[word] = int(line[rows[0]])
        self._rows += len(counted)
        if self._rows > _ROWS_BEFORE_REFUSING:
            self.finish()

    def check_settings(self, line: int | None) -> None:
        if self._one_list and len(set(self._meanings.values())) < 2:
            why = f"the opposite of the result {listing(self._declared)} is not known."
            raise BadFile(line, f"{why} Set `{self._missing}` too.", self._missing)

    def finish(self) -> None:
        """Refuse a file whose results could be read in two ways."""
        seen = self._seen
        if seen and not self._declared and not any(word in self._meanings for word in seen):
            likely = next((bad for good, bad in AMBIGUOUS_PAIRS if good in seen or bad in seen), "1")
            why = f"the results are {listing(sorted(seen))}, which could mean good or defective."
            fix = f"Say which with `defective_values`, such as defective_values = {toml([likely])}."
            raise BadFile(min(seen.values()), f"{why} {fix}", "defective_values", [likely])
        given = [result_word(value) for value in self._declared]
        if self._one_list and "1" in given and {"0", "-1"} <= seen.keys() - given:
            why = f'both "0" and "-1" appear as the opposite of "1". Say which is with `{self._missing}`.'
            raise BadFile(max(seen["0"], seen["-1"]), why, self._missing)

    @staticmethod
    def _why(value: str, word: str) -> str:
        if not word:
            return "the result is blank, so the item counts as neither good nor defective. Fill it in."
        return (
            f"the result {shown(value)} is neither good nor defective. "
            "Correct it, or list it in `defective_values`, `good_values` or `exclude`."
        )
