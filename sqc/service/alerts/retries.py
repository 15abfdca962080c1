"""Which of a channel's messages to try next, and when to try a failed one again."""

from datetime import datetime, timedelta

from sqc.channels import DeliveryError
from sqc.store import Connection
from sqc.store.alerts import alerts, outbox
from sqc.store.alerts.outbox import Waiting

_FIRST_RETRY = timedelta(seconds=2)
_LONGEST_WAIT = timedelta(minutes=5)
_LONGEST_ASKED_WAIT = timedelta(hours=1)
_PROBE_EVERY = timedelta(seconds=30)
_MOST_SILENCES = 2  # end a round, so that a dead receiver does not cost a timeout for each message


class Round:
    """One pass over a channel's messages, in which none fails twice. If `eager`, no backoff is waited out."""

    def __init__(self, channel: str, eager: bool) -> None:
        self._channel, self._eager = channel, eager
        self._failed: set[int] = set()
        self._silences = 0
        self._out_of_turn = False

    def next(self, conn: Connection, now: datetime) -> Waiting | None:
        """An untried message goes before a retry, and among each a stop's goes before any other."""
        if self._silences >= _MOST_SILENCES:
            return None
        firsts = outbox.firsts(conn, self._channel)
        # Every try is recorded, so in a long outage the messages take turns to find out whether it is over.
        probed = any(
            _backoff(each.attempts) == _LONGEST_WAIT
            and _LONGEST_WAIT - _PROBE_EVERY < each.next_at - now <= _LONGEST_WAIT
            for each in firsts
        )
        left = sorted((each for each in firsts if each.number not in self._failed), key=_urgency)
        due = next((each for each in left if self._is_due(conn, each, now, probed)), None)
        if due is None or due.stopped_machine is None:
            self._out_of_turn = False
            return due
        # The release of a machine's earlier stop would mislead if it came after the stop that holds.
        earliest = next(each for each in firsts if each.stopped_machine == due.stopped_machine)
        self._out_of_turn = earliest != due and earliest.number not in self._failed
        return earliest if self._out_of_turn else due

    def note(self, tried: Waiting, error: DeliveryError | None) -> None:
        """Take in what became of the message that `next` gave."""
        if error is None:
            self._eager |= tried.attempts > 0  # the receiver is back
        else:
            self._failed.add(tried.number)
            self._silences += error.failure == "silent" and not self._out_of_turn

    def _is_due(self, conn: Connection, waiting: Waiting, now: datetime, probed: bool) -> bool:
        backoff, left = _backoff(waiting.attempts), waiting.next_at - now
        if not waiting.attempts or (left <= timedelta() and (backoff < _LONGEST_WAIT or not probed)):
            return True
        if not self._eager and left <= backoff and (waiting.is_latest or waiting.stopped_machine is None):
            return False  # the usual case, which needs no query
        last = outbox.last_try(conn, waiting)
        assert last is not None
        clock_set_back = left > backoff and now < last.at
        holds_up_a_later_step = last.refused and not waiting.is_latest
        may_hurry = self._eager and (left <= timedelta() or not last.asked_to_wait)
        return clock_set_back or holds_up_a_later_step or may_hurry


def retry_at(conn: Connection, waiting: Waiting, error: DeliveryError, now: datetime) -> datetime | None:
    """When to try again, if at all. Of refused messages, only the last word on a stop that holds is kept."""
    asked = min(error.retry_after or timedelta(), _LONGEST_ASKED_WAIT)
    if error.failure != "refused":
        return now + max(_backoff(waiting.attempts + 1), asked)
    stop = alerts.get(conn, waiting.alert) if waiting.stopped_machine is not None else None
    is_kept = stop is not None and not stop.finished and waiting.is_latest and not error.done
    return now + max(_LONGEST_WAIT, asked) if is_kept else None


def _urgency(waiting: Waiting) -> tuple[bool, bool, datetime]:
    return waiting.attempts > 0, waiting.stopped_machine is None, waiting.next_at


def _backoff(failures: int) -> timedelta:
    return min(_FIRST_RETRY * 2.0 ** min(failures - 1, 10), _LONGEST_WAIT)
