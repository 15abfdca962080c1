"""How a reading's charts and indices are worded."""

import math
from datetime import tzinfo

from sqc.model.capability import Study
from sqc.model.details import Limits
from sqc.names import one_line
from sqc.text import display

ADVICE_ONLY = "These figures advise. Only items that are out of tolerance count towards a stop."
_FEW_VALUES = 5
_LONG_RUN = 8


def number(value: float, sigma: float) -> str:
    """A value in the reading's unit, to the decimal that gives `sigma` four digits.

    >>> number(74.001176, 0.009785), number(1520.26, 300.0), number(3.2e-9, 1e-10)
    ('74.001176', '1520.3', '3.2e-09')
    """
    if sigma > 0:
        value = round(value, 3 - math.floor(math.log10(sigma)))
    return f"{value + 0.0:.12g}"


def tolerance(limits: Limits) -> str:
    lower, upper = (None if limit is None else f"{limit:.12g}" for limit in limits)
    if lower and upper:
        return f"{lower} to {upper}"
    return f"at least {lower}" if lower else f"at most {upper}" if upper else "none"


def heading(study: Study) -> str:
    return f"{one_line(study.reading)} on {study.name}"


def scope(study: Study, zone: tzinfo) -> str:
    said = display.count(study.readings, "reading")
    if study.subgroup:
        mostly = "" if study.points * study.subgroup_size == study.readings else "mostly "
        groups = display.count(study.points, "subgroup")
        said += f" in {groups} by {one_line(study.subgroup)}, {mostly}of {study.subgroup_size:,}"
    if study.start is not None:
        said += f", from {display.moment(study.start, zone)} to {display.moment(study.end, zone)}"
    return said + "."


def facts(study: Study) -> list[tuple[str, str]]:
    """Each figure in the reading's unit, after its name."""

    def written(*values: float) -> str:
        return " to ".join(number(value, study.sigma or study.overall_sigma) for value in values)

    level, spread = ("means", "range") if study.subgroup else ("readings", "moving range")
    outside = f"; {study.out_of_tolerance:,} outside" if study.tolerance != (None, None) else ""
    return [
        ("Tolerance", tolerance(study.tolerance) + outside),
        ("Mean", written(study.mean)),
        ("σ within", written(study.sigma)),
        ("σ overall", written(study.overall_sigma)),
        (f"Limits of the {level}", f"{written(*study.limits)}; {study.beyond_limits:,} beyond"),
        (f"Mean {spread}", written(study.mean_range)),
        (f"Limits of the {spread}", f"{written(*study.range_limits)}; {study.ranges_beyond_limits:,} beyond"),
    ]


def indices(study: Study) -> list[tuple[str, str, str]]:
    """The name, value and interval of each index that there is."""
    return [
        (name.capitalize(), f"{getattr(study, name):.3f}", f"{lower:.3f} to {upper:.3f}")
        for name, (lower, upper) in study.intervals.items()
    ]


def verdicts(study: Study) -> list[str]:
    """What is so and gives no cause for doubt. The study's `warnings` have the rest."""
    said = []
    if study.points == 1:
        said.append("One subgroup cannot show whether the process is in control.")
    elif study.in_control:
        some = study.beyond_limits or study.ranges_beyond_limits
        said.append(
            "In control" + (": no more points are beyond the limits than chance explains." if some else ".")
        )
    if study.tolerance == (None, None):
        said.append("No tolerance is known, so there are no indices.")
    elif None in study.tolerance:
        said.append("The tolerance has one limit, so there is no Cp or Pp.")
    return said


def warnings(study: Study, distinct: int) -> list[str]:
    """Why the indices may mean little. `distinct` counts the different values among the readings."""
    said = []
    if not study.in_control:
        point, spread = ("mean", "range") if study.subgroup else ("reading", "moving range")
        signs = [f"{study.beyond_limits:,} of {display.count(study.points, point)} beyond the limits"]
        signs += [f"{display.count(study.ranges_beyond_limits, spread)} beyond theirs"] * bool(
            study.ranges_beyond_limits
        )
        signs += [f"{study.longest_run:,} in a row on one side of the mean"] * (
            study.longest_run >= _LONG_RUN
        )
        so = " The indices do not predict what it will make." if study.intervals else ""
        said.append(f"Out of control: {', '.join(signs)}.{so}")
    if study.far_from_normal:
        so = "the limits and indices mean" if study.intervals else "the limits mean"
        said.append(f"The readings are far from normal, so {so} little. See the histogram.")
    if study.sigma == 0:
        among = " within any subgroup" if distinct > 1 else ""
        said.append(
            f"The readings do not vary{among}, so σ cannot be estimated. The gauge may be too coarse."
        )
    elif distinct < _FEW_VALUES <= study.readings / 4:
        said.append(f"The readings take only {distinct} values. The gauge may be too coarse to estimate σ.")
    return said
