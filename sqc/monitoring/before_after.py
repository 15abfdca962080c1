"""The rate after some moment less the rate before it."""

from collections.abc import Sequence
from datetime import datetime

from sqc.model import Window
from sqc.model.before_after import BeforeAfter, Side
from sqc.monitoring import contrasts
from sqc.monitoring.spread import Spread, WindowSpread

_MIX_SHIFT = 0.2  # the share of the items that must have gone to other parts for a caution


def compare(
    before: Window,
    after: Window,
    split: datetime,
    confidence: float = 0.95,
    method: str | None = None,
    spreads: Sequence[Spread] | None = None,
) -> BeforeAfter:
    """Each side's spread is measured apart, so a step between them is no wander. `spreads` replaces that."""
    per_unit = before.rows.per_unit or after.rows.per_unit
    old, new = (Side.of(side.rows, per_unit) for side in (before, after))
    found = {}
    if old.inspected and new.inspected:
        spreads = spreads or [WindowSpread(side).whole for side in (before, after)]
        counts = [(side.defects, side.inspected) for side in (old, new)]
        found = contrasts.interval(counts, [-1, 1], spreads, confidence, method, per_unit=per_unit)._asdict()
        found["cautions"] = _other_parts(before, after)
    return BeforeAfter(split=split, before=old, after=new, confidence=confidence, per_unit=per_unit, **found)


def _other_parts(before: Window, after: Window) -> list[str]:
    old, new = (
        {own.part: own.rows.inspected.sum() / side.rows.inspected.sum() for own in side.by_part()}
        for side in (before, after)
    )
    if sum(min(share, new.get(part, 0)) for part, share in old.items()) > 1 - _MIX_SHIFT:
        return []
    return ["The machine made a different mix of parts before and after, which alone can change its rate."]
