"""Before against after, and whether a fix worked, in plain words."""

from datetime import tzinfo

from sqc.model import Proof
from sqc.model.before_after import BeforeAfter, FixCheck, Side
from sqc.text import decision_text, spread_text, stop_text
from sqc.text.display import count, interval, rate

TOO_NARROW = "A rate wanders here, so an interval by --method is too narrow. Leave --method out."
_HEADLINES = {
    "worked": "The fix worked",
    "lower": "Better, but not proved",
    "above_standard": "Still above the standard",
    "stopped_again": "Stopped again",
    "too_early": "Too early to tell",
    "undecided": "Not shown either way",
}


def side(found: Side, zone: tzinfo) -> str:
    if found.start is None or found.end is None or not found.inspected:
        return "no items"
    share = stop_text.share(found.defects, found.inspected, per_unit=found.per_unit)
    return f"{share}, {decision_text.period(found.start, found.end, zone)}"


def change(found: BeforeAfter) -> str:
    """What the interval says."""
    if found.change is not None:
        return f"The rate is {found.change} than before."
    return "No change is shown: the interval includes 0. That does not show the rates to be equal."


def difference(found: BeforeAfter) -> list[str]:
    """The difference with its interval, what that rests on, and any caution."""
    if (gap := found.difference) is None:
        return []
    limits = f"{found.confidence * 100:.10g}% interval {interval(gap.lower, gap.upper)}"
    return [
        f"After minus before: {rate(gap.estimate)} ({limits}, method {gap.method}).",
        *([TOO_NARROW] if found.too_narrow else spread_text.legend([found.basis])),
        *found.cautions,
    ]


def headline(fix: FixCheck) -> str:
    return _HEADLINES[fix.verdict]


def verdict(fix: FixCheck) -> str:
    """What the items since the restart show."""
    proof, standard = fix.proof, f"the standard of {rate(fix.proof.standard)}"
    if fix.stopped_again is not None:
        return f"Alert {fix.stopped_again} stopped it again. The items after the restart run up to that stop."
    if not fix.after.inspected:
        return "No items have been inspected since the restart."
    if fix.verdict == "worked":
        return f"Since the restart, the rate's upper limit is {rate(proof.upper_limit)}, below {standard}."
    if fix.verdict == "above_standard":
        moved = f", {'though' if fix.change == 'lower' else 'and'} {fix.change} than before" * bool(
            fix.change
        )
        return f"Since the restart, the rate is clearly above {standard}{moved}."
    said = "The rate is lower than before" if fix.change == "lower" else "No drop in the rate is shown"
    said += f", and may still be as high as {rate(proof.upper_limit)}, against {standard}."
    return said if fix.final else f"{said} {_still_needed(proof)}"


def fix_details(fix: FixCheck) -> list[str]:
    if fix.difference is None:
        return []
    chosen = (
        "The items before were singled out for being bad, so some drop follows even a false stop. "
        "The test of a fix is the standard."
    )
    return [*difference(fix), chosen]


def fix_lines(fix: FixCheck, zone: tzinfo) -> list[str]:
    sides = [f"Before: {side(fix.before, zone)}.", f"After: {side(fix.after, zone)}."]
    return [f"{headline(fix)}. {verdict(fix)}", *sides, *fix_details(fix)]


def _still_needed(proof: Proof) -> str:
    if proof.clean_items_needed is None:
        return spread_text.proof(proof)
    return f"{count(proof.clean_items_needed, 'more clean item')} would prove the repair."
