"""Which rows are start-up rows. In each expected pattern, S is one and a dot is judged."""

import numpy as np
import pytest

from sqc.model import Flag, Rows
from sqc.model.startup import context_items, startup_rows
from sqc.settings import Startup

TWO = Startup(items=2, after="5m")


def rows(gaps, sizes=1, parts=0, flags=0):
    """Rows that each come so many minutes after the one before."""
    at = np.cumsum(gaps) * 60_000_000
    inspected, part, flag = (np.broadcast_to(each, len(at)) for each in (sizes, parts, flags))
    return Rows(np.arange(len(at)), at, inspected, np.zeros(len(at), int), flag, part)


@pytest.mark.parametrize(
    ("made", "expected"),
    [
        (rows([0, 1, 1, 6, 1, 1, 5, 1]), "...SS..."),
        (rows([0, 1, 1, 1, 1, 1], parts=[1, 1, 2, 2, 2, 0]), "..SS.."),
        (rows([0, 9, 1, 9, 1, 1, 1]), ".SSSS.."),
        (rows([0, 9, 1, 9, 1], sizes=[50, 2, 50, 3, 1]), ".S..."),
        (rows([0, 9, 0, 0, 9, 0], flags=Flag.UNORDERED), "....SS"),
        (rows([0, 1440, 0, 0], flags=Flag.DATE_ONLY), "...."),
        (rows([0, 60, 0, 0, 0], parts=[1, 1, 2, 2, 2], flags=Flag.NO_TIME), "..SS."),
        (rows([60] * 8 + [1, 1, 60, 1, 1]), ".SSS......SS."),
        (rows([1] * 8, parts=[1, 2] * 4), ".SSS...."),
    ],
    ids=["pause", "part", "two attempts", "lots", "unordered", "dates", "no times", "slow", "mixed parts"],
)
def test_start_up_rows(made, expected):
    assert "".join(".S"[mark] for mark in startup_rows(made, TWO).tolist()) == expected


def test_two_ids_of_one_part_are_no_change():
    assert not startup_rows(rows([1] * 4, parts=[1, 1, 2, 2]), TWO, {1: "A", 2: "A"}).any()


def test_a_mark_needs_no_later_row_and_only_the_stated_earlier_ones():
    made = rows(np.random.default_rng(0).choice([1, 9], 500))
    marks = startup_rows(made, TWO)
    alone = [startup_rows(made[max(n - context_items(TWO), 0) : n + 1], TWO)[-1] for n in range(500)]
    assert 50 < marks.sum() < 450
    assert marks.tolist() == alone
