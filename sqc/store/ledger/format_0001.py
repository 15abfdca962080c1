"""What a field means where a record of format 0001 leaves it out. This is released: never change it.

That format stored results and ways of reading with no defaults, and settings and steps with no nulls.
"""

from typing import Any

ABSENT: dict[str, dict[str, Any]] = {
    "MachineResult": {
        **dict.fromkeys(("window_start", "window_end", "newest", "stretch", "containment", "restarted_at")),
        **{"by_part": False, "signal": False, "held": False, "worse_than": 0, "peers": 0},
    },
    "Comparison": {
        **dict.fromkeys(("part", "n", "lag", "x", "y", "worse")),
        **dict.fromkeys(("x_pvalue", "y_pvalue_together", "y_pvalue_apart", "x_pvalue_holm")),
        "same_period": True,
    },
    "Monitor": {
        **{"machines": ["*"], "source": None, "threshold": None, "rule": "sequential", "every": "1m"},
        **{"false_stop_every": 1_000_000, "window": 1000, "alpha": 0.05, "adjustment": "sidak", "lag": 5},
        **{"stale_after": None, "working_hours": [], "days_off": []},
    },
    "Source": {
        **dict.fromkeys(
            ("machine", "defective_values", "good_values", "day_first", "ordered", "repeats", "sheet")
        ),
        **dict.fromkeys(("timezone", "encoding", "delimiter", "thousands", "time_format", "layout")),
        **{"columns": {}, "header": True, "exclude": {}, "ignore": []},
    },
    "Step": {"reason": None, "until": None, "restart": None, "channels": []},
    "Restart": {"row_then": None},
    "Alert": {"subject": None, "evidence": None, "conceded_until": None},
    "Message": {"head": None},
}
