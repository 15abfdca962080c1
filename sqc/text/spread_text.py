"""What a comparison, a warning or the proof of a repair supposes about a line's spread, in words."""

from collections.abc import Iterable

from sqc.model import Basis, Comparison, LineTest, Proof
from sqc.names import one_line
from sqc.text.display import count, p_is, rate

_MOST_NAMED = 3
_LABELS = {"independent": "independent items", "assumed": "assumed independent", "blocks": "blocks"}
_MEANINGS = {
    "blocks": "the rate wanders or defects come in bursts, so whole blocks of production were compared",
    "independent": "the rows vary no more than chance explains, apart from any one fault",
    "assumed": "too few rows to tell whether the rate wanders. If it does, the interval is too narrow",
}


def label(basis: Basis | None) -> str:
    """A basis for a table. Method 1, which stored none, always assumed independent items."""
    return _LABELS[basis or "assumed"]


def legend(results: Iterable[Basis | None]) -> list[str]:
    """A sentence for each basis that a table holds."""
    return [
        f"{label(basis).capitalize()}: {_MEANINGS[basis or 'assumed']}." for basis in dict.fromkeys(results)
    ]


def worse(pair: Comparison) -> str:
    """Which machine of a pair is worse, if either is."""
    over = " over the recent lots" if pair.over_recent_lots else ""
    return f"{one_line(pair.worse)} is worse{over}" if pair.worse else ""


def warning(test: LineTest) -> str:
    """What the warning rests on. It is empty for a decision that did not record it."""
    if test.basis == "blocks":
        more = len(test.wandering) - _MOST_NAMED
        names = ", ".join(map(one_line, test.wandering[:_MOST_NAMED]))
        names += f" and {count(more, 'other')}" * (more > 0)
        over = ", over the recent lots" if test.over_recent_lots else ""
        chance = p_is(test.deciding_pvalue)
        return f"The warning's test allows for the wandering rate of {names}{over}: {chance}."
    if test.basis == "assumed":
        return "The test assumes independent items: there are too few rows to tell whether rates wander."
    return "The test takes items as independent: no rate was found to wander." if test.basis else ""


def proof(found: Proof) -> str:
    """What it takes to prove the repair."""
    if found.clean_items_needed is None:
        return f"No number of items can prove a standard of {rate(found.standard)}."
    aim = f"Proof is an upper limit below the standard of {rate(found.standard)}."
    if found.basis == "blocks":
        lots = f", and at least {count(found.lots_needed, 'more lot')}" if found.lots_needed else ""
        return (
            f"{aim} This machine has good and bad spells, so that takes "
            f"{round(found.items_per_independent, 1):,g} times as many items as on a steady one{lots}."
        )
    if found.basis == "assumed":
        return f"{aim} It assumes a steady rate: there are too few rows to tell."
    return f"{aim} Apart from its faults, this machine's rate has been steady."
