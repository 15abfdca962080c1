"""Going a machine at a time gives the answers of holding every row."""

import errno
import tempfile
from datetime import timedelta

import numpy as np
import pytest

from sqc.errors import SqcError
from sqc.monitoring.backtest import Backtester
from sqc.monitoring.tuning import tuner
from sqc.monitoring.tuning.packed import Packed, PackedHistory
from sqc.service.analysis.why import mention
from sqc.service.setup import machines
from sqc.service.tuning import backtest, history, paged, shelf
from sqc.stats import calibration
from sqc.stats.resampling import History
from tests.plant import ENGINEER, HEADER, LINE, START, item_rows
from tests.service.tuning.test_by_and_reasons import CASES, configure, production
from tests.service.tuning.test_by_and_reasons import HEADER as LABELLED


@pytest.mark.parametrize("case", ["parts", "window", "window of time"])
def test_stops_are_those_of_all_machines_in_memory(sqlite_plant, monkeypatch, case):
    for module, name, size in (
        (shelf, "_IN_MEMORY", 1),
        (paged, "_IN_MEMORY", 0),
        (paged, "_FILE_SIZE", 5000),
    ):
        monkeypatch.setattr(module, name, size)
    configure(sqlite_plant, CASES[case][0])
    sqlite_plant.clock.advance(hours=1)
    sqlite_plant.ingest(LABELLED + "".join(line for _, line in production(1, 1)))
    sqlite_plant.ingest(
        "n,machine,part,cavity,reason,result\n" + "".join(f"{n},M0,A,1,crack,NOK\n" for n in range(9))
    )
    app, every = sqlite_plant.app, history.RowFilter()
    (monitor,) = app.settings.monitors
    held = [stream for own in history.read(app, monitor, every) for stream in own.streams(monitor.by_part)]

    (run,) = backtest.backtest(app, [monitor], every).runs
    assert run.stops == Backtester(monitor, held, app.settings.zone).stops
    assert {stop.machine for stop in run.stops} == {"M0", "M1", "M2"}


@pytest.mark.parametrize("highest", [1, 255, 256, 2**16, 2**32, 2**55])
def test_a_column_is_unpacked_as_it_was(highest):
    column = np.append(np.random.default_rng(1).integers(highest, size=99), highest)
    assert (Packed(column)() == column).all()
    assert (Packed(rising := np.sort(column) - 2**40, rising=True)() == rising).all()


def test_a_packed_history_needs_the_same_allowance():
    bursts = np.repeat(np.random.default_rng(1).random(3000) < 0.01, 5).astype(np.int64)
    plain = History(bursts, np.ones(len(bursts), np.int64), 0.02)
    needed = [calibration.least_allowance([own], 5000) for own in (plain, PackedHistory.of(plain))]
    assert needed[0] == needed[1] > 1


@pytest.mark.parametrize(("steps", "median"), [((2, 10), 6), ((2, 10, 10), 10)])
def test_the_days_end_with_the_median_gap_of_all_machines(sqlite_plant, steps, median):
    rows = (item_rows(f"M{n}", [0] * 51, START - timedelta(hours=1), step) for n, step in enumerate(steps))
    sqlite_plant.ingest(HEADER + "".join(rows))
    (monitor,) = sqlite_plant.app.settings.monitors
    found = tuner.tune(
        monitor, history.read(sqlite_plant.app, monitor, history.RowFilter()), with_options=False
    )
    assert found.history.days == pytest.approx((500 + median) / 86_400)


def test_a_full_temporary_folder_is_explained(sqlite_plant, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    sqlite_plant.make("M1", [0] * 9)
    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", full)
    with pytest.raises(SqcError, match=r"No space left on device.*TMPDIR"):
        history.read(sqlite_plant.app, sqlite_plant.app.settings.monitors[0], history.RowFilter())


def test_a_machine_may_be_renamed_while_its_rows_are_put_aside(sqlite_plant):
    plant = sqlite_plant
    plant.configure('[[sources]]\nlabels = ["cavity"]\n' + LINE)
    made = ((n % 8, n % 8 == 3 and n % 3 == 0, START + timedelta(seconds=n)) for n in range(2000))
    rows = "".join(item_rows(f"{cavity},M1", [bad], at) for cavity, bad, at in made)
    plant.clock.advance(hours=1)
    plant.ingest(f"cavity,{HEADER}{rows}")
    aside = history.read(plant.app, plant.app.settings.monitors[0], history.RowFilter())
    machines.rename(plant.app, "M1", "N1", ENGINEER, "a new sign")
    assert "cavity 3" in mention.notes(plant.app, aside)[0]
