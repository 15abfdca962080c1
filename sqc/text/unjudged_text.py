"""Why a machine's items were not judged, and what to do about it."""

from sqc.model import Cause, StreamKey, Unjudged
from sqc.text.display import count, out_of

_CLOCK = "Check the machine's clock and `timezone`."
_SEE_PROBLEMS = "Correct the export or the source. For stored files, `sqc imports list --problems` says why."
_WATCH_IT = "Widen a monitor's `machines` or `source`, or use `sqc machines rename` or `sqc machines retire`."
UNWATCHED = f"No monitor watches it. {_WATCH_IT}"
# What is said of the items, and the remedy. The causes that are normal have none.
_WORDS: dict[Cause, tuple[str, str]] = {
    "retest": ("tested again after failing", ""),
    "repeated_serial": (
        "taken for retests, since their serials came before",
        "If the serial counter restarts, set `retest_within` for the source, shorter than its cycle.",
    ),
    "shared_serial": (
        "taken for retests of a serial that keeps coming",
        "If the counter is stuck, or items have no serial of their own, leave it blank in the export.",
    ),
    "before_restart": (
        "dated before the restart",
        f"{_CLOCK} If the restart time is wrong, correct it with `sqc alerts restart`.",
    ),
    "late_file": (
        "from late files, dated before the restart",
        f"{_CLOCK} Late files need nothing.",
    ),
    "late": ("dated before the window", f"{_CLOCK} If files come late, widen `window`."),
    "passed_window": (
        "pushed out of the window between two looks",
        'Check those items. Widen `window`, or use `rule = "sequential"`, which judges every item.',
    ),
    "before_window": ("made before the window", ""),
    "history": ("in the window that were stored as history", ""),
    "startup": (
        "made at start-up",
        "If short runs are the machine's normal work, lower `startup.items` or lengthen `startup.after`.",
    ),
    "ahead": ("dated in the future", _CLOCK),
    "per_unit": (
        "from a source with `per_unit`",
        'The standard is a share of defective items. Write it in defects per unit, as in "0.2 per unit", '
        "or limit the monitor to another `source`.",
    ),
    "not_per_unit": (
        "from a source without `per_unit`",
        "The standard is in defects per unit, but these rows count defective items. Set `per_unit = true` "
        "for the source (on files, add --read per_unit=true), or write the standard as a percentage.",
    ),
    "unknown_type": (
        "of unknown type",
        "They may be of a type in `reasons`, so check those items, and have the export name each defect.",
    ),
    "no_label": (
        "judged together, since no row has a label that `by` names",
        "Check its spelling, and that the source lists it in `labels`.",
    ),
    "rejected": ("in rejected rows", _SEE_PROBLEMS),
    "excluded": ("left out by `exclude`", "Check that they are not ordinary production."),
    "refused": ("in refused files", _SEE_PROBLEMS),
    "inbox": ("Its inbox cannot be read", "Check the share and its permissions."),
    "unwatched": ("not watched by any monitor", _WATCH_IT),
}


def meaning(cause: str) -> str:
    """What is said of a cause's items."""
    return next(words for known, (words, _) in _WORDS.items() if known == cause)


def line(unjudged: Unjudged, per_unit: bool = False) -> str:
    """One cause in a sentence, under a monitor that is `per_unit` or not.

    >>> line(Unjudged(cause="late", inspected=500, defects=250))
    '500 items dated before the window, 250 of them defective.'
    """
    what = _WORDS[unjudged.cause][0]
    if unjudged.cause == "inbox":
        return f"{what}."
    if unjudged.cause == "per_unit":
        return f"{out_of(unjudged.defects, unjudged.inspected, True)} {what}."
    if unjudged.cause == "unknown_type":
        return f"{count(unjudged.defects, 'defect')} {what}."
    if unjudged.cause == "refused":
        return (
            f"About {count(unjudged.inspected, 'row')} {what}."
            if unjudged.inspected
            else "A file was refused."
        )
    if per_unit and unjudged.cause != "not_per_unit":
        defects = count(unjudged.defects, "defect") + " or unknown results" * (unjudged.cause == "rejected")
        return f"{count(unjudged.inspected, 'unit')} {what}" + (
            f", with {defects}." if unjudged.defects else "."
        )
    defects = f"{unjudged.defects:,} of them defective" + " or of unknown result" * (
        unjudged.cause == "rejected"
    )
    return f"{count(unjudged.inspected, 'item')} {what}" + (f", {defects}." if unjudged.defects else ".")


def lines(causes: list[Unjudged], per_unit: bool = False) -> list[str]:
    return [line(each, per_unit) for each in _worst_first(causes)]


def reason(causes: list[Unjudged], per_unit: bool = False) -> list[str]:
    """The causes, then the remedy for the worst."""
    remedies = [_WORDS[each.cause][1] for each in _worst_first(causes)]
    return lines(causes, per_unit) + [remedy for remedy in remedies[:1] if remedy]


def other_kind(machines: str, per_unit: bool) -> str:
    """For machines whose rows are not of the kind that a monitor, `per_unit` or not, judges."""
    what, remedy = _WORDS["not_per_unit" if per_unit else "per_unit"]
    return f"Rows of {machines} are {what}, and are not judged. {remedy}"


def alert(key: StreamKey, causes: list[Unjudged], monitor: str | None, per_unit: bool = False) -> str:
    closing = "It may run, but its quality is unknown." + (f" Monitor {monitor}." if monitor else "")
    return "\n".join([f"Not judging {key.name}", *reason(causes, per_unit), closing])


def _worst_first(causes: list[Unjudged]) -> list[Unjudged]:
    return sorted(
        causes,
        key=lambda each: (
            not _WORDS[each.cause][1],
            each.cause not in ("inbox", "refused", "not_per_unit"),
            -each.defects * (each.cause not in ("excluded", "startup")),
            -each.inspected,
        ),
    )
