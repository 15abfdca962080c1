"""Whether the labels and defect types that a monitor names are among those that its sources keep."""

import difflib
import re
from collections.abc import Iterable, Sequence

from sqc.names import name_key, one_line
from sqc.settings.source import Source


def lookalike(name: str, known: Iterable[str], listed: Iterable[str] = ()) -> str | None:
    """The known name that `name` seems to misspell. One that is `listed` too, or numbered otherwise, is not.

    >>> lookalike("crak", ["Flash", "Crack"]), lookalike("leak 2", ["leak 1"]), lookalike("SINK", ["sink"])
    ('Crack', None, None)
    """
    spelt, key = {name_key(each): each for each in known}, name_key(name)
    if key in spelt:
        return None
    taken = set(map(name_key, listed))
    others = [each for each in spelt if each not in taken and _digits(each) == _digits(key)]
    return next((spelt[each] for each in difflib.get_close_matches(key, others, n=1, cutoff=0.8)), None)


def defect_types(source: Source) -> list[str]:
    """The types that a source's settings name. Its files may have others."""
    results = source.columns.result if isinstance(source.columns.result, tuple) else ()
    return [name for name in (*source.defect_types, *source.tolerances, *results) if isinstance(name, str)]


def require_no_misspelling(
    monitor: str, by: Sequence[str], reasons: Sequence[str], sources: Sequence[Source]
) -> None:
    """Files can bring names of their own, so only a near miss of a name in the settings is refused here."""
    labels = [name for source in sources for name in source.labels if isinstance(name, str)]
    is_open = any(source.columns.reason for source in sources)
    types = [] if is_open else [name for source in sources for name in defect_types(source)]
    for key, kind, names, kept in (("by", "label", by, labels), ("reasons", "defect type", reasons, types)):
        for name in names:
            if meant := lookalike(name, kept, names):
                otherwise = "add it to a source's `labels`" if key == "by" else "set `columns.reason`"
                raise ValueError(
                    f'monitor "{monitor}" has "{one_line(name)}" in `{key}`, but no source keeps that '
                    f'{kind}. Did you mean "{one_line(meant)}"? If not, {otherwise}'
                )


def _digits(name: str) -> list[str]:
    return re.findall(r"\d+", name)
