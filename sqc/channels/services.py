"""Mail, chat and SMS, through Apprise."""

import logging
import re
import sys
import threading
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from contextvars import ContextVar
from copy import copy
from functools import partial
from typing import Any, NamedTuple

from pydantic import SecretStr

from sqc.channels.attempt import DeliveryError, answered, explain, within
from sqc.channels.markup import defuse, escape, fence
from sqc.model import Message

# Services go by the names of Apprise's classes, less "Notify".
# These render Markdown in what Apprise hands over as plain text.
_MARKDOWN_IN_TEXT = {"Discord", "Fluxer", "Guilded", "Mattermost", "NextcloudTalk", "Revolt"}
# These render Markdown in a title, which Apprise never escapes.
_MARKDOWN_IN_TITLE = {"Discord", "Fluxer", "Guilded", "Workflows"}
# In these chats, as in any service that is sent Markdown, a mention such as @all notifies people.
_CHATS = _MARKDOWN_IN_TEXT | {
    *("Bale", "DingTalk", "Feishu", "Flock", "GroupMe", "HumHub", "Lark", "Mastodon", "Matrix", "Misskey"),
    *("Notifiarr", "Ryver", "Slack", "Stackfield", "Synology", "Telegram", "WeComBot", "Zoom", "Zulip"),
}
_STATUS = re.compile(r"\berror=([1-5]\d\d)\b")
_RECIPIENT_LISTS = ("targets", "channels", "rooms", "users", "topics")  # where Apprise's services keep them
_SMS = 160  # characters
_MOST_SILENCES = 2  # after these, a server's other recipients wait for the next try

_loading = threading.Lock()
_clues: ContextVar[list[DeliveryError]] = ContextVar("clues")


def _take_clue(record: logging.LogRecord) -> bool:
    """Apprise tells why it failed only in its log. Take the cause from there, and drop the record."""
    clues = _clues.get([])
    if reason := explain(sys.exception()):
        clues.append(reason)
    elif record.levelno >= logging.WARNING and (status := _STATUS.search(record.getMessage())):
        clues.append(answered(int(status[1])))
    return False


logging.getLogger("apprise").addFilter(_take_clue)
logging.getLogger("apprise").setLevel(logging.DEBUG)
logging.getLogger("apprise").propagate = False


def notify(url: SecretStr, message: Message, seconds: float, done: Collection[str]) -> None:
    """Tell each recipient apart, with `seconds` of its own, except those that are `done`."""
    recipients = _recipients(load(url))
    reached = [recipient.key for recipient in recipients if recipient.key in done]
    failures, silent = [], Counter[int]()
    for place, recipient in enumerate(recipients, 1):
        if recipient.key in done or silent[recipient.server] >= _MOST_SILENCES:
            continue
        tell = partial(_tell_or_fail, recipient.service, message, seconds)
        try:
            within(seconds + _pauses(recipient.service, message), tell)
            reached.append(recipient.key)
        except DeliveryError as error:
            failures.append((place, error))
            silent[recipient.server] += error.failure == "silent"
    if failures:
        raise _summed_up(failures, len(recipients), reached)


def _pauses(service: Any, message: Message) -> float:
    """The seconds that Apprise may pause between the pieces of a split message, if each is half full."""
    return float(service.request_rate_per_sec * 2 * (len(message.text) // max(service.body_maxlen, 1)))


class _Recipient(NamedTuple):
    key: str  # its place, with too short a checksum of its address to give that away
    server: int
    service: Any


def _recipients(services: list[Any]) -> list[_Recipient]:
    found: list[_Recipient] = []
    for server, service in enumerate(services):
        for target, own in _one_by_one(service):
            checksum = zlib.crc32(repr((service.host, service.port, target)).encode()) % 4096
            found.append(_Recipient(f"{len(found) + 1}:{checksum}", server, own))
    return found


def _one_by_one(service: Any) -> Iterator[tuple[Any, Any]]:
    """Each of a service's recipients, with a copy of the service that has no other."""
    lists = {name: held for name in _RECIPIENT_LISTS if isinstance(held := vars(service).get(name), list)}
    if not 0 < sum(map(len, lists.values())) == len(service):  # it has none, or sends to several at once
        yield None, service
        return
    emptied: dict[str, Any] = {name: [] for name in lists}
    if type(service).__name__ == "NotifyEmail":
        # Otherwise a copy goes with the mail to each `to`, and one dead address fails them all.
        copies = sorted(service.cc) + sorted(service.bcc - service.cc)
        direct = {address for _, address in service.targets}
        lists["targets"] = service.targets + [(False, each) for each in copies if each not in direct]
        emptied |= {"cc": set(), "bcc": set()}
    for name, targets in lists.items():
        for target in targets:
            own = copy(service)
            vars(own).update(emptied | {name: [target]})
            yield target, own


def _summed_up(failures: list[tuple[int, DeliveryError]], recipients: int, done: list[str]) -> DeliveryError:
    places: dict[str, list[str]] = {}
    for place, error in failures:
        places.setdefault(str(error), []).append(str(place))
    reasons = [
        f"{reason} (recipient {', '.join(own)} of {recipients})" if recipients > 1 else reason
        for reason, own in places.items()
    ]
    reasons += [f"delivered to {len(done)} of {recipients}"] * bool(done)
    retried = (error.failure for _, error in failures if error.failure != "refused")
    whole = DeliveryError("; ".join(reasons), next(retried, "refused"))
    whole.done, whole.needs_mending = done, any(error.needs_mending for _, error in failures)
    return whole


def _tell_or_fail(service: Any, message: Message, seconds: float) -> None:
    clues: list[DeliveryError] = []
    _clues.set(clues)
    if not _tell(service, message, seconds):
        raise clues[-1] if clues else DeliveryError("the service did not accept the message")


def load(url: SecretStr) -> list[Any]:
    """Fresh objects for each message, since Apprise's keep state and are not made for several threads."""
    with _loading:
        import apprise

        asset = apprise.AppriseAsset(
            app_id="sqc",
            app_desc="sqc",
            image_url_mask="",
            image_url_logo="",
            # Either of these would move the call to a pool of threads that one dead channel can fill.
            async_mode=False,
            service_timeout=0,
        )
        services = apprise.Apprise(asset=asset)
        usable = False
        with suppress(Exception):  # a plugin's own error would quote the URL
            usable = services.add(url.get_secret_value())
    if not usable or not len(services):
        raise DeliveryError(
            "Apprise cannot use this `url`. Compare it with the form that Apprise documents for the service, "
            "and install any package that the service needs; a plain web address belongs in `webhook`"
        )
    return list(services)


def _tell(service: Any, message: Message, seconds: float) -> bool:
    import apprise

    # Set here rather than in the asset, since options in the URL override that.
    service.optional = False  # Apprise counts an optional service's failure as a success
    service.retry = 0  # sqc retries by itself, and records each try
    service.redirects = False  # following one turns the POST into an empty GET, which then succeeds
    service.socket_connect_timeout = service.socket_read_timeout = seconds

    name = type(service).__name__.removeprefix("Notify")
    escaped_by_apprise = service.resolve_format("text") == "markdown"
    chat = name in _CHATS or escaped_by_apprise
    body = defuse(message.text, mail_addresses=True) if chat else message.text
    if message.head is not None:
        body += f"\nAudit head {message.head[:16]}"
    # A service without titles gets none: Apprise would put it above the body, repeating the first line.
    title = body.partition("\n")[0] if service.title_maxlen > 0 else ""
    if name in _MARKDOWN_IN_TITLE:
        title = escape(title)
    if name in _MARKDOWN_IN_TEXT and not escaped_by_apprise:
        body = escape(body)
    elif name == "Zulip":
        body = fence(body)
    elif name == "Workflows":
        body = re.sub("\n+", "\n\n", body)  # Teams runs single lines together
    # A chat refuses a message that is too long, and an SMS gateway may cut it off.
    if (chat or service.body_maxlen <= _SMS) and service.overflow_mode == apprise.OverflowMode.UPSTREAM:
        service.overflow_mode = apprise.OverflowMode.SPLIT
    # Not service.notify(), which hands Telegram the text unescaped.
    sender = apprise.Apprise(service, asset=service.asset)
    return bool(sender.notify(body=body, title=title, notify_type=_tone(message), body_format="text"))


def _tone(message: Message) -> str:
    if message.event in ("released", "ended"):
        return "success"
    if message.alert is None or message.event in ("acknowledged", "corrected"):
        return "info"
    urgent = message.alert.kind in ("stop", "system") and message.event != "conceded"
    return "failure" if urgent else "warning"
