"""The reading that a machine's page charts, and the others that a person may choose."""

from dataclasses import dataclass

import numpy as np

from sqc.errors import UsageError
from sqc.model import KeptNames, name_key
from sqc.model.capability import ChartedStudy
from sqc.service.analysis import capability
from sqc.service.analysis.capability import Question
from sqc.service.app import App
from sqc.service.decisions.machine_history import MachineHistory
from sqc.store.rows import readings

MOST_ROWS = 10_000


@dataclass(frozen=True)
class MachineReadings:
    names: list[str]
    labels: list[str]
    parts: list[str]  # "" stands for the rows with no part
    asked: Question
    found: ChartedStudy | None
    why_none: str = ""


def of_history(
    app: App, history: MachineHistory, reading: str = "", subgroup: str = "", part: str | None = None
) -> MachineReadings | None:
    """None if the period's rows have no readings. By default it is one with a tolerance, on the last part."""
    made, key = history.production, history.line.key
    with app.db.read() as conn:
        kept = sum(readings.kept_names(conn, made.rows.id), KeptNames())
    if not (names := _distinct([*kept.tolerances, *kept.readings])):
        return None
    newest_first = made.rows.part[::-1]
    ids = newest_first[np.sort(np.unique(newest_first, return_index=True)[1])].tolist()
    parts = _distinct([made.part_names.get(number, "") for number in ids])
    asked = Question(
        reading=reading or names[0],
        subgroup=subgroup or None,
        machine=key.machine,
        part=parts[0] if part is None else part,
        labels=key.labels,
        start=made.start,
        end=made.end,
        source=history.source,
        most_rows=MOST_ROWS,
    )
    choices = names, _distinct(kept.labels), parts, asked
    try:
        return MachineReadings(*choices, capability.study(app, asked).charted[0])
    except UsageError as why:
        return MachineReadings(*choices, None, str(why))


def _distinct(names: list[str]) -> list[str]:
    spelling: dict[str, str] = {}
    for name in names:
        spelling.setdefault(name_key(name), name)
    return list(spelling.values())
