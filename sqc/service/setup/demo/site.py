"""What a demo needs around it: a folder of its own, its settings, and a webhook to deliver to."""

import json
import tempfile
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler
from itertools import count
from pathlib import Path
from socketserver import TCPServer

from sqc.errors import UsageError
from sqc.service.setup.demo import past
from sqc.service.setup.demo.line import STANDARD
from sqc.settings import Settings, checked, writing

DEFAULT_FOLDER = Path("sqc-demo")
INBOX, RECEIVED = "inbox", "webhook.jsonl"

_FIRST_LINE = "# Written by `sqc demo`, for a simulated line of six presses.\n"
_SETTINGS = """\
database = "sqlite:///sqc.db"

[[sources]]
name = "presses"
inbox = "inbox"
columns = {{ machine = "machine", time = "time", result = "result", id = "id", lot = "lot", reason = "reason" }}
labels = ["cavity"]

[[monitors]]
name = "moulding"
standard = "{standard}"
# Tuned, as by `sqc tune`, on {past:,} items of the line's simulated past.
false_stop_every = {tuned.false_stop_every:_}
allowance = {tuned.allowance}
ceiling = "{ceiling}"
every = "{every}"
"""  # noqa: E501
_CHANNEL = '\n[[channels]]\nname = "andon"\nwebhook = "{url}"\n'
_NO_CHANNEL = """
# The demo's own receiver has gone. Put in an address of yours to get the next messages.
# [[channels]]
# name = "andon"
# webhook = "http://127.0.0.1:9000/stop"
"""


@dataclass(frozen=True)
class Site:
    folder: Path  # as the user would type it
    settings: Settings

    @property
    def config(self) -> Path:
        return self.folder / "sqc.toml"

    def received(self) -> list[str]:
        """The text of each message that reached the webhook."""
        lines = (self.folder / RECEIVED).read_bytes().splitlines()
        return [json.loads(line)["text"] for line in lines]


@contextmanager
def prepared(wanted: Path | None, every: str, listen: str | None = None) -> Iterator[Site]:
    """A new site. Its settings come from its own file alone, never from the environment."""
    found = past.tuned()
    text = _FIRST_LINE + _SETTINGS.format(
        every=every,
        standard=STANDARD,
        past=found.history.inspected,
        tuned=found.settings,
        ceiling=writing.rate(found.settings.ceiling),
    )
    if listen is not None:
        text += f'\n[web]\nlisten = "{listen}"\n'
    folder = _claim(wanted)
    config = folder / "sqc.toml"
    (folder / INBOX).mkdir()
    with _receiver(folder / RECEIVED) as url:
        live = text + _CHANNEL.format(url=url)
        config.write_text(live, encoding="utf-8")
        where = {"folder": folder.absolute(), "path": config.absolute()}
        try:
            yield Site(folder, checked(Settings, tomllib.loads(live) | where, str(config)))
        finally:
            # Later commands must not send to a port that is no longer ours.
            if config.exists():
                left = config.read_text(encoding="utf-8").replace(_CHANNEL.format(url=url), _NO_CHANNEL)
                config.write_text(left, encoding="utf-8")


def _claim(wanted: Path | None) -> Path:
    """An empty folder. Nothing is ever removed: beside an earlier demo comes a numbered one."""
    base = wanted or DEFAULT_FOLDER
    for number in count(1):
        folder = base if number == 1 else Path(f"{base if base.name.strip('.') else base.resolve()}-{number}")
        try:
            if not folder.is_dir() or any(folder.iterdir()):
                folder.mkdir(parents=True)
            (folder / "sqc.toml").touch(exist_ok=False)
            return folder
        except FileExistsError:
            if number == 1 and wanted is not None and not _is_demo(folder):
                raise UsageError(
                    f"{folder} is in use, and the demo overwrites nothing. Give a new or empty --folder."
                ) from None
        except OSError as error:
            if wanted is not None:
                raise UsageError(
                    f"{folder}: cannot make it ({error.strerror}). Give another --folder."
                ) from None
            break
    return Path(tempfile.mkdtemp(prefix="sqc-demo-"))  # the working folder cannot be written


def _is_demo(folder: Path) -> bool:
    try:
        return (folder / "sqc.toml").read_text(encoding="utf-8").startswith(_FIRST_LINE)
    except (OSError, ValueError):
        return False


@contextmanager
def _receiver(log: Path) -> Iterator[str]:
    """A webhook on loopback that adds each body to a file. Gives its address."""

    class Handler(BaseHTTPRequestHandler):
        timeout = 5

        def do_POST(self) -> None:
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            with log.open("ab") as file:
                file.write(body + b"\n")
            self.send_response(204)
            self.end_headers()

        def log_message(self, format: str, *args: object) -> None:
            """Keep requests off standard error."""

    log.touch()
    # Not HTTPServer, which looks up its own name and can wait long for that offline.
    with TCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}/stop"
        finally:
            server.shutdown()
