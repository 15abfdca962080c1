"""A machine's state. Decisions, `status`, the board, the API and the metrics all get it from here."""

from datetime import datetime
from typing import Literal

from sqc.model import MachineState

BoardState = Literal[MachineState, "conceded", "overdue"]


def machine_state(
    stopped: bool,
    has_items: bool,
    newest: datetime | None,
    stale_before: datetime | None,
    *,
    blind: bool = False,
    paused: bool = False,
) -> MachineState:
    """The worst state that applies. `newest` is the time of the newest row that was judged."""
    if stopped:
        return "stop"
    if blind:
        return "not_judged"
    if paused:
        return "paused"
    if not has_items:
        return "no_data"
    return "stale" if stale_before and newest and newest < stale_before else "ok"


def board_state(state: MachineState, may_run: bool, overdue: bool) -> BoardState:
    """The board has one word for what JSON gives as `state`, `may_run` and `behind`."""
    if state == "stop" and may_run:
        return "conceded"
    return "overdue" if state == "ok" and overdue else state
