"""The files of a sample that is a folder."""

import re
from collections import Counter
from pathlib import Path

from sqc.errors import InputError
from sqc.readers.formats.qdas import pairs
from sqc.service.ingest.inbox_folder import IGNORED
from sqc.settings import Source

# Pictures often lie beside the results, and may outnumber them.
_NO_DATA = re.compile(r"\.(?:png|jpe?g|bmp|gif|tiff?|pdf|md|html|zip|toml|old\d*|db)")


def files_of(sample: Path, given: Source) -> tuple[list[Path], list[str] | None]:
    """The files that an inbox would take, and a `pattern` for them if the folder also holds other kinds."""
    if not sample.is_dir():
        return [sample], None
    found = [
        path
        for path in sorted(sample.rglob("*"))
        if path.is_file()
        and not any(map(IGNORED.match, path.relative_to(sample).parts))
        and any(Path(path.name.lower()).match(pattern.lower()) for pattern in given.pattern)
    ]
    files = pairs.with_values(found)
    kinds = Counter(_kind(path) for path in files if not _NO_DATA.fullmatch(_kind(path)))
    if not kinds:
        raise InputError(f"{sample}: the folder holds no inspection files. Give one that does, or a file.")
    ((kind, number),) = kinds.most_common(1)
    if number == len(files) or not kind or "pattern" in given.model_fields_set:
        return files, None
    endings = (kind, ".dfd") if kind == ".dfx" else (kind,)
    wanted = [path for path in files if _kind(path) == kind]
    packed = ("", ".gz") if any(path.suffix.lower() == ".gz" for path in wanted) else ("",)
    return wanted, [f"*{ending}{gz}" for ending in endings for gz in packed]


def _kind(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix
