"""When a new or changed file in an inbox has lain still for long enough to be read."""

from dataclasses import dataclass

# Seconds, on our own clock: a copy can keep an old modification time, and a share has its own clock.
SETTLED = 1.0
_CUT_LINE_GRACE = 60.0  # if a log's unended last row is rejected, the rest of it gets this long to come
_NEVER_SETTLES = 10.0  # a log that is written to all the time is read to its last whole line this often


@dataclass
class Watch:
    """A file that differs from what was last read."""

    stamp: str
    unchanged_since: float
    waiting_since: float
    grown: bool  # an earlier, different state of it was read
    pending: bool = False  # it was read as it is now, but for a last line with no line end
    cut_line_waits: bool = False  # it was read as it is now, and its cut last line has not been reported
    gave_way: int = 0  # times

    def see(self, stamp: str, now: float) -> None:
        if self.stamp != stamp:
            self.grown |= self.pending
            self.stamp, self.unchanged_since, self.pending = stamp, now, False

    def is_ready(self, now: float, quiet_period: float, is_log: bool) -> bool:
        if self.cut_line_waits:
            if now - self.waiting_since < _CUT_LINE_GRACE and self.unchanged_since <= self.waiting_since:
                return False
            self.cut_line_waits = self.unchanged_since <= self.waiting_since
        quiet = now - self.unchanged_since
        if self.pending:
            return quiet >= quiet_period
        return quiet >= SETTLED or (is_log and now - self.waiting_since >= _NEVER_SETTLES)

    def is_settling(self, now: float) -> bool:
        """Whether the file is new, and will be ready within a second if it stays as it is."""
        return not self.grown and now - self.unchanged_since < SETTLED
