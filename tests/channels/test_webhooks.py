"""Webhooks and the heartbeat, against real servers."""

import base64
import shutil
import socket
import ssl
import subprocess
import threading
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import SecretStr
from standardwebhooks import Webhook, WebhookVerificationError

from sqc import channels
from sqc.channels import proxies
from sqc.errors import SettingsError
from sqc.model import Message
from sqc.settings import Channel
from tests.channels.messages import NAMES, failure, message, send
from tests.servers import WebhookServer

SECRET = "whsec_" + base64.b64encode(bytes(range(200, 232))).decode()
BRIEFLY = timedelta(seconds=0.4)


def test_a_webhook_gets_the_message_as_json_under_its_id(receiver):
    send(webhook=receiver.url, now=datetime(2026, 3, 2, 6, 0, 0, 999999, tzinfo=UTC))
    (request,) = receiver.requests
    assert (request.method, request.path) == ("POST", "/hook")
    assert request.body == message().model_dump_json().encode()
    assert request.headers["content-type"] == "application/json"
    assert request.headers["webhook-id"] == request.json["id"] == "msg_7_1"
    assert request.headers["webhook-timestamp"] == "1772431200"
    assert "webhook-signature" not in request.headers


def test_a_trial_message_has_no_alert(receiver):
    send(Message(id="trial", event="test", alert=None, text="Hello"), webhook=receiver.url)
    assert receiver.requests[0].json["alert"] is None


@pytest.mark.parametrize("secret", [SECRET, SECRET.rstrip("="), SECRET[6:], "not so secret!", SECRET + "\n"])
def test_the_signature_verifies_with_the_standard_library_given_the_same_secret(receiver, secret):
    send(message("@everyone"), webhook=receiver.url, secret=secret)
    (request,) = receiver.requests
    assert Webhook(secret).verify(request.body, request.headers)["alert"]["machine"] == "@everyone"
    with pytest.raises(WebhookVerificationError):
        Webhook(secret).verify(request.body.replace(b"stop", b"fine"), request.headers)


def test_any_text_signs_as_the_library_reads_it_or_else_as_its_bytes(receiver):
    @settings(derandomize=True, deadline=None, max_examples=60)
    @given(st.text("abcZ09+/=-_ !ü", min_size=1, max_size=12).filter(str.strip))
    def check(secret):
        try:
            verifier = Webhook(secret)
        except Exception:
            verifier = Webhook(secret.encode())
        send(webhook=receiver.url, secret=secret)
        assert verifier.verify(receiver.requests[-1].body, receiver.requests[-1].headers)["id"] == "msg_7_1"

    check()


@pytest.mark.parametrize(
    ("secret", "cause"), [("", "empty"), ("whsec_", "base64"), ("whsec_hush1", "base64")]
)
def test_an_unusable_secret_is_refused_and_nothing_goes_out_unsigned(receiver, secret, cause):
    with pytest.raises(SettingsError, match=f'channel "andon": `secret` .*{cause}') as refusal:
        channels.check(Channel(name="andon", webhook=receiver.url, secret=secret))
    assert "hush" not in str(refusal.value) + failure(webhook=receiver.url, secret=secret)
    assert receiver.requests == []


def test_checking_refuses_an_address_with_a_stray_character_and_contacts_nobody(receiver):
    channels.check(Channel(name="andon", webhook=receiver.url, secret=SECRET))
    with pytest.raises(SettingsError, match="not valid"):
        channels.check(Channel(name="andon", webhook=receiver.url + "\x01"))
    assert receiver.requests == []


@pytest.mark.parametrize("status", [200, 202, 204, 299])
def test_any_2xx_is_a_delivery(receiver, status):
    receiver.status = status
    send(webhook=receiver.url)
    assert [request.status for request in receiver.requests] == [status]


@pytest.mark.parametrize("status", [400, 410, 429, 500, 503])
def test_any_other_answer_is_a_failure(receiver, status):
    receiver.status = status
    assert failure(webhook=receiver.url).split(",")[0] == f"the receiver answered {status}"


@pytest.mark.parametrize("status", [301, 302, 307])
def test_a_redirect_is_a_failure_and_is_not_followed(receiver, status):
    receiver.status, receiver.headers = status, {"location": "/elsewhere"}
    assert (
        failure(webhook=receiver.url) == f"the receiver answered {status}, a redirect, which is not followed"
    )
    assert len(receiver.requests) == 1


def test_a_receiver_that_was_down_gets_the_message_once_it_is_back(receiver):
    receiver.stop()
    assert failure(webhook=receiver.url) == "connection refused"
    receiver.start()
    send(webhook=receiver.url)
    assert receiver.wait_for(lambda request: request.json["id"] == "msg_7_1").status == 200


@pytest.mark.parametrize("answer", [b"", b"/hook is not HTTP\r\n\r\n"])
def test_an_answer_that_is_not_http_is_a_failure_and_is_not_quoted(receiver, answer):
    receiver.respond = lambda out: out.write(answer)
    assert failure(webhook=receiver.url) == "the receiver gave no valid HTTP answer"


def test_an_unknown_host_is_not_named(receiver, monkeypatch):
    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    assert failure(webhook=receiver.url) == "the host name was not found"


def test_a_silent_receiver_times_out(receiver):
    receiver.delay = 60
    assert failure(webhook=receiver.url, timeout=BRIEFLY) == "no answer within 0.4 s"


def endless(receiver, first, again):
    """Make the receiver write without end. The event tells that the sender hung up."""
    hung_up = threading.Event()

    def respond(out):
        try:
            out.write(first)
            while not receiver.stopped.wait(0.02):
                out.write(again)
        except OSError:
            hung_up.set()

    receiver.respond = respond
    return hung_up


@pytest.mark.parametrize(
    ("first", "again"), [(b"HTTP/1.1 200 OK\r\nx-drip: ", b"a"), (b"", b"HTTP/1.1 102 Processing\r\n\r\n")]
)
def test_a_receiver_that_never_finishes_its_headers_is_cut_off(receiver, first, again):
    hung_up = endless(receiver, first, again)
    assert failure(webhook=receiver.url, timeout=BRIEFLY) == "no answer within 0.4 s"
    assert hung_up.wait(5)


def test_an_endless_body_after_200_is_a_delivery_and_is_not_read(receiver):
    hung_up = endless(receiver, b"HTTP/1.1 200 OK\r\n\r\n", b"a" * 1000)
    send(webhook=receiver.url)
    assert hung_up.wait(5)


def test_a_lookup_that_outlasts_the_timeout_sends_nothing_afterwards(receiver, monkeypatch):
    look_up, go_on, waiting = socket.getaddrinfo, threading.Event(), []

    def slow(*arguments):
        waiting.append(threading.current_thread())
        go_on.wait(30)
        return look_up(*arguments)

    monkeypatch.setattr(socket, "getaddrinfo", slow)
    assert failure(webhook=receiver.url, timeout="1s") == "no answer within 1 s"
    go_on.set()
    waiting[0].join(5)
    assert receiver.requests == []


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_does_not_go_through_the_proxy(receiver, monkeypatch, host):
    with WebhookServer() as proxy:
        monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{proxy.port}")
        send(webhook=f"http://{host}:{receiver.port}/hook")
    assert (len(receiver.requests), len(proxy.requests)) == (1, 0)


def test_other_hosts_go_through_the_proxy(receiver, monkeypatch):
    look_up = socket.getaddrinfo

    def only_the_proxy(host, *rest):
        assert host == "127.0.0.1"
        return look_up(host, *rest)

    monkeypatch.setattr(socket, "getaddrinfo", only_the_proxy)
    monkeypatch.setenv("HTTP_PROXY", f"http://127.0.0.1:{receiver.port}")
    send(webhook="http://andon.invalid/stop")
    assert receiver.requests[0].path == "http://andon.invalid/stop"


def test_a_user_and_password_in_the_address_become_basic_authentication(receiver):
    send(webhook=receiver.url.replace("//", "//line:p%40ss@"))
    assert receiver.requests[0].headers["authorization"] == "Basic " + base64.b64encode(b"line:p@ss").decode()


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_a_certificate_is_trusted_only_once_it_is_in_the_systems_store(tmp_path, monkeypatch):
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=plant"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(f"{command} {files}".split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    with WebhookServer(tls=tls) as receiver:
        assert "certificate is not trusted" in failure(webhook=receiver.url)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "cert.pem"))  # where OpenSSL finds the store
        send(webhook=receiver.url)
        assert len(receiver.requests) == 1
        hung_up = endless(receiver, b"HTTP/1.1 200 OK\r\nx-drip: ", b"a")
        assert failure(webhook=receiver.url, timeout="1s") == "no answer within 1 s"
        assert hung_up.wait(5)


@pytest.mark.parametrize("name", [*NAMES, "<@U024BE7LH>", "<http://y|x>", "x@here", "@lead"])
def test_the_text_cannot_mention_or_link_while_the_alert_stays_exact(receiver, name):
    send(message(name), webhook=receiver.url)
    body = receiver.requests[0].json
    assert body["alert"]["machine"] == name
    assert body["text"].replace("\u200b", "") == body["alert"]["text"] == message(name).text
    for trigger in ("@everyone", "@here", "@lead", "<!", "<@", "<http", "]("):
        assert trigger not in body["text"]


def test_ordinary_text_is_left_alone(receiver):
    plain = message("press_7 [A]", details="lead@example.com: p < 1e-300 at 06:00, see https://wiki/x @ once")
    send(plain, webhook=receiver.url)
    assert receiver.requests[0].json["text"] == plain.text


def test_the_heartbeat_is_a_get_that_must_be_answered_2xx(receiver):
    channels.ping(SecretStr(receiver.url))
    assert [(request.method, request.body) for request in receiver.requests] == [("GET", b"")]
    receiver.status = 404
    with pytest.raises(channels.DeliveryError, match=r"^the receiver answered 404$"):
        channels.ping(SecretStr(receiver.url))


@pytest.mark.parametrize(
    ("host", "exceptions", "direct"),
    [
        ("10.1.2.3", "10.0.0.0/8", True),
        ("11.1.2.3", "10.0.0.0/8, fd00::/8", False),
        ("fd00::5", "fd00::/8", True),
        ("fe00::5", "fd00::/8,[::2]", False),
        ("andon.plant.example", "fd00::/8,.plant.example", True),
        ("andon.plant.example", "andon.plant.example:81", False),
        ("andon.example", "x,*", True),
        ("andon.plant.example", "*.PLANT.example other", True),
        ("andon.myplant.example", "plant.example,,", False),
        ("andon", "http://andon/", True),
        ("andon", "https://andon", False),
        ("fd00::5", "[fd00::5]:80", True),
        ("10.1.2.3", "10.1.2.3:80", True),
        ("10.1.2.3", "2.3", False),
    ],
)
def test_no_proxy_takes_names_and_ranges(monkeypatch, host, exceptions, direct):
    monkeypatch.setenv("HTTP_PROXY", "127.0.0.1:3128")
    monkeypatch.setenv("NO_PROXY", exceptions)
    assert proxies.for_address("http", host, None) == (None if direct else "http://127.0.0.1:3128")


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_an_authority_with_no_key_usage_is_named_as_the_cause_under_strict_checks(tmp_path, monkeypatch):
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    server = "-subj /CN=andon -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for command in (
        f"{new} -subj /CN=plant -keyout ca.key -out ca.pem",
        f"{new} {server} -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "cert.pem", tmp_path / "key.pem")
    strict = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    strict.verify_flags |= ssl.VERIFY_X509_STRICT  # as Python does from 3.13 on
    monkeypatch.setattr(ssl, "create_default_context", lambda: strict)
    with WebhookServer(tls=tls) as receiver:
        assert "key usage extension" in failure(webhook=receiver.url)
