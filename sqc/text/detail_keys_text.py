"""A monitor's `by` and `reasons` in words."""

from collections.abc import Sequence

from sqc.names import one_line
from sqc.settings import Monitor
from sqc.text.display import count

_MOST_NAMED = 8


def names(given: Sequence[str], last: str = "and") -> str:
    """Some names in a sentence.

    >>> names(["crack"]), names(["crack", "void", "burn"], "or")
    ('crack', 'crack, void or burn')
    """
    said = [one_line(name)[:60] for name in given[:_MOST_NAMED]]
    said += [f"{len(given) - _MOST_NAMED:,} more"] * (len(given) > _MOST_NAMED)
    return f" {last} ".join(filter(None, [", ".join(said[:-1]), *said[-1:]]))


def counting(reasons: Sequence[str]) -> str:
    """What follows a count of defects, if only some types count."""
    return f", counting only {names(reasons)}" if reasons else ""


def only(reasons: Sequence[str]) -> list[str]:
    """The same as a sentence, if one is needed."""
    return [f"Only defects of type {names(reasons, 'or')} are judged."] if reasons else []


def terms(monitor: Monitor) -> str:
    """What follows the description of a monitor's rule."""
    return counting(monitor.reasons) + (f"; each {names(monitor.by)} judged apart" if monitor.by else "")


def unseen_reason(reason: str, meant: str | None, known: Sequence[str]) -> str:
    hint = f"The known types are {names(known)}." if known else "No row names any type."
    hint = f'Did you mean "{one_line(meant)[:60]}"?' if meant else hint
    return f'`reasons` names "{one_line(reason)}", but no row has a defect of that type. {hint}'


def uncounted_variants(reason: str, variants: Sequence[str]) -> str:
    said = f'`reasons` names "{one_line(reason)}", which does not count defects of type'
    return f"{said} {names(variants, 'or')}. List each in this monitor or in another."


def doubts_alert(monitor: str, doubts: Sequence[str]) -> str:
    advice = "Defects of a misspelt type stop nothing, so check the settings."
    return "\n".join([f"Warning: {monitor} may name a defect type wrongly", *doubts[:_MOST_NAMED], advice])


def unknown_type(defects: int) -> str:
    return f"Not judged: {count(defects, 'defect')} of unknown type, which may be of a type in `reasons`."


def delays_of_one_value(by: Sequence[str]) -> list[str]:
    return [
        f"Each {names(by)} is judged apart, and the delays count the items of the one that rises."
    ] * bool(by)
