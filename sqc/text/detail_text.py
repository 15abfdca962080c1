"""How the details that are kept with rows are worded."""

from collections.abc import Mapping

from sqc.model import KeptNames, Limits
from sqc.names import one_line

_MOST_NAMED, _MOST_VALUES = 20, 8


def lines(kept: KeptNames) -> list[str]:
    """A line for each kind of detail that there is.

    >>> lines(KeptNames(labels=["mould"], readings=["bore", "force"], tolerances={"force": (5, None)}))
    ['labels: "mould"', 'readings: "bore", "force" (at least 5)']
    """
    kinds = {
        "labels": [f'"{name}"' for name in kept.labels],
        "readings": [f'"{name}"{_limits(kept.tolerances.get(name, (None, None)))}' for name in kept.readings],
        "defect types": [f'"{name}"' for name in kept.defect_types],
    }
    return [
        one_line(f"{kind}: {', '.join(names[:_MOST_NAMED])}")
        + (f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else "")
        for kind, names in kinds.items()
        if names
    ]


def of_row(*kinds: Mapping[str, str | float]) -> str:
    """The first few of a row's details.

    >>> of_row({"mould": "A"}, {"bore": 8.0}, {"Flash": 2})
    'mould=A, bore=8, Flash=2'
    """
    said = [f"{n}={v[:30] if isinstance(v, str) else f'{v:.12g}'}" for kind in kinds for n, v in kind.items()]
    return one_line(", ".join(said[:_MOST_VALUES] + ["..."] * (len(said) > _MOST_VALUES)))


def _limits(limits: Limits) -> str:
    lower, upper = (None if limit is None else f"{limit:.12g}" for limit in limits)
    if lower and upper:
        return f" ({lower} to {upper})"
    return f" (at least {lower})" if lower else f" (at most {upper})" if upper else ""
