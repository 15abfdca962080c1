import os
from collections import Counter
from pathlib import Path

import pytest

from tests import postgres
from tests.plant import Plant

# `make test-quick` leaves out a test that uses one of these fixtures, or has one of these in its id.
SLOW_FIXTURES = {"postgres_server", "browser", "shared_data"}
SLOW_IDS = (
    # Real servers, processes and browsers
    *("postgresql", "end_to_end/", "in_a_browser.py", "test_demo.py", "test_backup.py"),
    *("test_sqc_run_serves", "test_two_commands_that", "test_libraries_load_late", "no_slow_library"),
    *("test_a_long_outage_costs", "test_a_dead_address", "the_pieces_of_an_sms", "test_a_long_sms"),
    # Simulations and generated input
    "new_files_that_are_stored_together",
    *("test_planning.py", "test_sequential_promise.py", "test_sequential_fuzz.py", "test_openapi.py"),
    *("test_any_delivery.py", "test_corrections.py", "test_lost_rows.py", "test_renamed_sources.py"),
    *("test_backtest_predicts.py", "any_mix_of_events", "test_odd_input_to_a_page", "side_by_side"),
    *("test_trade_formats_fuzz.py", "a_few_bytes_at_a_time", "more_characteristics_than"),
    *("test_rows_agree.py", "test_it_fits_a_phone_and_regroups", "test_equal_lines_that_wander_are"),
    *("test_an_unchanged_wandering_line", "equal_a_replay_from_scratch", "as_under_method_2"),
    *("words_a_share", "on_clustered_counts", "test_a_planned_delay", "tunes_a_sample_of_counts"),
    *("test_spread.py::test_simulated", "found_among_many_machines", "test_swapping_blocks_keeps"),
    # Large input, and passwords hashed at full cost
    *("test_standard_bounds.py", "test_ten_thousand_files", "test_the_upload_limit", "test_users.py"),
    *("test_a_gzip_of_blank_lines", "test_too_many_columns_are_refused_whatever"),
    # Long stories about code that quicker tests also reach
    "test_init_proposals.py",
    *("test_report.py", "test_growing_files.py", "test_incident_edges.py", "test_access.py"),
    *("fails_for_ever", "tests/released/"),
    *("test_across_files.py", "test_shapes_together.py", "test_shared_cases.py"),
    *("test_released_decisions.py", "test_many_parts_promise.py", "test_mixed_parts.py", "search_of_every"),
    *("test_a_plan_waits_for", "test_plan_takes_an_allowance", "test_the_chance_of_a_whole_rule"),
    *("test_tune.py", "test_calibration.py", "test_sample_tuning.py", "test_over_budget.py"),
    *("test_by_and_reasons.py", "test_cavities_promise.py", "of_all_machines", "no_heaps_of_their_own"),
    *("test_startup_fuzz.py", "mostly_start_up", "say_what_they_leave", "test_tuner.py"),
)
# Here each case costs a database or a long computation, so only a test's first case is quick.
FIRST_CASE_ONLY = tuple(
    f"tests/{room}" for room in ("service", "web", "stats", "readers", "settings/test_timetable")
)
# Here even that is too much, so only the first tests of each file are.
FIRST_TESTS_ONLY, FIRST_TESTS = ("tests/service/", "tests/web/"), 2


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the marks
def pytest_collection_modifyitems(items):
    sampled, taken = set(), Counter()
    for item in items:
        test = item.nodeid.partition("[")[0]
        if (
            SLOW_FIXTURES.intersection(getattr(item, "fixturenames", ()))
            or any(word in item.nodeid for word in SLOW_IDS)
            or hasattr(getattr(item, "obj", None), "hypothesis")
            or test in sampled
            or taken[item.path] >= FIRST_TESTS
        ):
            item.add_marker("slow")
        elif test.startswith(FIRST_CASE_ONLY):
            sampled.add(test)
            taken[item.path] += test.startswith(FIRST_TESTS_ONLY)


def lacking(what):
    """Skip a test that needs something optional, except in CI, where everything must run."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(what)


@pytest.fixture(autouse=True)
def _no_settings_from_outside(monkeypatch):
    for name in ("SQC_CONFIG", "SQC_DATABASE"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real factory files that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real factory files are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def postgres_server():
    if postgres.binaries() is None:
        lacking("PostgreSQL's server programs are not installed")
    with postgres.Postgres() as server:
        yield server


@pytest.fixture
def postgres_url(postgres_server):
    url = postgres_server.new_database()
    yield url
    postgres_server.drop(url)


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request):
    return "sqlite:///sqc.db" if request.param == "sqlite" else request.getfixturevalue("postgres_url")


@pytest.fixture
def plant(tmp_path, database_url):
    """A plant on each database in turn."""
    made = Plant(tmp_path, database_url)
    yield made
    made.close()


@pytest.fixture
def sqlite_plant(tmp_path):
    made = Plant(tmp_path)
    yield made
    made.close()
