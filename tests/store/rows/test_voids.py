from sqc.service.ingest import void
from tests.plant import ENGINEER


def test_ranges_of_any_size_and_order_void_the_rows_that_exist(plant):
    plant.make("M1", [0] * 10, name="a.csv")  # on lines 2 to 11
    assert void.void_lines(plant.app, "a.csv", [(10, 10**30), (0, 2), (11, 11)], ENGINEER, "trial").rows == 3
    assert void.void_rows(plant.app, [(10**20, 10**30), (7, 10**30), (0, 2)], ENGINEER, "trial").rows == 3
