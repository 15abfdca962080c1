"""A plant in a temporary folder: its settings, files, clock, use cases and real command."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from click.testing import CliRunner

from sqc import settings
from sqc.cli import main
from sqc.model import Actor
from sqc.service import App
from sqc.service.alerts import incidents
from sqc.service.decisions import evaluate
from sqc.service.ingest import Arrival, ingest, source_for

START = datetime(2026, 3, 2, 6, tzinfo=UTC)
ENGINEER = Actor("engineer")
LINE = '[[monitors]]\nname = "line"\nstandard = "2%"\n'
HEADER = "machine,time,result\n"


class Clock:
    def __init__(self, now=START):
        self.now = now

    def __call__(self):
        return self.now

    def advance(self, **length):
        self.now += timedelta(**length)


def item_rows(machine, results, start, step=1):
    """CSV rows for 0/1 results, `step` seconds apart."""
    return "".join(
        f"{machine},{(start + timedelta(seconds=index * step)).isoformat()},{'NOK' if bad else 'OK'}\n"
        for index, bad in enumerate(results)
    )


def wait_until(condition, seconds=30):
    """Wait for another process, and return what the condition gave."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.05)
    return found


class Plant:
    """The use cases run on `clock`; the commands run on the real one."""

    def __init__(self, folder, database="sqlite:///sqc.db"):
        self.folder, self.database = folder, database
        self.config = folder / "sqc.toml"
        self.clock = Clock()
        self._app = None
        self._files = 0
        self.configure(LINE)

    def configure(self, text):
        self.close()
        self.config.write_text(f'database = "{self.database}"\n{text}', encoding="utf-8")
        return self

    def close(self):
        if self._app is not None:
            self._app.close()
        self._app = None

    @property
    def app(self):
        if self._app is None:
            self._app = App.open(settings.load(self.config), self.clock)
        return self._app

    def write(self, content, name=None):
        self._files += 1
        path = self.folder / (name or f"file{self._files}.csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def ingest(self, content, name=None, source=None, **how):
        path = self.write(content, name)
        return ingest(self.app, Arrival(path, source_for(self.app.settings, path, source), **how), ENGINEER)

    def make(self, machine, results, **how):
        """Produce items from now, one a second, and store them when the last is made."""
        rows = item_rows(machine, results, self.clock.now + timedelta(seconds=1))
        self.clock.advance(seconds=len(results))
        return self.ingest(HEADER + rows, **how)

    def evaluate(self, monitor=None):
        known = self.app.settings
        return evaluate.evaluate(self.app, known.monitor(monitor) if monitor else known.monitors[0], ENGINEER)

    def counts(self):
        """Each machine's (defects, inspected) in a new decision."""
        return {m.machine: (m.defects, m.inspected) for m in self.evaluate().machines}

    def alerts(self, finished=False, **filters):
        return incidents.find(self.app, finished, **filters)

    def sqc(self, *arguments, status=0, input=None):
        """Run a command in this process."""
        words = ["--config", str(self.config), *map(str, arguments)]
        result = CliRunner().invoke(main, words, input=input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    def json(self, *arguments, status=0):
        return json.loads(self.sqc(*arguments, "--json", status=status).stdout)

    def spawn(self, *arguments, **how):
        """Start the real command. Its standard error goes to `log`."""
        command = [sys.executable, "-m", "sqc", "--config", str(self.config), *map(str, arguments)]
        with (self.folder / "log").open("ab") as log:
            return subprocess.Popen(command, **{"stderr": log, "env": os.environ, "cwd": self.folder, **how})

    @property
    def log(self):
        return (self.folder / "log").read_text(encoding="utf-8")

    @contextmanager
    def running(self):
        """`sqc run`, which must end cleanly on SIGTERM unless the test has killed it."""
        (self.folder / "log").touch()
        starts = self.log.count('"running"')
        service = self.spawn("run")
        try:
            wait_until(lambda: self.log.count('"running"') > starts or service.poll() is not None, 60)
            assert service.poll() is None, self.log
            yield service
            if service.poll() is None:
                service.send_signal(signal.SIGTERM)
                assert service.wait(30) == 0, self.log
        finally:
            service.kill()
            service.wait()
