"""The data types that all layers share: rows, windows, decisions and incidents."""

from sqc.model.base import Record
from sqc.model.decision import (
    Comparison,
    Containment,
    Decision,
    Difference,
    Gap,
    Inputs,
    LineTest,
    MachineResult,
    MachineState,
    Outcome,
    Proof,
    Result,
    Stretch,
    Together,
)
from sqc.model.incident import Actor, Alert, AlertKind, AlertState, Event, Message, Step
from sqc.model.records import (
    Attempt,
    Backlog,
    Delivery,
    Entry,
    Finding,
    Import,
    InboxFile,
    Item,
    Origin,
    Verification,
)
from sqc.model.rows import (
    SHEET_STRIDE,
    Batch,
    Bools,
    Flag,
    Ints,
    Names,
    Problem,
    RateSeries,
    Restart,
    Rows,
    Totals,
    Trail,
    Window,
    from_micros,
    place,
    to_micros,
)
from sqc.model.stream import StreamKey, StreamRecord
from sqc.names import name_key

__all__ = [
    "SHEET_STRIDE", "Actor", "Alert", "AlertKind", "AlertState", "Attempt", "Backlog", "Batch", "Bools",
    "Comparison", "Containment", "Decision", "Delivery", "Difference", "Entry", "Event", "Finding", "Flag",
    "Gap", "Import", "InboxFile", "Inputs", "Ints", "Item", "LineTest", "MachineResult", "MachineState",
    "Message", "Names", "Origin", "Outcome", "Problem", "Proof", "RateSeries", "Record", "Restart", "Result",
    "Rows", "Step", "StreamKey", "StreamRecord", "Stretch", "Together", "Totals", "Trail", "Verification",
    "Window", "from_micros", "name_key", "place", "to_micros",
]  # fmt: skip
