"""A decision's comparisons, as `web/peers.html` shows them."""

from dataclasses import dataclass

from markupsafe import Markup

from sqc.model import Comparison, Decision, StreamKey
from sqc.monitoring import peers
from sqc.reports import intervals
from sqc.text import peer_text


@dataclass(frozen=True)
class Peers:
    sentences: list[str]
    picture: Markup | None
    wanders: bool  # so the picture's intervals are too narrow
    pairs: list[Comparison]


def of_decision(decision: Decision, own: StreamKey | None = None) -> Peers:
    bars = peers.bars(decision, own)
    return Peers(
        sentences=peer_text.worst(bars) if own is None else peer_text.place(bars),
        picture=intervals.chart(bars, "Each machine's rate, with its interval") if len(bars) > 1 else None,
        wanders=any(pair.basis == "blocks" for pair in decision.comparisons),
        pairs=[pair for pair in decision.comparisons if own is None or pair.concerns(own)],
    )
