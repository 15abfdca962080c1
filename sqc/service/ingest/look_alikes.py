"""Reading many small files. Those of one item that look alike are read together, as one table.

A reader's cost is mostly for the file, not for its rows. But a row can read differently among others, as
when another row's date shows that the day comes first. So one file of each look is read by itself, and a
joint reading counts only if it came to the same conclusions and found nothing to remark on.
"""

import re
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from sqc import readers
from sqc.model import Batch
from sqc.readers import places
from sqc.service.app import App
from sqc.service.ingest.arrival import Arrival, Copy

_MOST_ROWS = 20
_MOST_LOOKS = 1000
# Dates, serials and readings. A lone digit may be a result, and so is part of the look.
_VARYING = re.compile(rb"\b(?=[A-Za-z]*\d)[A-Za-z\d]{2,}|(?<=\.)\d|\d(?=\.)")

File = tuple[Arrival, Copy]
# The source, what rows take from the place, the header, and the masked row.
_Look = tuple[str, tuple[str, ...], bytes, bytes]


class Clean(NamedTuple):
    """A file whose rows are all sound, with times of day or none, and nothing to warn of."""

    batch: Batch
    rows: slice  # the file's own
    lines: list[int]
    bookmark: dict[str, Any] | None
    names_machines: bool


class _Combined(Exception):
    """The rows of this layout may belong with those of other files."""


class SmallFileReader:
    def __init__(self, app: App) -> None:
        self._app = app
        self._conclusions: dict[_Look, str] = {}

    def read(self, files: Sequence[File], is_late: Callable[[], bool]) -> list[Clean]:
        """The first files, up to one that is not clean or until it is late."""
        found: dict[int, Clean] = {}
        groups: dict[tuple[str, tuple[str, ...], bytes, str], list[int]] = defaultdict(list)
        if len(self._conclusions) > _MOST_LOOKS:
            self._conclusions.clear()
        for place, file in enumerate(files):
            if (look := _look(*file)) in self._conclusions:
                assert look is not None
                groups[*look[:3], self._conclusions[look]].append(place)
            elif (place and is_late()) or (clean := self._alone(file, look)) is None:
                break
            else:
                found[place] = clean
        reached = len(found) + sum(map(len, groups.values()))
        for (*_, header, conclusions), group in groups.items():
            together = self._together([files[place] for place in group], header, conclusions)
            found.update(zip(group, together, strict=False))
        first: list[Clean] = []
        for place, file in enumerate(files[:reached]):
            if (clean := found.get(place) or (None if is_late() else self._alone(file, None))) is None:
                break
            first.append(clean)
        return first

    def _alone(self, file: File, look: _Look | None) -> Clean | None:
        batch, reading = self._read(file, file[1].path)
        if batch is None or len(batch) > _MOST_ROWS:
            return None
        lines = batch.line.tolist()
        if look and lines == [2] and (conclusions := _conclusions(batch, reading)):
            self._conclusions[look] = conclusions
        return Clean(batch, slice(0, len(batch)), lines, reading.bookmark, _names_machines(reading))

    def _together(self, files: list[File], header: bytes, conclusions: str) -> list[Clean]:
        """All of the files or none. They get no bookmark, so one that grows is read from its start."""
        with suppress(OSError), tempfile.TemporaryDirectory(prefix="sqc-") as folder:
            path = Path(folder) / "file"
            path.write_bytes(header + b"".join(copy.start.removeprefix(header) for _, copy in files))
            batch, reading = self._read(files[0], path)
            is_whole = batch is not None and np.array_equal(batch.line, np.arange(len(files)) + 2)
            if batch and is_whole and _conclusions(batch, reading) == conclusions:
                return [Clean(batch, slice(n, n + 1), [2], None, True) for n in range(len(files))]
        return []

    def _read(self, file: File, path: Path) -> tuple[Batch | None, readers.Reading]:
        def refuse_to_merge(*_: object) -> NoReturn:
            raise _Combined

        (arrival, copy), app = file, self._app
        reading = readers.read(
            path,
            copy.name,
            arrival.source,
            zone=app.settings.zone_of(arrival.source),
            now=app.now(),
            fallback_machine=arrival.fallback_machine,
            origin=copy.origin,
        )
        reading.merge = refuse_to_merge
        try:
            (batch,) = reading
        except Exception:  # the file's import will say what is wrong
            return None, reading
        has_flaws = batch.excluded or batch.problems or batch.omitted or reading.warnings or reading.fates
        is_usual = batch.date_only is None and reading.repeated_hour is None and batch.slot is None
        return batch if len(batch) and is_usual and not has_flaws else None, reading


def _look(arrival: Arrival, copy: Copy) -> _Look | None:
    """None unless the file is two whole lines of text."""
    header, _, row = copy.start.partition(b"\n")
    if copy.size > len(copy.start) or row.count(b"\n") != 1 or not row.endswith(b"\n") or b"\0" in copy.start:
        return None
    of_place = places.values_at(arrival.source, copy.place)
    return arrival.source.name, of_place, header + b"\n", _VARYING.sub(b"#", row)


def _names_machines(reading: readers.Reading) -> bool:
    return "machine" in reading.columns or bool(reading.source.machine)


def _conclusions(batch: Batch, reading: readers.Reading) -> str | None:
    """What a reading took the file for. None if that rests on its values, or on its name."""
    source, bookmark = reading.source, reading.bookmark
    if bookmark is None or batch.details or source.tolerances or "result" not in reading.columns:
        return None
    times, counts = bookmark["state"]["times"], bookmark["state"]["counts"]
    if times["witness"] or times["serials"] or any(counts.values()):
        return None
    return repr((bookmark["form"], reading.form)) if _names_machines(reading) else None
