"""The scheduler alone. Pauses are an hour or nothing, so that no test depends on how fast it runs."""

import threading
from collections import Counter
from concurrent.futures import Future, wait

import pytest

from sqc.service.runtime.scheduler import Scheduler
from tests.plant import wait_until

HOUR = 3600


@pytest.fixture
def jobs():
    class Jobs:
        runs, go_on = Counter(), threading.Event()

        def run(self, name):
            self.runs[name] += 1
            if name == "hanging":
                self.go_on.wait(30)
            return 0 if name == "eager" else HOUR

    made = Jobs()
    made.scheduler = Scheduler(made.run)
    yield made
    made.go_on.set()
    assert made.scheduler.stop(30)


def test_a_job_says_when_it_runs_next_and_can_be_hurried(jobs):
    jobs.scheduler.set_jobs({"eager": 0.01, "rare": HOUR})
    wait_until(lambda: jobs.runs["eager"] > 20)
    assert jobs.runs["rare"] == 1
    jobs.scheduler.hurry(["rare", "unknown"])
    wait_until(lambda: jobs.runs["rare"] == 2)


def test_a_hanging_job_holds_up_no_other_and_never_runs_twice_at_once(jobs):
    jobs.scheduler.set_jobs({"hanging": 0.01})
    wait_until(lambda: jobs.runs["hanging"])
    jobs.scheduler.set_jobs({"eager": 0.01})
    jobs.scheduler.set_jobs({"hanging": 0.01, "eager": 0.01})
    wait_until(lambda: jobs.runs["eager"] > 20)
    assert jobs.runs["hanging"] == 1
    assert not jobs.scheduler.stop(0.01)


def test_a_job_that_is_taken_away_runs_no_more(jobs):
    jobs.scheduler.set_jobs({"rare": HOUR})
    wait_until(lambda: jobs.runs["rare"])
    jobs.scheduler.set_jobs({"eager": 0.01})
    jobs.scheduler.hurry(["rare"])
    wait_until(lambda: jobs.runs["eager"] > 20)
    assert jobs.runs["rare"] == 1
    wait_until(lambda: not any(thread.name.startswith("rare_") for thread in threading.enumerate()))


def test_a_job_that_ends_before_the_scheduler_has_planned_its_usual_run_keeps_its_own_pause(monkeypatch):
    watch, runs = Future.add_done_callback, []

    def watch_late(future, callback):
        wait([future], timeout=0.2)
        watch(future, callback)

    monkeypatch.setattr(Future, "add_done_callback", watch_late)
    scheduler = Scheduler(lambda name: runs.append(name) or 0)
    try:
        scheduler.set_jobs({"quick": HOUR})
        wait_until(lambda: len(runs) >= 3, 10)
    finally:
        assert scheduler.stop(5)
