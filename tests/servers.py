"""Real receivers on loopback, for tests that send messages."""

import asyncio
import email
import email.policy
import json
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.smtp import SMTP


class _Receiver:
    """Listens on a free port from `start()` or `with`, and on the same one after `stop()` and `start()`."""

    def __init__(self):
        self.port = 0
        self._received = []
        self._arrival = threading.Condition()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def wait_for(self, wanted=1, timeout=10.0):
        """Wait for a number of arrivals and return them all, or for one that a predicate accepts.

        A predicate is given each arrival, and the first that it accepts is returned.
        """

        def found():
            if callable(wanted):
                return [one for one in self._received if wanted(one)]
            return len(self._received) >= wanted

        with self._arrival:
            result = self._arrival.wait_for(found, timeout)
            assert result, f"waited {timeout} s for {wanted}, but received only {self._received}"
            return result[0] if callable(wanted) else list(self._received)

    def _record(self, arrival):
        with self._arrival:
            self._received.append(arrival)
            self._arrival.notify_all()


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    headers: dict[str, str]  # names in lower case
    body: bytes
    status: int  # what it was answered

    @property
    def json(self):
        return json.loads(self.body)


class WebhookServer(_Receiver):
    """Records each request as it arrives, waits `delay` seconds, then answers `status` with `headers`.

    `status` may be a function of the body.
    Set `respond` to a function of the output stream to write the answer's bytes yourself.
    """

    def __init__(self, status=200, delay=0.0, tls=None):
        super().__init__()
        self.status = status
        self.delay = delay
        self.headers = {}
        self.respond = None
        self.requests = self._received
        self.stopped = threading.Event()
        self._tls = tls
        self._server = None

    @property
    def url(self):
        return f"{'https' if self._tls else 'http'}://127.0.0.1:{self.port}/hook"

    def start(self):
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                with suppress(OSError):  # the sender hung up
                    receiver._answer(self)

            do_GET = do_PUT = do_POST

            def log_message(self, *_):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 128

        self.stopped = threading.Event()
        self._server = Server(("127.0.0.1", self.port), Handler)
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
            self.stopped.set()

    def _answer(self, handler):
        length = int(handler.headers.get("content-length", 0))
        body = handler.rfile.read(length)
        if len(body) < length:
            return
        headers = {name.lower(): value for name, value in handler.headers.items()}
        status, delay, stopped = self.status, self.delay, self.stopped
        status = status(body) if callable(status) else status
        self._record(Request(handler.command, handler.path, headers, body, status))
        if delay and stopped.wait(delay):
            return
        if self.respond:
            self.respond(handler.wfile)
            return
        handler.send_response(status)
        for name, value in {"content-length": "0", **self.headers}.items():
            handler.send_header(name, value)
        handler.end_headers()


class MailServer(_Receiver):
    """Accepts mail over SMTP. `messages` are `email.message.EmailMessage`s; `reply` can refuse them."""

    def __init__(self):
        super().__init__()
        self.reply = "250 OK"
        self.refusals = {}  # the reply to some recipients
        self.messages = self._received
        self._thread = None

    @property
    def url(self):
        return f"mailto://127.0.0.1:{self.port}?from=sqc@example.com&to=quality@example.com"

    def start(self):
        listener = socket.create_server(("127.0.0.1", self.port))
        self.port = listener.getsockname()[1]
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listener)), daemon=True)
        self._thread.start()
        return self

    def stop(self):
        if self._thread:
            self._stopping.set()
            self._thread.join()
            self._thread = None

    async def _serve(self, listener):
        loop = asyncio.get_running_loop()
        server = await loop.create_server(lambda: SMTP(self, hostname="localhost"), sock=listener)
        while not self._stopping.is_set():
            await asyncio.sleep(0.01)
        server.close()

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, _server, _session, envelope):
        if self.reply.startswith("2"):
            self._record(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return self.reply
