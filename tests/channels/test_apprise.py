"""Apprise URLs, against real mail and HTTP servers."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from sqc import channels
from sqc.errors import SettingsError
from sqc.model import Message
from sqc.settings import Channel
from tests.channels.messages import NAMES, failure, message, send
from tests.servers import WebhookServer


def json_url(receiver):
    return f"json://127.0.0.1:{receiver.port}/hush"


@pytest.mark.parametrize("name", ["Presse Süd", *NAMES])
def test_mail_is_plain_text_with_the_first_line_as_its_subject(mail, name):
    sent = message(name)
    send(sent, url=mail.url)
    (letter,) = mail.wait_for(1)
    assert letter.get_content_type() == "text/plain"
    assert letter["subject"] == f"Stop {' '.join(name.split())} now"
    assert letter.get_content().splitlines() == sent.text.splitlines()
    assert (letter["to"], letter["bcc"]) == ("quality@example.com", None)


def test_mail_that_is_asked_for_as_html_escapes_the_name(mail):
    send(message("<b>M1</b>"), url=mail.url + "&format=html")
    assert "&lt;b&gt;M1&lt;/b&gt;" in mail.messages[0].get_body(["html"]).get_content()


def test_a_mail_server_that_refuses_or_is_down_is_a_failure_until_it_is_back(mail):
    mail.reply = "451 try later, quality@example.com"
    assert failure(url=mail.url) == "the mail server answered 451"
    mail.stop()
    assert failure(url=mail.url) == "connection refused"
    mail.reply = "250 OK"
    mail.start()
    send(url=mail.url)
    assert len(mail.messages) == 1


@pytest.mark.parametrize("name", NAMES)
def test_json_gets_the_text_as_it_is(receiver, name):
    sent = message(name)
    send(sent, url=json_url(receiver))
    body = receiver.requests[0].json
    assert (body["title"], body["message"]) == (sent.text.splitlines()[0], sent.text)


@pytest.mark.parametrize(
    ("sent", "tone"),
    [
        (message(kind="stop"), "failure"),
        (message(kind="stop", event="escalated"), "failure"),
        (message(kind="stop", event="reopened"), "failure"),
        (message(kind="system"), "failure"),
        (message(kind="warning"), "warning"),
        (message(kind="stale"), "warning"),
        (message(kind="input"), "warning"),
        (message(event="conceded"), "warning"),
        (message(event="acknowledged"), "info"),
        (message(event="released"), "success"),
        (message(kind="stale", event="ended"), "success"),
        (Message(id="trial", event="test", alert=None, text="Hello"), "info"),
    ],
)
def test_the_type_follows_the_kind_and_the_event(receiver, sent, tone):
    send(sent, url=json_url(receiver))
    assert receiver.requests[0].json["type"] == tone


@pytest.mark.parametrize("options", ["", "?redirect=yes", "?optional=yes", "?retry=3"])
@pytest.mark.parametrize("status", [302, 500])
def test_no_option_in_the_url_hides_a_failure(receiver, options, status):
    receiver.status, receiver.headers = status, {"location": "/elsewhere"}
    assert failure(url=json_url(receiver) + options).startswith(f"the receiver answered {status}")
    assert len(receiver.requests) == 1


def test_of_several_urls_each_is_tried_and_one_failure_fails_the_message(receiver):
    with WebhookServer(status=503) as broken:
        assert (
            failure(url=f"{json_url(broken)} {json_url(receiver)}")
            == "the receiver answered 503 (recipient 1 of 2); delivered to 1 of 2"
        )
    assert len(receiver.requests) == 1


def test_a_silent_service_times_out(receiver):
    receiver.delay = 60
    assert failure(url=json_url(receiver), timeout=timedelta(seconds=0.3)) == "no answer within 0.3 s"


def test_many_stuck_messages_hold_up_no_other(receiver):
    with ThreadPoolExecutor(40) as pool, WebhookServer(delay=60) as stuck:
        waiting = [pool.submit(failure, url=json_url(stuck), timeout="60s") for _ in range(40)]
        stuck.wait_for(40, timeout=30)
        send(url=json_url(receiver))
        assert not any(attempt.done() for attempt in waiting)
    assert {attempt.result() for attempt in waiting} == {"the receiver closed the connection"}


def test_threads_each_get_their_own_outcome(receiver):
    with (
        WebhookServer(status=500) as broken,
        WebhookServer(status=403) as closed,
        ThreadPoolExecutor(9) as pool,
    ):
        tries = [
            (
                pool.submit(send, message(f"M{n}"), url=json_url(receiver)),
                pool.submit(failure, url=json_url(broken)),
                pool.submit(failure, url=json_url(closed)),
            )
            for n in range(10)
        ]
        outcomes = {tuple(attempt.result() for attempt in three) for three in tries}
    assert outcomes == {(None, "the receiver answered 500", "the receiver answered 403")}
    assert {request.json["title"] for request in receiver.requests} == {f"Stop M{n} now" for n in range(10)}


@pytest.mark.parametrize(
    "url", ["", "hush", "nosuch://hush", "msteams://hush/a/b", "tgram://hush", "json://"]
)
def test_a_url_that_apprise_cannot_use_is_refused_without_being_shown(url):
    with pytest.raises(SettingsError, match='channel "chat": Apprise cannot use this `url`') as refusal:
        channels.check(Channel(name="chat", url=url))
    assert "hush" not in str(refusal.value)


def test_checking_a_good_url_contacts_nobody(receiver):
    channels.check(Channel(name="chat", url=json_url(receiver)))
    assert receiver.requests == []


def test_libraries_load_late_and_put_no_address_in_the_log(receiver):
    script = f"""
import contextlib, datetime, logging, sys
logging.basicConfig(level=1)
from sqc import channels, model, settings
assert not {{"apprise", "httpx"}} & set(sys.modules)
trial = model.Message(id="trial", event="test", alert=None, text="Hello")
addresses = [("webhook", "{receiver.url}/hush"), ("url", "{json_url(receiver)}"), ("url", "no://hush")]
for key, address in addresses:
    with contextlib.suppress(channels.DeliveryError):
        channel = settings.Channel(name="c", **{{key: address}})
        channels.send(channel, trial, datetime.datetime.now(datetime.UTC))
logging.debug("the log works")
"""
    receiver.status = 500
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert len(receiver.requests) == 2
    assert "the log works" in run.stderr
    assert "hush" not in run.stderr + run.stdout
