"""Listening, on a thread beside the worker."""

import asyncio
import logging
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from sqc.errors import SqcError
from sqc.service.accounts import users
from sqc.service.logs import log
from sqc.service.runtime.worker import Worker
from sqc.settings import Web
from sqc.web.site import build

_SHUTDOWN_SECONDS = 2  # the time that requests under way get to finish


@contextmanager
def serving(worker: Worker) -> Iterator[str]:
    """Serve the pages and the API for the length of the block, and yield their address."""
    web = worker.app.settings.web or Web()
    logging.getLogger("uvicorn").handlers = logging.getLogger("python_multipart").handlers = [_Relay()]
    logging.getLogger("uvicorn").propagate = logging.getLogger("python_multipart").propagate = False
    server = uvicorn.Server(
        uvicorn.Config(
            build(worker),
            log_config=None,
            access_log=False,  # it would log the secrets of one-time links, and every refresh of a board
            lifespan="off",
            ws="none",
            server_header=False,
            forwarded_allow_ips=list(web.trusted_proxies),
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
    )
    with _listen(web) as listener:
        url = web.url(listener.getsockname()[1])
        thread = threading.Thread(target=_serve, args=(server, listener), name="web", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise SqcError("The web server did not start. The log says why.")
            log.info("listening", url=url, listen=web.listen)
            if all(user.revoked_at for user in users.everyone(worker.app)):
                log.warning("nobody can log in yet; `sqc users add NAME --role engineer` adds a user")
            worker.is_listening = lambda: thread.is_alive() and listener.fileno() >= 0
            yield url
        finally:
            worker.is_listening = None
            server.should_exit = True
            thread.join(_SHUTDOWN_SECONDS + 1)


def _serve(server: uvicorn.Server, listener: socket.socket) -> None:
    # Windows' usual loop closes the listener for good when one connection is aborted as it is accepted.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        try:
            runner.run(server.serve([listener]))
        except Exception:
            log.exception("the web server failed")


def _listen(web: Web) -> socket.socket:
    try:
        family, kind, protocol, _, address = min(
            socket.getaddrinfo(*web.address, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP),
            key=lambda found: found[0] != socket.AF_INET,
        )
        # Name the protocol: asyncio sets TCP_NODELAY only then, and small answers lag without it.
        listener = socket.socket(family, kind, protocol)
        try:
            if os.name == "posix":  # on Windows this option lets two programs take one port
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen()
        except OSError:
            listener.close()
            raise
    except (OSError, UnicodeError) as error:
        raise SqcError(
            f"Cannot listen on {web.listen}: {getattr(error, 'strerror', None) or error}. "
            "Stop the program that has that port, or change `listen` under [web]."
        ) from None
    return listener


class _Relay(logging.Handler):
    """Passes the web libraries' warnings to sqc's log, which has one JSON object a line."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            log.log(record.levelno, "web server", said=record.getMessage().strip(), exc_info=record.exc_info)
