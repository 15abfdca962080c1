"""The evidence for a stop and what the comparisons found. Every message, page and command uses these."""

from collections.abc import Sequence
from datetime import tzinfo

from sqc.model import Alert, Decision, MachineResult, PerUnit, Together
from sqc.names import one_line
from sqc.text import detail_keys_text
from sqc.text.display import count, moment, out_of, p_is, quality, rate, rates_apart

MOST_NAMED = 3


def share(defects: int, inspected: int, past: bool = False, per_unit: bool = False) -> str:
    """Write counts with their rate.

    >>> share(13, 107), share(1, 50, past=True)
    ('13 of 107 items defective (12.1%)', '1 of 50 items was defective (2%)')
    >>> share(130, 100, per_unit=True)
    '130 defects on 100 units (1.3 defects per unit)'
    """
    if per_unit:
        found = out_of(defects, inspected, True)
        if past:
            found = found.replace(" on ", f" {'was' if defects == 1 else 'were'} found on ")
        return f"{found} ({quality(PerUnit(defects / inspected))})"
    verb = "" if not past else "was " if 1 in (defects, inspected) else "were "
    return f"{defects:,} of {count(inspected, 'item')} {verb}defective ({rate(defects / inspected)})"


def limit(result: MachineResult, past: bool = False) -> str:
    """The lower limit against the threshold, with what was set aside, or against the ceiling."""
    verb, stretch = "was" if past else "is", result.stretch
    if stretch is not None and stretch.ceiling is not None:
        lower, ceiling = rates_apart(stretch.lower_limit, stretch.ceiling)
        return (
            f"This one lot {verb} too bad to be an ordinary burst: its lower limit, {lower}, "
            f"{verb} above the ceiling of {ceiling}."
        )
    lower, threshold = rates_apart(result.lower_limit or 0, result.threshold)
    side = "above" if (result.lower_limit or 0) > result.threshold else "not above"
    verdict = f"lower limit, {lower}, {verb} {side} the threshold of {threshold}."
    if stretch is None or not stretch.set_aside:
        return f"The {verdict}"
    opening = "Even with" if side == "above" else "With"
    return f"{opening} {count(stretch.set_aside, 'defect')} set aside for ordinary bursts, the {verdict}"


def is_adjusted(result: MachineResult) -> bool:
    """Whether an allowance or the ceiling had a part in a stop, so that its counts do not explain it."""
    return result.stretch is not None and bool(result.stretch.set_aside or result.stretch.ceiling)


def held_parts(result: MachineResult) -> str:
    """Which parts a stop holds: the machine's, or those of its label values."""
    return f"parts with {one_line(', '.join(result.key.said_labels))}" if result.labels else "parts"


def hold(result: MachineResult, zone: tzinfo, past: bool = False) -> str:
    since = moment(result.containment.start if result.containment else None, zone)
    made = f"{held_parts(result)} made since {since}"
    order = f"P{made[1:]} were to be held." if past else f"Hold {made}."
    if not (held := result.containment) or not held.startup_items:
        return order
    bad = count(held.startup_defects, "defect") if result.per_unit else f"{held.startup_defects:,} defective"
    return (
        f"{order} That includes {count(held.startup_items, 'start-up item')} "
        f"({bad}), which did not count toward the stop."
    )


def evidence(result: MachineResult, zone: tzinfo) -> list[str]:
    """A stop's counts, its limit and the parts to hold, a sentence each."""
    counts = share(result.counts.defects, result.counts.inspected, per_unit=result.per_unit)
    return [
        f"{counts}{detail_keys_text.counting(result.reasons)}.",
        limit(result),
        hold(result, zone),
    ]


def holding(others: Sequence[Alert]) -> list[int]:
    """The ids of those stops that are not conceded."""
    return [other.id for other in others if other.conceded_until is None]


def standing(stop: Alert, others: Sequence[Alert], zone: tzinfo) -> str:
    """Whether a stop's machine may run. `others` are its other open stops."""
    also = f"alert {', '.join(map(str, holding(others)))}"
    if stop.finished:
        return (
            f"This stop is lifted{f', but the machine is still stopped by {also}' * bool(holding(others))}."
        )
    if stop.conceded_until is None:
        return "The machine may not run until an engineer releases it."
    if holding(others):
        until = moment(stop.conceded_until, zone)
        return (
            f"This stop is conceded until {until}, but the machine may not run: it is also stopped by {also}."
        )
    until = moment(min(filter(None, (one.conceded_until for one in (stop, *others)))), zone)
    return f"It may run by concession until {until}."


def common_cause(tests: list[Together]) -> list[str]:
    """A sentence for each test that found machines to fail together."""
    pvalues = [test.pvalue for test in tests if test.common_cause]
    advice = "look for a common cause, such as the material"
    return [f"Machines are failing together ({p_is(pvalue)}): {advice}." for pvalue in pvalues]


def findings(decision: Decision, result: MachineResult) -> list[str]:
    """What the comparisons found about one stream."""
    lines = []
    own = [
        pair for pair in decision.comparisons if pair.worse == result.machine and pair.concerns(result.key)
    ]
    better = sorted({one_line(pair.b if pair.a == result.machine else pair.a) for pair in own})
    if 0 < result.worse_than == len(better) <= MOST_NAMED:
        lines.append(f"Worse than its peers: {', '.join(better)}.")
    elif result.worse_than:
        lines.append(f"Worse than {result.worse_than} of its {count(result.peers, 'peer')}.")
    lines += common_cause([test for test in decision.together if test.concerns(result.key)])
    lines = lines or ["No clear difference from its peers."] * bool(result.peers)
    bases = {pair.basis for pair in own or decision.comparisons if pair.concerns(result.key)}
    if lines and "blocks" in bases:
        lines.append("The comparison allows for rates that wander.")
    elif result.worse_than and "assumed" in bases:
        lines.append("The comparison assumes independent items.")
    return lines
