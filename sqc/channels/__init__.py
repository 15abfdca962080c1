"""Sends one message to one channel. Routing, order and retries belong to the service."""

import logging
from collections.abc import Collection
from datetime import datetime

from pydantic import SecretStr

from sqc.channels import services, webhook
from sqc.channels.attempt import DeliveryError
from sqc.errors import SettingsError
from sqc.model import Message
from sqc.settings import Channel

__all__ = ["DeliveryError", "check", "ping", "send"]

_PING_SECONDS = 10

# Silence the libraries that log addresses, which often hold a secret. services.py silences Apprise.
for _library in ("httpcore", "httpx", "oauthlib", "requests_oauthlib", "urllib3"):
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)
    logging.getLogger(_library).addHandler(logging.NullHandler())
    logging.getLogger(_library).propagate = False


def send(channel: Channel, message: Message, now: datetime, done: Collection[str] = ()) -> None:
    """Try once, and raise DeliveryError unless every recipient accepts the message within the timeout.

    `done` is that of the last try's error. Those recipients are passed over.
    """
    seconds = channel.timeout.total_seconds()
    if channel.webhook is not None:
        webhook.post(channel.webhook, channel.secret, message, now, seconds)
    else:
        assert channel.url is not None
        services.notify(channel.url, message, seconds, done)


def check(channel: Channel) -> None:
    """Raise SettingsError if the channel's address or secret cannot be used. Contacts nobody."""
    try:
        if channel.webhook is not None:
            webhook.check(channel.webhook, channel.secret)
        else:
            assert channel.url is not None
            services.load(channel.url)
    except DeliveryError as error:
        raise SettingsError(f'channel "{channel.name}": {error}.') from None


def ping(url: SecretStr) -> None:
    """Fetch the heartbeat URL, and raise DeliveryError unless it answers 2xx."""
    webhook.request("GET", url, {}, None, _PING_SECONDS)
