"""How the findings of `sqc why` are worded: as what goes with the defects, and never as their cause."""

from collections.abc import Sequence
from datetime import tzinfo

from sqc.model.findings import Finding, Why
from sqc.names import one_line
from sqc.text.display import count, moment, observed, out_of, rate

CAVEAT = "These go with the defects. Only a check at the machine can show what is behind them."
POSSIBLE = "Possible, but could be chance"
NO_STARTUP = "Start-up items are left out, as they were in the decision."
_AMONG = {"with_earlier": ", counting earlier rows", "own_machines": " on the same machines"}
_MOST_LISTED = 8
_FEW_ROWS, _FEW_DEFECTS = 24, 5


def _counts(defects: int, inspected: int, per_unit: bool, noun: str = "") -> str:
    """
    >>> _counts(29, 34, False, " defective"), _counts(12, 8, True)
    ('29 of 34 defective (85.3%)', '12 defects on 8 units (1.5 per unit)')
    """
    said = out_of(defects, inspected, per_unit) + ("" if per_unit else noun)
    return f"{said} ({observed(defects, inspected, per_unit)})"


def _short(name: str) -> str:
    name = one_line(name)
    return name if len(name) <= 60 else f"{name[:59]}…"


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(_short, names[:_MOST_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def subject(finding: Finding) -> str:
    return _short(finding.name) + (f" {_short(finding.value)}" if finding.kind != "reason" else "")


def sentence(finding: Finding, why: Why, zone: tzinfo) -> str:
    noun = "" if finding.kind == "reason" else " defective"
    own = _counts(finding.defects, finding.inspected, why.per_unit, noun)
    other = _counts(finding.other_defects, finding.other_inspected, why.per_unit)
    where = f" on {_short(finding.machine or '')}" if len(why.machines) > 1 else ""
    since = f" from {moment(finding.since, zone)}" if finding.since else ""
    if finding.kind == "reason":
        return f"{subject(finding)} rose{where}{since}: {own}, against {other} before."
    if finding.kind == "change":
        since = f", at {moment(finding.since, zone)}" if finding.since else ""
        began = f"{subject(finding)} began as the rate rose{since}"
        return f"{began}: {own} with it, against {other} before.{_other_machines(finding, why)}"
    among = f", in the rise{where}{since}" if finding.among == "rise" else _AMONG.get(finding.among, "")
    said = f"{subject(finding)} has {own}, against {other} otherwise{among}."
    if finding.kind == "reading" and finding.defects == finding.inspected and not finding.other_defects:
        said += " That is exactly the result, so the items may have been judged by it."
    return said + " It ran in few stretches, so a bad spell would look the same." * (finding.pvalue is None)


def _other_machines(finding: Finding, why: Why) -> str:
    alone = why.machines if len(why.machines) == 1 else []
    rose, steady = (
        [own.machine for own in finding.machines if own.rose == wanted and own.machine not in alone]
        for wanted in (True, False)
    )
    said = f" {_listed(rose)} rose with it{' too' * bool(alone)}." if rose else ""
    return said + (f" {_listed(steady)} had it and showed no rise." if steady else "")


def scope(why: Why, zone: tzinfo) -> str:
    """Which rows were looked at."""
    who = _listed(why.machines) if len(why.machines) <= 3 else count(len(why.machines), "machine")
    if why.alert is not None:
        who = f"The parts to hold of alert {why.alert}, {who}"
    if not why.inspected:
        return f"{who}: no rows."
    when = f", {moment(why.start, zone)} to {moment(why.end, zone)}" if why.start else ""
    return f"{who}{when}: {_counts(why.defects, why.inspected, why.per_unit, ' defective')}."


def nothing(why: Why) -> str:
    tried = [*why.labels, *why.readings, *["defect types"] * bool(why.reasons)]
    looked = f" Looked at: {_listed(tried)}." if tried and why.defects else ""
    return f"Nothing stands out{' clearly' * bool(why.findings)}.{looked}"


def by_reason(why: Why) -> str:
    named = [f"{_short(own.reason or 'no reason')} ({own.defects:,})" for own in why.reasons]
    more = len(named) - _MOST_LISTED
    return f"Defects by type: {', '.join(named[:_MOST_LISTED])}{', and others' * (more > 0)}."


def notes(why: Why, rows: int, echoes: list[str], unique: list[str], judged: list[str]) -> list[str]:
    """What limited the search."""
    said = []
    if not why.defects:
        said.append("There are no defects to explain.")
    elif why.defects == why.inspected and not why.per_unit:
        said.append("Every item is defective, so there are no good ones to compare with.")
    elif rows < _FEW_ROWS or why.defects < _FEW_DEFECTS:
        said.append(f"That is little to go on: {count(why.defects, 'defect')} in {count(rows, 'row')}.")
    if echoes:
        said.append(f"Left out, as only repeating the result: {_listed(echoes)}.")
    if unique:
        said.append(f"Left out, as nearly every row has a value of its own: {_listed(unique)}.")
    if judged:
        said.append(f"Values out of tolerance count as reasons, and not as readings: {_listed(judged)}.")
    return said


def first_rows(most: int) -> str:
    return f"Only the first {most:,} rows to hold were looked at."


def other_kind(machines: Sequence[str], per_unit: bool) -> str:
    kind = "defective items" if per_unit else "defects per unit"
    return f"Left out, as counting {kind}: rows of {_listed(machines)}. Ask about such a machine alone."


def no_details(of_files: bool) -> str:
    if of_files:
        return "No labels or readings were found. Give columns by name or number, as in --read labels=cavity."
    return (
        "These rows have no labels or readings. Name columns in the source's `labels` and `readings`, "
        "and give them to the stored rows with `sqc imports fill`."
    )


def chosen_columns(names: Sequence[str], personal: Sequence[str]) -> list[str]:
    taken = (
        f"Taken from the files: {_listed(names)}. To choose, give --read labels=... and --read readings=..."
    )
    spared = (
        f"Not tried, as identifying a person: {_listed(personal)}. To try one, name it in --read labels=..."
    )
    return [taken] * bool(names) + [spared] * bool(personal)


def blank(finding: Finding, per_unit: bool) -> str:
    own = _counts(finding.defects, finding.inspected, per_unit, " defective")
    other = _counts(finding.other_defects, finding.other_inspected, per_unit)
    return (
        f"Rows with no {_short(finding.name)} have {own}, against {other} otherwise. "
        "That is no finding, since a failure may itself leave the blank. Find out why they have none."
    )


def in_stop_message(finding: Finding) -> str:
    return f"Where to look: {finding.text}"


def holds_most(finding: Finding) -> str:
    defects = finding.defects / (finding.defects + finding.other_defects)
    items = finding.inspected / (finding.inspected + finding.other_inspected)
    return (
        f"Most of the defects go with {subject(finding)}: {rate(defects)} of them, in {rate(items)} of what "
        "was inspected. Look into that before choosing settings; `sqc why` says more."
    )
