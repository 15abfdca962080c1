"""A whole stopping rule: stop when the window ends in three defects in a row."""

from sqc.model import Containment
from sqc.monitoring.rules import Rule, Verdict


class ThreeInARow(Rule):
    explanation = "stops a machine whose last three items are all defective."

    def judge(self, windows):
        return [
            Verdict(1.0, signal=True, containment=Containment.at(window.rows, -3))
            if window.rows.defects[-3:].tolist() == [1, 1, 1]
            else Verdict(0.0)
            for window in windows
        ]

    def describe(self):
        return "rule of three defects in a row"
