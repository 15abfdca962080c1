"""From a sample to a source: what is recognised, what is a fair guess, and what a person must settle.

A guess is put in force if the evidence is plain or a mistake would show at once in the totals by machine.
Any other, such as which value is defective, would pass unseen and change every count.
"""

import re
from pathlib import Path

from sqc.errors import InputError
from sqc.readers import column_kinds as kinds
from sqc.readers.describing import Description, describe
from sqc.readers.details.hints import names_a_defect
from sqc.readers.faults import listing, shown
from sqc.readers.proposals import machines, retests
from sqc.readers.proposals.details import details, is_reading
from sqc.readers.proposals.draft import Point, Proposal, changed
from sqc.readers.proposals.samples import Columns, Sample
from sqc.readers.vocabulary import AMBIGUOUS_WORDS, result_word
from sqc.settings.source import Source

_DESCRIBED_FILES = 12
_READ_FILES = 500
_ROUNDS = 6
_SAFE_TO_GUESS = ("header", "ignore", "columns.machine", "columns.time", "extract.day", "extract.date")
_EXCEEDS = re.compile(r"defects but only [1-9]")


def propose(origin: Path, sample: Sample, given: Source) -> Proposal:
    """The settings for the files of `origin`, a file or a folder. Raises InputError if none can be read."""
    few = sample.spread(_DESCRIBED_FILES)
    proposal = Proposal()
    for _ in range(_ROUNDS):  # a guess in force, such as a layout, can change what else there is to ask
        before = proposal.in_force
        proposal.points = {key: point for key, point in proposal.points.items() if point.in_force}
        found = _described(few, changed(given, before))
        for description in found:
            _take_questions(proposal, description)
        trial = next((own.tried for own in found if own.tried), given)
        columns = few.columns(trial)
        _place_machine(proposal, origin, sample, columns)
        if proposal.in_force == before:
            break
    proposal.header = found[0].header
    shared = (pair for pair in found[0].columns.items() if all(pair in own.columns.items() for own in found))
    proposal.columns = {f"columns.{role}": column for role, column in shared}
    _ask_what_to_count(proposal, columns, trial)
    if "columns.id" in proposal.points and not _is_unique(columns, proposal.points["columns.id"].value):
        del proposal.points["columns.id"]
    if columns.cells and "lot" not in columns.roles and "lot" not in given.extract:
        proposal.points |= machines.lot_from_names(sample.files)
    if columns.countable:
        _ask_about_units(proposal, few, trial)
        _add_serial(proposal, _first(sample), columns, trial)
        _add_details(proposal, few, columns, trial)
    _add_notes(proposal, columns)
    return proposal


def _first(sample: Sample) -> Sample:
    """Files in a row, since a retest is in one of the next."""
    return Sample(sample.files[:_READ_FILES], sample.zone, sample.now)


def _described(sample: Sample, source: Source) -> list[Description]:
    found, refusals = [], []
    for path in sample.files:
        try:
            found.append(describe(path, path.name, source, zone=sample.zone, now=sample.now))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    return found


def _take_questions(proposal: Proposal, found: Description) -> None:
    asked = {question.setting: question.suggestion for question in found.questions}
    plain = {*_SAFE_TO_GUESS, *(found.layout.settings if found.layout and found.layout.sure else ())}
    if asked.get("columns.machine") == "@sheet":
        plain.add("sheet")
    for question in found.questions:
        setting, value = question.setting, question.suggestion
        in_force = value is not None and (setting in plain or question.likely)
        if setting == "defect_types":
            in_force = in_force and all(isinstance(name, str) and names_a_defect(name) for name in value)
        # A guess in force needs its evidence, and not the advice to set it.
        why = re.split(r"(?<=\.) (?:Set|Confirm) ", question.why)[0] if in_force else question.why
        if setting == "defect_types" and in_force:
            why = "each type of defect seems to have a column, and a lot's defects are their sum."
        if setting not in proposal.points or (in_force and not proposal.points[setting].in_force):
            proposal.points[setting] = Point(value, why, in_force)


def _place_machine(proposal: Proposal, origin: Path, sample: Sample, columns: Columns) -> None:
    """Where no column holds the machine, take it from inside one, or from the names of folders or files."""
    points = proposal.points
    in_folder = "columns.machine" in points and points["columns.machine"].value == "@folder"
    if "columns.machine" in points and not in_folder:
        points.pop("machine", None)
    elif in_folder or ("machine" in points and points["machine"].value is None):
        for key in ("machine", "columns.machine"):
            points.pop(key, None)
        found = machines.from_names(origin, sample.files, in_folder)
        points |= ("machine" in found and machines.from_cells(columns.free)) or found


def _ask_what_to_count(proposal: Proposal, columns: Columns, source: Source) -> None:
    """Where nothing can be counted, ask for the one setting that is most likely missing."""
    points = proposal.points
    if (types := points.get("defect_types")) and not types.in_force:
        if proposal.columns.get("columns.defects") in types.value:
            del proposal.columns["columns.defects"]  # in force, it would outrank the types
            return
        names = [name for name in types.value if not kinds.is_counter(columns.cells.get(name, []))]
        del points["defect_types"]
        if len(names) > 1:
            points["defect_types"] = types._replace(value=names)
        else:
            why = "a lot needs two counts, and no column is known to hold the defects."
            why += " If a unit can have several, also set per_unit = true."
            points["columns.defects"] = Point(next(iter(names), None), why, False)
    if (result := points.get("columns.result")) is None or result.value is not None or columns.countable:
        return
    readings = [name for name, cells in columns.free.items() if is_reading(name, cells)]
    lone = columns.roles.get(columns.lone_count or "", "")
    if columns.lone_count in ("defects", "good") and {*columns.cells.get(lone, [""])} <= {"0", "1"}:
        why = (
            f"{shown(lone)} holds only 0 and 1, so each row may be one item. For lots, set columns.inspected."
        )
        points["columns.result"] = Point(lone, why, False)
        bad = "1" if columns.lone_count == "defects" else "0"
        points["defective_values"] = Point([bad], why, False)
    elif columns.lone_count:
        role = "defects" if columns.lone_count == "inspected" else "inspected"
        points[f"columns.{role}"] = points.pop("columns.result")
        if proposal.header.count(lone) > 1:
            why = f"several columns are named {shown(lone)}. Give the number of one."
            points[f"columns.{columns.lone_count}"] = Point(None, why, False)
    elif readings and not any(map(_may_be_results, columns.free.values())) and not source.tolerances:
        del points["columns.result"]
        why = (
            f"there is no result, but {shown(readings[0])} seems to be measured. Give its limits, as numbers "
            "or columns. Or set columns.result."
        )
        points["tolerances"] = Point({readings[0]: {"lower": "number", "upper": "number"}}, why, False)


def _may_be_results(cells: list[str]) -> bool:
    values = {result_word(cell) for cell in kinds.with_values(cells)}
    return 1 < len(values) <= 4 and (values <= {"0", "1", "-1"} or not values <= AMBIGUOUS_WORDS)


def _is_unique(columns: Columns, name: str) -> bool:
    cells = columns.cells.get(name, [])
    return name not in columns.used and len(set(cells)) > 0.9 * len(cells)


def _ask_about_units(proposal: Proposal, sample: Sample, source: Source) -> None:
    rows = exceeding = 0
    for batch in sample.batches(source):
        rows += len(batch) + len(batch.problems)
        exceeding += sum(_EXCEEDS.search(problem.message) is not None for problem in batch.problems)
    if exceeding > rows / 50 and not source.per_unit:  # fewer are slips of the pen
        why = (
            f"in {exceeding:,} of {rows:,} rows there are more defects than units, and those are rejected. "
            'Set this if a unit can have several defects, and write the standard as in "0.2 per unit".'
        )
        proposal.points["per_unit"] = Point(True, why, False)


def _add_serial(proposal: Proposal, sample: Sample, columns: Columns, source: Source) -> None:
    if "layout" in proposal.points and not proposal.points["layout"].in_force:
        return  # the repeats may be the steps of one test
    unsettled = "defective_values" in proposal.points
    for key, point in retests.serial(sample, columns, source).items():
        proposal.points.setdefault(key, point._replace(in_force=point.in_force and not unsettled))


def _add_details(proposal: Proposal, sample: Sample, columns: Columns, source: Source) -> None:
    """Each is tried first. One that would change a count is left to settle, or left out."""
    found = {key: point for key, point in details(columns, source).items() if key not in proposal.points}
    if "layout" in proposal.points and not proposal.points["layout"].in_force:
        found = {key: point for key, point in found.items() if key == "labels"}
    totals = sample.totals(source) if found else None
    for key, point in found.items():
        if sample.totals(changed(source, {key: point.value})) == totals:
            proposal.points[key] = point
        elif key == "tolerances":
            why = f"{point.why} Some items with a good result are outside them, and would count as defective."
            proposal.points[key] = Point(point.value, why, False)


def _add_notes(proposal: Proposal, columns: Columns) -> None:
    if columns.kept.tolerances and columns.cells:
        proposal.notes.append(f"The file gives the limits of {listing(columns.kept.tolerances)} itself.")
    if columns.own_columns:
        proposal.notes.append("The format says what its data means, and keeps its own labels and readings.")
    if personal := columns.personal:
        proposal.notes.append(
            f"Not kept, as personal data: {listing(personal)}. To keep one, add it to `labels`."
        )
