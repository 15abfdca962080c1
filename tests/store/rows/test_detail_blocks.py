import numpy as np
import pytest

from sqc.model import Details, Names
from sqc.store.rows.detail_blocks import PAGE, DetailBlock


@pytest.mark.parametrize(
    "values",
    [
        [8.02, np.nan, -7.9],
        [1 / 3, 1e-300, np.nan],
        [1e308, 0, 2**53 + 2],
        [np.nan] * 3,
        [1e9 - 1e-6, 1e-9, 5],
    ],
)
def test_readings_come_back_exactly(values):
    block = DetailBlock(np.array([5, 6, 90]), np.array([1, 1, 2]), Details(readings={"r": np.array(values)}))
    again = DetailBlock.decode(block.encode())
    np.testing.assert_array_equal(again.details.readings["r"], values)
    assert (again.rows.tolist(), again.machines.tolist()) == ([5, 6, 90], [1, 1, 2])


def test_the_label_index_marks_exactly_the_rows_of_each_value():
    rng = np.random.default_rng(1)
    rows = np.sort(rng.choice(1000, 400, replace=False))
    machines, codes, values = rng.integers(1, 4, 400), rng.integers(-1, 3, 400), ["A", "a", "B", "unused"]
    labels = {"Mould": Names(codes, values), "blank": Names(np.full(400, -1), [])}
    block = DetailBlock.decode(DetailBlock(rows, machines, Details(labels)).encode())
    marked = [
        (name, value, machine, page * PAGE + place)
        for name, value, machine, page, _, bits in block.label_rows(7)
        for place in range(64)
        if bits >> place & 1
    ]
    each_row = zip(rows.tolist(), machines.tolist(), codes.tolist(), strict=True)
    assert sorted(marked) == sorted(("mould", values[c].lower(), m, row) for row, m, c in each_row if c >= 0)
