import pytest

from tests.end_to_end import fault_run


@pytest.mark.usefixtures("postgres_server")
def test_kills_restarts_and_a_promotion_lose_nothing_and_repeat_nothing(tmp_path):
    outcome = fault_run.run(tmp_path, seed=1, kills=12, restarts=2, machines=6)

    assert outcome.failures == []
    assert outcome.figures["stops delivered"] == 8
