"""The usual names of limits in a file, and how a nominal value and its tolerances make limits."""

import re
from collections.abc import Mapping

import numpy as np

from sqc.model import Floats
from sqc.readers.vocabulary import heading

_LOW, _HIGH = "lower|low|lo|min|minimum|untere?", "upper|high|hi|up|max|maximum|obere?"
_LIMIT = "limit|lim|spec|speclimit|specificationlimit|grenze|grenzwert"
_TOLERANCE = "tol|tolerance|toleranz|abmass"
KINDS = {
    "lower": f"(?:{_LOW})(?:{_LIMIT})|(?:{_LIMIT})(?:{_LOW})|lower|low|min|minimum"
    "|lsl|ll|ltl|utg|ugw|usg|下限[值値]?|하한",
    "upper": f"(?:{_HIGH})(?:{_LIMIT})|(?:{_LIMIT})(?:{_HIGH})|upper|high|max|maximum"
    "|usl|ul|utl|otg|ogw|osg|上限[值値]?|상한",
    "nominal": "nominal|nominalvalue|nom|target|soll|sollwert|nennmass|nennwert",
    "below": f"(?:{_LOW})(?:{_TOLERANCE})|(?:{_TOLERANCE})(?:{_LOW})|ltol|lowertollimit",  # with its sign
    "minus": f"minus(?:{_TOLERANCE})|(?:{_TOLERANCE})minus",  # with or without
    "above": f"(?:{_HIGH}|plus)(?:{_TOLERANCE})|(?:{_TOLERANCE})(?:{_HIGH}|plus)|uppertollimit",
    "either": f"(?:plusminus)?(?:{_TOLERANCE})",
    "unit": "units?|measurementunits?|einheit",
}
_ANY = re.compile("|".join(f"(?P<{kind}>{pattern})" for kind, pattern in KINDS.items()))
_DIGITS = 12  # that a sum keeps, so that 8.1 + 0.2 is the 8.3 that a file writes


def plain(name: str) -> str:
    """A name as `heading` gives it, with the sign of "+Tol" or "Tol -" as a word."""
    name = re.sub(r"±|\+/?-", "plusminus", name.strip())
    return heading(re.sub(r"^-|-$|\(-\)", "minus", re.sub(r"^\+|\+$|\(\+\)", "plus", name)))


def kind_of(name: str) -> str | None:
    """What a name in the form of `plain` says of a reading.

    >>> [kind_of(plain(name)) for name in ("Lower Limit ---->", "USL", "-Tol", "uppertol", "Bore")]
    ['lower', 'upper', 'minus', 'above', None]
    """
    match = _ANY.fullmatch(name)
    return match and match.lastgroup


def are_limits(kinds: set[str]) -> bool:
    """Whether these kinds say anything of what is in tolerance."""
    return bool(
        kinds & {"lower", "upper", "below", "above"} or ("nominal" in kinds and kinds & {"minus", "either"})
    )


def limits_of(given: Mapping[str, Floats], rows: int) -> tuple[Floats, Floats]:
    """The lower and upper limits that numbers of these kinds make, with NaN for none."""
    lower, upper, nominal, below, minus, above, either = (
        given.get(kind, np.full(rows, np.nan)) for kind in KINDS if kind != "unit"
    )
    # Some programs write the limits themselves under the name of tolerances.
    absolute = np.isnan(nominal) | (below > 0) & (below <= nominal) & (nominal <= above) & (below < above)
    below = np.where(~absolute & (below >= above) & (below > 0), -below, below)
    base = np.where(absolute, 0, nominal)
    lower = _first(lower, _sum(base, below), _sum(nominal, -np.abs(minus)), _sum(nominal, -np.abs(either)))
    upper = _first(upper, _sum(base, above), _sum(nominal, np.abs(either)))
    # Testers write 0 and 0 for a value that is only logged, and gauges a tolerance of 0 either way.
    unjudged = (lower == upper) & ((lower == 0) | (above == 0) | (either == 0))
    return np.where(unjudged, np.nan, lower), np.where(unjudged, np.nan, upper)


def _first(*choices: Floats) -> Floats:
    found = choices[0]
    for other in choices[1:]:
        found = np.where(np.isnan(found), other, found)
    return found


def _sum(nominal: Floats, tolerance: Floats) -> Floats:
    with np.errstate(all="ignore"):
        size = np.ceil(np.log10(np.maximum(abs(nominal), abs(tolerance))))
        scale = 10.0 ** np.clip(np.nan_to_num(_DIGITS - size), 0, 22)
        return np.asarray(np.round((nominal + tolerance) * scale) / scale)
