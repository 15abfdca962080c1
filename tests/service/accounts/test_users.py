"""Users, tokens, sessions and the slowing of guesses."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.service.accounts import passwords, users
from sqc.service.accounts.passwords import TooManyTriesError, WrongPasswordError
from sqc.service.audit import records
from tests.plant import ENGINEER
from tests.web.site import PASSWORD, cheap_hashes

HERE = "192.0.2.1"


@pytest.fixture
def app(plant, monkeypatch):
    cheap_hashes(monkeypatch)
    users.add(plant.app, "Lead", "operator", PASSWORD, ENGINEER)
    return plant.app


def tried(app, name="Lead", password="wrong", address=HERE):
    """What came of a login: "in", "wrong", or the seconds to wait."""
    try:
        users.log_in(app, name, password, address)
    except WrongPasswordError:
        return "wrong"
    except TooManyTriesError as error:
        return error.wait.total_seconds()
    return "in"


def test_the_database_holds_an_argon2_hash_and_no_secret(sqlite_plant):
    app = sqlite_plant.app
    users.add(app, "Lead", "operator", PASSWORD, ENGINEER)
    secrets = [PASSWORD, users.new_token(app, "Lead", ENGINEER)[0], users.one_time_link(app, "Lead")[7:]]
    secrets.append(users.log_in(app, "Lead", PASSWORD, HERE).secret)
    assert tried(app, name=PASSWORD) == "wrong"
    stored = b"".join(path.read_bytes() for path in sqlite_plant.folder.glob("sqc.db*") if path.is_file())
    assert b"$argon2id$v=19$m=65536" in stored
    assert not [secret for secret in secrets if secret.encode() in stored]


def test_every_change_is_in_the_ledger_without_its_hash(app):
    _, token = users.new_token(app, "lead", ENGINEER, "MES")
    users.revoke_token(app, token.id, ENGINEER)
    users.set_role(app, "lead", "engineer", ENGINEER)
    users.set_password(app, "lead", "another one", ENGINEER)
    users.revoke(app, "lead", ENGINEER)
    entries = list(records.entries(app, kinds=["user"]))
    assert {entry.by for entry in entries} == {"engineer"}
    assert [entry.note for entry in entries] == [
        {"user": "Lead", "event": "added", "role": "operator"},
        {"user": "Lead", "event": "token made", "token": 1, "label": "MES"},
        {"user": "Lead", "event": "token revoked", "token": 1},
        {"user": "Lead", "event": "role changed", "role": "engineer", "was": "operator"},
        {"user": "Lead", "event": "password changed"},
        {"user": "Lead", "event": "revoked"},
    ]
    assert records.verify(app, None).ok


def test_a_token_follows_its_users_role_until_it_expires_or_is_revoked(app, plant):
    brief, _ = users.new_token(app, "Lead", ENGINEER, lasts=timedelta(days=1))
    (first, made), (second, _) = (users.new_token(app, "Lead", ENGINEER) for _ in range(2))
    users.set_role(app, "Lead", "viewer", ENGINEER)
    assert users.by_token(app, brief).role == "viewer"
    plant.clock.advance(days=1)
    users.revoke_token(app, made.id, ENGINEER)
    assert [bool(users.by_token(app, secret)) for secret in (brief, first, second)] == [False, False, True]


def test_a_session_ends_on_time_and_with_a_new_password(app, plant):
    session = users.log_in(app, " LEAD ", PASSWORD, HERE).secret
    plant.clock.advance(hours=12, seconds=-1)
    assert users.by_session(app, session).name == "Lead"
    plant.clock.advance(seconds=1)
    assert users.by_session(app, session) is None
    session = users.log_in(app, "Lead", PASSWORD, HERE).secret
    users.set_password(app, "Lead", "caf\u00e9 au lait", ENGINEER)
    assert users.by_session(app, session) is None
    assert [tried(app, password=word) for word in (PASSWORD, "cafe\u0301 au lait")] == ["wrong", "in"]


def test_a_user_who_is_brought_back_gets_no_old_key_back(app):
    token, session = users.new_token(app, "Lead", ENGINEER)[0], users.log_in(app, "Lead", PASSWORD, HERE)
    link = users.one_time_link(app, "Lead")
    users.revoke(app, "Lead", ENGINEER)
    assert tried(app, password=PASSWORD) == "wrong"
    with pytest.raises(StateError, match="revoked"):
        users.new_token(app, "Lead", ENGINEER)
    users.add(app, "lead", "viewer", None, ENGINEER)
    assert users.by_token(app, token) is users.by_session(app, session.secret) is None
    assert users.log_in_by_link(app, link.removeprefix("/login/"), HERE) is None
    assert [tried(app, password=word) for word in (PASSWORD, "")] == ["wrong", "wrong"]


def test_a_link_works_once_and_not_for_long(app, plant):
    first, second = (users.one_time_link(app, "Lead").removeprefix("/login/") for _ in range(2))
    assert users.by_session(app, first) is users.by_token(app, first) is None
    with ThreadPoolExecutor(4) as pool:
        sessions = list(pool.map(lambda _: users.log_in_by_link(app, first, HERE), range(4)))
    assert sessions.count(None) == 3
    plant.clock.advance(minutes=15)
    assert users.log_in_by_link(app, second, HERE) is None


def test_only_a_viewer_stays_logged_in_and_only_while_a_viewer(app, plant):
    with pytest.raises(UsageError, match="Only a viewer"):
        users.one_time_link(app, "Lead", stay=timedelta(days=90))
    users.add(app, "wall", "viewer", None, ENGINEER)
    link = users.one_time_link(app, "wall", stay=timedelta(days=90))
    session = users.log_in_by_link(app, link.removeprefix("/login/"), HERE).secret
    plant.clock.advance(days=89)
    assert users.by_session(app, session).name == "wall"
    users.set_role(app, "wall", "engineer", ENGINEER)
    assert users.by_session(app, session) is None


@pytest.mark.parametrize("name", ["Lead", "nobody"])
def test_the_wait_doubles_alike_for_a_name_that_exists_and_one_that_does_not(app, plant, name):
    assert [tried(app, name, address=f"192.0.2.{n}") for n in range(5)] == ["wrong"] * 5
    for wait in (5, 10, 20, 40, 80, 160, 320, 640, 900, 900):
        assert tried(app, name.upper(), PASSWORD) == wait
        plant.clock.advance(seconds=wait)
        assert tried(app, name) == "wrong"
    plant.clock.advance(hours=1, seconds=1)
    assert [tried(app, name) for _ in range(2)] == ["wrong"] * 2


def test_an_address_that_tries_many_names_is_slowed_and_its_own_login_does_not_clear_that(app):
    assert {tried(app, f"name {n}", address=f"2001:db8::{n}") for n in range(19)} == {"wrong"}
    assert [tried(app, password=PASSWORD, address="2001:db8::a") for _ in range(3)] == ["in"] * 3
    assert [tried(app, name, address="2001:db8::b") for name in "ab"] == ["wrong", 5]
    assert tried(app, password=PASSWORD) == "in"


def test_guesses_at_the_login_do_not_hold_up_a_release_and_a_new_password_ends_the_wait(app):
    assert [tried(app) for _ in range(6)][-1] == 5
    users.confirm(app, users.everyone(app)[0], PASSWORD, HERE)
    users.set_password(app, "Lead", "another one", ENGINEER)
    assert tried(app, password="another one") == "in"


def test_a_clock_that_is_set_back_does_not_lengthen_the_wait(app, plant):
    assert [tried(app) for _ in range(6)][-1] == 5
    plant.clock.advance(days=-1)
    assert tried(app, password=PASSWORD) == "in"


def test_many_guesses_at_once_get_five_tries_and_two_hashes_at_a_time(app, monkeypatch):
    real, running, most = passwords._hasher, [], []

    class Watched:
        hash = real.hash

        def verify(self, *given):
            running.append(1)
            threading.Event().wait(0.05)
            most.append(len(running))
            running.pop()
            return real.verify(*given)

    monkeypatch.setattr(passwords, "_hasher", Watched())
    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(lambda _: tried(app), range(12))).count("wrong") == 5
    assert max(most) <= 2


def test_bad_names_roles_and_passwords_are_explained(app):
    for name, role, password, error, words in [
        ("LEAD", "viewer", PASSWORD, StateError, 'user "Lead" already'),
        ("SQC", "viewer", PASSWORD, UsageError, "the service itself"),
        ("a\nb", "viewer", PASSWORD, UsageError, "one line"),
        (" ", "viewer", PASSWORD, UsageError, "one line"),
        ("new", "enginer", PASSWORD, UsageError, 'Did you mean "engineer"'),
        ("new", "viewer", "short", UsageError, "from 8"),
        ("new", "viewer", "two long\nlines", UsageError, "line break"),
    ]:
        with pytest.raises(error, match=words):
            users.add(app, name, role, password, ENGINEER)
    with pytest.raises(NotFoundError, match='Did you mean "Lead"'):
        users.revoke(app, "Laed", ENGINEER)


def test_the_commands_manage_a_user_from_start_to_end(sqlite_plant, monkeypatch):
    cheap_hashes(monkeypatch)
    plant = sqlite_plant
    assert "--password-stdin" in plant.sqc("users", "add", "lead", "--role", "viewer", status=2).stderr
    plant.sqc("users", "add", "lead", "--role", "viewer", "--password-stdin", input=" with spaces \r\n")
    assert tried(plant.app, password=" with spaces ") == "in"
    plant.sqc("users", "password", "lead", "--password-stdin", input=PASSWORD)
    assert tried(plant.app, password=PASSWORD) == "in"
    plain = plant.sqc("users", "token", "lead").stdout.removesuffix("\n")
    labelled = plant.json("users", "token", "lead", "--label", "MES", "--expires", "90d")
    plant.sqc("users", "role", "lead", "engineer")
    assert users.by_token(plant.app, plain).role == "engineer"
    (listed,) = plant.json("users", "list")
    assert [token["label"] for token in listed["tokens"]] == [None, "MES"]
    plant.sqc("users", "revoke", "--token", labelled["id"])
    assert users.by_token(plant.app, labelled["token"]) is None
    assert plant.sqc("users", "link", "lead").stdout.startswith("http://127.0.0.1:8080/login/")
    plant.sqc("users", "revoke", status=2)
    plant.sqc("users", "revoke", "lead")
    assert users.by_token(plant.app, plain) is None and "revoked" in plant.sqc("users", "list").stdout
