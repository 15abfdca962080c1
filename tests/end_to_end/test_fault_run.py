from tests.end_to_end import fault_run


def test_kills_restarts_and_a_promotion_lose_nothing_and_repeat_nothing(tmp_path, database_url):
    database = database_url.partition(":")[0]
    outcome = fault_run.run(tmp_path, seed=1, kills=12, restarts=2, machines=6, database=database)

    assert outcome.failures == []
    assert outcome.figures["stops delivered"] == 8
