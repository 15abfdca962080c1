"""HTTP requests of our own: webhooks signed as Standard Webhooks specifies, and the heartbeat."""

import base64
import hmac
import socket
import ssl
import threading
from contextlib import suppress
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import TYPE_CHECKING, Any

from pydantic import SecretStr

from sqc import __version__
from sqc.channels import proxies
from sqc.channels.attempt import DeliveryError, answered, within
from sqc.channels.markup import defuse
from sqc.model import Message

if TYPE_CHECKING:
    import httpx

_PREFIX = "whsec_"


def post(url: SecretStr, secret: SecretStr | None, message: Message, now: datetime, seconds: float) -> None:
    # Only `text` is defused, since Slack and Mattermost show nothing else. Programs get `alert` unchanged.
    body = message.model_copy(update={"text": defuse(message.text)}).model_dump_json().encode()
    timestamp = str(int(now.timestamp()))
    headers = {"content-type": "application/json", "webhook-id": message.id, "webhook-timestamp": timestamp}
    if secret is not None:
        digest = hmac.digest(_key(secret), f"{message.id}.{timestamp}.".encode() + body, "sha256")
        headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
    request("POST", url, headers, body, seconds, now)


def check(url: SecretStr, secret: SecretStr | None) -> None:
    _address(url)
    if secret is not None:
        _key(secret)


def _key(secret: SecretStr) -> bytes:
    """Decode a secret as leniently as the Standard Webhooks library does, or else take its bytes."""
    text = secret.get_secret_value()
    with suppress(ValueError):
        if key := base64.b64decode(text.removeprefix(_PREFIX) + "=="):
            return key
    if not text.strip():
        raise DeliveryError("`secret` is empty. Give it a value, or remove it to send unsigned")
    if text.startswith(_PREFIX):
        raise DeliveryError(
            f"`secret` starts with {_PREFIX}, but the rest is not base64. Copy it again, whole"
        )
    return text.encode()


def _address(url: SecretStr) -> "httpx.URL":
    import httpx

    with suppress(httpx.InvalidURL, ValueError):
        address = httpx.URL(url.get_secret_value())
        if address.host and address.scheme in ("http", "https"):
            return address
    raise DeliveryError("the web address is not valid. Check it for stray characters")


def _retry_after(header: str, now: datetime | None) -> timedelta | None:
    """The header holds seconds or a date."""
    with suppress(ValueError, TypeError, OverflowError):
        if header.strip().isdecimal():
            return timedelta(seconds=int(header))
        return parsedate_to_datetime(header) - now if now else None
    return None


def request(
    method: str,
    url: SecretStr,
    headers: dict[str, str],
    body: bytes | None,
    seconds: float,
    now: datetime | None = None,
) -> None:
    import httpx

    address = _address(url)
    connection = _Connection()

    def exchange() -> None:
        # Use the system's certificate store: a plant's own authority is there, and not in httpx's list.
        secure = address.scheme == "https"
        trust = ssl.create_default_context() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        with (
            httpx.Client(
                verify=trust,
                trust_env=False,
                proxy=proxies.for_address(address.scheme, address.host, address.port),
                timeout=seconds,
                follow_redirects=False,
                headers={"user-agent": f"sqc/{__version__}"},
            ) as client,
            client.stream(
                method, address, headers=headers, content=body, extensions={"trace": connection.trace}
            ) as response,
        ):
            # The status is the whole answer. The body, which may be endless, is never read.
            if not response.is_success:
                raise answered(
                    response.status_code, _retry_after(response.headers.get("retry-after", ""), now)
                )

    try:
        within(seconds, exchange)
    finally:
        connection.cut()


class _Connection:
    """Lets the caller end a request that another thread is making, so that nothing is sent or held later."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._socket: socket.socket | None = None
        self._over = False

    def trace(self, event: str, details: dict[str, Any]) -> None:
        if not event.endswith("connect_tcp.complete"):
            return
        stream = details["return_value"]
        with self._lock:
            if self._over:
                stream.close()
                raise TimeoutError
            self._socket = stream.get_extra_info("socket").dup()  # a copy, as TLS detaches the original

    def cut(self) -> None:
        with self._lock:
            self._over = True
            if self._socket is not None:
                with self._socket, suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)
