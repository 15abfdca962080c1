"""What chat services are handed. `requests` is replaced, so nothing leaves this process."""

import html
import json
import re
import time
from urllib.parse import parse_qs

import pytest
import requests
from markdown_it import MarkdownIt

from sqc import channels
from sqc.settings import Channel
from tests.channels.messages import NAMES, message, send
from tests.plant import START

SLACK = "slack://T00000000/B00000000/" + "x" * 24
DISCORD = f"discord://{'1' * 18}/{'x' * 64}"
TEAMS = "workflows://teams.invalid/flow/signature"
TELEGRAM = "tgram://123456789:token/100"
MATTERMOST = "mmosts://chat.invalid/token"
MATRIX = "matrixs://token@chat.invalid/!room:chat.invalid?mode=off&discovery=no&e2ee=no"
HOSTILE = [
    *NAMES,
    "*a* _b_ ~~c~~ `d` ||e|| \\*f\\* &amp;",
    "<at>lead</at> <@&123> <users/all> <http://y|x> ![x](http://y)",
    "x@here @room @**all** @lead ```",
]


@pytest.fixture
def posted(monkeypatch):
    bodies = []

    def answer(_adapter, request, **_):
        if request.body:
            is_json = "json" in request.headers["content-type"]
            bodies.append(json.loads(request.body) if is_json else parse_qs(request.body))
        response = requests.Response()
        response.status_code, response.request = 200, request
        found = {"ok": True, "user_id": "@sqc:chat.invalid", "room_id": "!room:chat.invalid", "event_id": "e"}
        response._content = b"ok" if "slack" in request.url else json.dumps(found).encode()
        return response

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", answer)
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: None)
    return bodies


def markdown(text):
    """What a Markdown reader shows, which must be paragraphs of bare text, or one block of code."""
    lines = []
    for block in MarkdownIt().enable("strikethrough").parse(text):
        assert block.type in ("paragraph_open", "paragraph_close", "inline", "fence")
        assert {piece.type for piece in block.children or []} <= {"text", "softbreak"}
        lines.append("".join(piece.content or "\n" for piece in block.children or []) or block.content)
    return "\n".join(line.strip() for line in lines if line)


def entities(text):
    """What a reader of Slack's or Telegram's markup shows, where any angle bracket would be markup."""
    assert not set(text) & set("<>")
    return html.unescape(text)


def slack(body):
    assert body["mrkdwn"] is False
    return [entities(body["attachments"][0][key]) for key in ("title", "text")]


def slack_blocks(body):
    texts = [block["text"] for block in body["attachments"][0]["blocks"][:2]]
    assert {text["type"] for text in texts} == {"plain_text"}
    return [entities(text["text"]) for text in texts]


def discord_embed(body):
    assert "content" not in body  # where Apprise repeats the mentions that it finds
    return [markdown(body["embeds"][0][key]) for key in ("title", "description")]


def teams(body):
    card = body["attachments"][0]["content"]
    assert "entities" not in card["msteams"]
    return [markdown(block["text"]) for block in card["body"]]


def matrix(body):
    assert "formatted_body" not in body
    return body["body"].removeprefix("# ").split("\r\n", 1)


CHATS = {
    "Slack": (SLACK, slack),
    "Slack with blocks": (SLACK + "?blocks=yes", slack_blocks),
    "Discord": (DISCORD, lambda body: markdown(body["content"]).split("\n", 1)),
    "Discord with embeds": (DISCORD + "?format=markdown", discord_embed),
    "Teams": (TEAMS, teams),
    "Telegram": (TELEGRAM, lambda body: [entities(body["text"])]),
    "Mattermost": (MATTERMOST, lambda body: [markdown(body["text"])]),
    "Matrix": (MATRIX, matrix),
    "Rocket.Chat": ("rockets://web/token@chat.invalid", lambda body: [markdown(body["text"])]),
    "Zulip": ("zulip://bot@plant/" + "x" * 32, lambda body: [markdown(body["content"][0])]),
}


@pytest.mark.parametrize("name", HOSTILE)
@pytest.mark.parametrize("chat", CHATS)
def test_a_name_shows_as_it_is_written_and_pings_nobody(posted, chat, name):
    url, read = CHATS[chat]
    sent = message(name, details="11 defects.\n# 1\n- held: 3")
    send(sent, url=url)
    shown = read(posted[-1])
    assert not re.search(r"@[\w*&]|<[!@]|<at>|<users|<http|\]\(", "".join(shown))
    *title, body = (re.sub("[\u200b\r]", "", text).replace("\xa0", " ") for text in shown)
    assert body == sent.text
    assert title in ([], [sent.text.splitlines()[0]])


def test_a_message_too_long_for_a_chat_is_split(posted):
    lines = [f"machine {n} is worse than its peers" for n in range(100)]
    send(message(details="\n".join(lines)), url=DISCORD)
    assert max(len(body["content"]) for body in posted) <= 2000
    assert set(lines) <= {line for body in posted for line in body["content"].splitlines()}


def test_an_sms_gets_the_text_as_it_is(posted):
    sent = message("@everyone")
    send(sent, url=f"twilio://AC{'0' * 32}:{'0' * 32}@15555550100/15555550101")
    assert posted[0]["Body"] == [sent.text]


def test_a_long_sms_is_split_for_each_recipient_and_many_do_not_overrun_the_timeout(posted, monkeypatch):
    lines = [f"line {number} of a stop that is about as long as a real one" for number in range(6)]
    numbers = [f"155555501{number:02}" for number in range(1, 13)]
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: time.sleep(0.06))
    url = f"twilio://AC{'0' * 32}:{'0' * 32}@15555550100/{'/'.join(numbers)}"
    send(message(details="\n".join(lines)), url=url, timeout="2s")
    assert max(len(body["Body"][0]) for body in posted) <= 160
    for number in numbers:
        got = [
            line for body in posted if body["To"] == [f"+{number}"] for line in body["Body"][0].splitlines()
        ]
        assert set(lines) <= set(got)


def test_the_whole_address_of_a_teams_workflow_is_the_one_that_is_called(posted, monkeypatch):
    called, answer = [], requests.adapters.HTTPAdapter.send
    monkeypatch.setattr(
        requests.adapters.HTTPAdapter,
        "send",
        lambda own, request, **_: called.append(request.url) or answer(own, request),
    )
    place = "https://x.environment.api.powerplatform.com/powerautomate/automations/direct/workflows/abc"
    send(url=f"{place}/triggers/manual/paths/invoke?api-version=1&sp=%2Frun&sv=1.0&sig=s")
    assert called[0].startswith(f"{place}/triggers/manual/paths/invoke?") and "sig=s" in called[0]


def test_the_pauses_between_the_pieces_of_an_sms_are_not_taken_from_the_timeout(posted, monkeypatch):
    monkeypatch.setattr("apprise.URLBase.throttle", lambda own, **_: time.sleep(own.request_rate_per_sec))
    url = f"twilio://AC{'0' * 32}:{'0' * 32}@15555550100/15555550101"
    send(message(details="a long reason " * 80), url=url, timeout="1s")
    assert " ".join(body["Body"][0] for body in posted).count("reason") == 80


def test_a_slack_channel_that_is_gone_does_not_repeat_the_message_in_the_others(posted, monkeypatch):
    answer = requests.adapters.HTTPAdapter.send

    def without_b(adapter, request, **_):
        response = answer(adapter, request)
        response.status_code = 404 if posted[-1]["channel"] == "#b" else 200
        return response

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", without_b)
    done = []
    for _ in range(2):
        with pytest.raises(channels.DeliveryError, match=r"404 \(recipient 2 of 2\)") as failure:
            channels.send(Channel(name="chat", url=f"{SLACK}/#a/#b"), message(), START, done)
        done = failure.value.done
    assert [body["channel"] for body in posted] == ["#a", "#b", "#b"]
