"""Which .dfd describes a .dfx, and the one file that the two make together.

The joined file is what sqc reads and keeps: the description, a line that marks the seam, and the values.
"""

import os
import re
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from sqc.readers import limits
from sqc.readers.faults import BadFile
from sqc.readers.streams import Text

SEAM_LINE = "K9999 sqc: the .dfx begins on the next line"
SEAM = f"\n{SEAM_LINE}\n".encode()
_VALUES, _DESCRIPTION = (".dfx", ".dfx.gz"), (".dfd", ".dfd.gz")


def is_values(name: Path | str) -> bool:
    return str(name).lower().endswith(_VALUES)


def is_description(name: Path | str) -> bool:
    return str(name).lower().endswith(_DESCRIPTION)


def is_half(name: Path | str) -> bool:
    return str(name).lower().endswith(_VALUES + _DESCRIPTION)


def _stem(name: str) -> str:
    return name.lower().removesuffix(".gz")[:-4]


def _series(stem: str) -> str:
    """A name without its counter or date."""
    return re.sub(r"[\W\d_]+", "", stem)


class Neighbours:
    """The halves that lie in one folder."""

    def __init__(self, folder: Path) -> None:
        try:
            names = sorted(name for name in os.listdir(folder) if is_half(name))  # noqa: PTH208
        except OSError:
            names = []
        self._folder = folder
        self._descriptions = {_stem(name): name for name in names if is_description(name)}
        self._values = {_stem(name): name for name in names if is_values(name)}

    def has_own(self, values: str) -> bool:
        return _stem(values) in self._descriptions

    def description(self, values: str) -> Path | None:
        """The .dfd of the same name, or else the last before it in its series, or else a lone shared one."""
        stem, known = _stem(values), self._descriptions
        if stem in known:
            return self._folder / known[stem]
        earlier = [s for s in known if _in_order(s) < _in_order(stem) and _series(s) == _series(stem)]
        found = earlier or [s for s in known if stem.startswith(s) and not stem[len(s)].isdecimal()]
        if not found and len(known) == 1 and known.keys().isdisjoint(self._values):
            found = [s for s in known if _series(s) != _series(stem)]
        return self._folder / known[max(found, key=_in_order)] if found else None

    @cached_property
    def values(self) -> dict[Path | None, list[Path]]:
        """The .dfx files of each .dfd."""
        found: dict[Path | None, list[Path]] = {}
        for name in sorted(self._values.values(), key=_in_order):
            found.setdefault(self.description(name), []).append(self._folder / name)
        return found


def _in_order(stem: str) -> str:
    """A name in which 9 sorts before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), stem)


def description_of(path: Path) -> Path | None:
    if is_description(path):
        return path
    own = (path.with_suffix(suffix) for suffix in (".dfd", ".DFD"))
    return next(filter(Path.is_file, own), None) or Neighbours(path.parent).description(path.name)


def with_values(paths: Iterable[Path]) -> list[Path]:
    """The files, with each .dfd replaced by the .dfx files that it describes. A .dfx is named once."""
    found: list[Path] = []
    seen: set[Path] = set()
    folders: dict[Path, Neighbours] = {}
    for path in paths:
        if is_description(path) and path.parent not in folders:
            folders[path.parent] = Neighbours(path.parent)
        for one in (is_description(path) and folders[path.parent].values.get(path)) or [path]:
            if not is_values(one) or one.resolve() not in seen:
                found.append(one)
            if is_values(one):
                seen.add(one.resolve())
    return found


def content(path: Path | None) -> Iterator[bytes]:
    """A half's bytes, unpacked. UTF-16 is recoded, since the other half may not be."""
    size = 0
    for piece in Text(path, None).pieces() if path else ():
        if (size := size + len(piece)) > limits.QDAS_BYTES:
            raise BadFile(None, f"it holds more than {limits.QDAS_BYTES // limits.MIB} MB. Split the file.")
        yield piece


def join(target: Path, description: Path | None, values: Path | None) -> None:
    with target.open("wb") as file:
        file.writelines(content(description))
        file.write(SEAM)
        file.writelines(content(values))
