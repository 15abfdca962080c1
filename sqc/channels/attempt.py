"""One try at reaching a receiver: bounded in time, and explained without its address."""

import errno
import smtplib
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import Literal

from sqc.errors import SqcError

# "silent": nothing answers, so other messages will hardly fare better. "passing": it may be taken later.
# "misconfigured": it will be taken once somebody mends an address or a login. "refused": it is not wanted.
Failure = Literal["silent", "passing", "misconfigured", "refused"]

_TOO_SLOW = "no answer in time"
_REFUSED = {400, 410, 413, 414, 415, 422}
_PASSING = {408, 409, 423, 425, 429}
# OpenSSL 3's codes for a certificate that breaks the rules of X.509. Only strict checking finds most.
_BADLY_MADE = range(78, 95)


class DeliveryError(SqcError):
    """A message was not accepted. The reason is made of our own words and numbers, so it is safe to store."""

    def __init__(
        self, reason: str, failure: Failure = "passing", retry_after: timedelta | None = None
    ) -> None:
        super().__init__(reason)
        self.failure, self.retry_after = failure, retry_after
        self.done: list[str] = []  # the recipients that have the message
        self.needs_mending = failure in ("misconfigured", "refused")  # for some recipient at least


def within(seconds: float, work: Callable[[], None]) -> None:
    """Run `work`, stop waiting for it after `seconds`, and turn any failure into a DeliveryError.

    Socket timeouts cover neither a name lookup nor an answer that drips, hence the thread. Each try has
    its own, so that a stuck receiver holds up no other, and it never keeps the program from ending.
    """
    failures: list[DeliveryError] = []

    def run() -> None:
        try:
            work()
        except Exception as error:
            failures.append(explain(error) or DeliveryError(f"sending failed ({type(error).__name__})"))

    thread = threading.Thread(target=run, name="sqc-send", daemon=True)
    try:
        thread.start()
    except RuntimeError:
        raise DeliveryError("the system refused to start a thread") from None
    thread.join(min(seconds, threading.TIMEOUT_MAX))
    if thread.is_alive() or [str(failure) for failure in failures] == [_TOO_SLOW]:
        raise DeliveryError(f"no answer within {seconds:g} s", "silent")
    if failures:
        raise failures[0] from None


def answered(status: int, retry_after: timedelta | None = None) -> DeliveryError:
    """What an HTTP status other than 2xx means."""
    meaning = ", a redirect, which is not followed" if 300 <= status < 400 else ""
    if status == 410:
        meaning, retry_after = ", so the address is gone for good", timedelta.max
    failure: Failure = "passing" if status >= 500 or status in _PASSING else "misconfigured"
    reason = f"the receiver answered {status}{meaning}"
    return DeliveryError(reason, "refused" if status in _REFUSED else failure, retry_after)


def explain(error: BaseException | None) -> DeliveryError | None:
    """Say why a try failed, if known. Libraries quote addresses and answers, so their text is not used."""
    return next(filter(None, map(_explained, _causes(error))), None)


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(20):
        if error is None:
            return
        yield error
        error = error.__cause__ or error.__context__


def _explained(error: BaseException) -> DeliveryError | None:
    match error:
        case DeliveryError():
            return DeliveryError(str(error), error.failure, error.retry_after)
        case smtplib.SMTPAuthenticationError() if error.smtp_code >= 500:
            return DeliveryError("the mail server refused the login", "misconfigured")
        case smtplib.SMTPRecipientsRefused():
            code = min(int(code) for code, _ in error.recipients.values())
            return DeliveryError(f"the mail server refused the recipient with {code}", _of_mail(code))
        case smtplib.SMTPResponseException():
            failure = _of_mail(code := int(error.smtp_code))
            if failure == "refused" and not isinstance(error, smtplib.SMTPDataError):
                failure = "misconfigured"  # it refuses the sender, not this message
            return DeliveryError(f"the mail server answered {code}", failure)
        case ssl.SSLCertVerificationError() if error.verify_code in _BADLY_MADE:
            return DeliveryError(
                f"a certificate is badly made ({error.verify_message}), which Python checks strictly "
                "from 3.13 on. Have it issued again",
                "misconfigured",
            )
        case ssl.SSLCertVerificationError():
            reason = "the receiver's certificate is not trusted, has expired or is for another host"
            return DeliveryError(reason, "misconfigured")
    silence = _why_silent(error)
    return DeliveryError(silence, "silent") if silence else None


def _of_mail(code: int) -> Failure:
    wants_a_login = code == 530
    return "passing" if code < 500 else "misconfigured" if wants_a_login else "refused"


def _why_silent(error: BaseException) -> str | None:
    match error:
        case ssl.SSLError():
            return "the TLS connection failed"
        case socket.gaierror():
            return "the host name was not found"
        case TimeoutError():
            return _TOO_SLOW
        case ConnectionRefusedError():
            return "connection refused"
        case ConnectionError():
            return "the receiver closed the connection"
        case OSError(errno=errno.EHOSTUNREACH | errno.ENETUNREACH):
            return "the host cannot be reached"
    return {
        "ProxyError": "the proxy refused or cannot be reached",
        "RemoteProtocolError": "the receiver gave no valid HTTP answer",
    }.get(type(error).__name__)
