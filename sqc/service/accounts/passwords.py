"""Hashing passwords, and slowing down whoever guesses at them."""

import hashlib
import ipaddress
import secrets
import threading
import unicodedata
from datetime import datetime, timedelta
from functools import cache
from typing import Literal, get_args

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from sqc.errors import UsageError
from sqc.model import name_key
from sqc.service.app import App
from sqc.service.logs import log
from sqc.store import Connection, users
from sqc.store.users import Account, Failures
from sqc.text import display

# Failures are counted for each purpose, so that guesses at the login page cannot hold up a release.
Purpose = Literal["login", "release"]

SHORTEST, LONGEST = 8, 1024
_FREE_FOR_A_NAME, _FREE_FOR_AN_ADDRESS = 5, 20
_FIRST_WAIT, _LONGEST_WAIT = timedelta(seconds=5), timedelta(minutes=15)
_FORGOTTEN_AFTER = timedelta(hours=1)

_hasher = PasswordHasher()
_hashing = threading.BoundedSemaphore(2)  # each hash takes 64 MiB


class WrongPasswordError(UsageError):
    """The name or the password is wrong. Which of them is not said."""


class TooManyTriesError(UsageError):
    """No password is looked at until the wait is over."""

    def __init__(self, wait: timedelta) -> None:
        self.wait = max(wait, timedelta(seconds=1))
        super().__init__(f"Too many failed tries. Wait {display.span(self.wait)}, then try again.")


def hashed(password: str) -> str:
    if not SHORTEST <= len(password) <= LONGEST:
        raise UsageError(f"A password has from {SHORTEST} to {LONGEST:,} characters. Choose another.")
    if "\n" in password or "\r" in password:
        raise UsageError("The password holds a line break, which no login form can send. Give one line.")
    with _hashing:
        return _hasher.hash(_bytes(password))


def check(app: App, purpose: Purpose, name: str, password: str, address: str) -> Account:
    """The user with that name and password. An unknown name takes as long, so timing reveals no names."""
    of_name = _subject(purpose, "name", name_key(name))
    of_address = _subject(purpose, "at", _network(address))
    with app.db.write("ledger") as conn:
        now = app.now()
        users.forget_failures(conn, now - _FORGOTTEN_AFTER)
        by_name, by_address = users.failures(conn, of_name), users.failures(conn, of_address)
        if wait := max(_wait(by_name, _FREE_FOR_A_NAME, now), _wait(by_address, _FREE_FOR_AN_ADDRESS, now)):
            raise TooManyTriesError(wait)
        # A try counts as failed until it succeeds, or many at once would all be let through.
        for subject, before in ((of_name, by_name), (of_address, by_address)):
            users.note_failures(conn, subject, Failures(before.number + 1 if before else 1, now))
        account = users.named(conn, name)
    stored = account.password_hash if account and account.revoked_at is None else None
    if not _matches(stored, password) or account is None:
        log.warning("wrong password", purpose=purpose, user=account and account.name, address=address)
        raise WrongPasswordError(
            "The name or the password is wrong." if purpose == "login" else "The password is wrong."
        )
    with app.db.write("ledger") as conn:
        users.note_failures(conn, of_name, None)
        # Uncount only this try, or logging in to one's own account would clear guesses at other accounts.
        if (counted := users.failures(conn, of_address)) is not None:
            earlier = Failures(counted.number - 1, (by_address or counted).last_at)
            users.note_failures(conn, of_address, earlier if earlier.number else None)
    return account


def forgive(conn: Connection, name: str) -> None:
    for purpose in get_args(Purpose):
        users.note_failures(conn, _subject(purpose, "name", name_key(name)), None)


def _wait(failures: Failures | None, free: int, now: datetime) -> timedelta:
    if failures is None or failures.number < free or failures.last_at > now:  # the clock was set back
        return timedelta()
    length = min(_FIRST_WAIT * (1 << min(failures.number - free, 10)), _LONGEST_WAIT)
    return max(failures.last_at + length - now, timedelta())


def _matches(stored: str | None, password: str) -> bool:
    with _hashing:
        decoy = _decoy()
        try:
            return _hasher.verify(stored or decoy, _bytes(password))
        except (VerificationError, InvalidHashError):
            return False


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_bytes())


def _bytes(password: str) -> bytes:
    # Normalise the Unicode, since keyboards encode the same accent in different ways.
    return unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")


def _subject(purpose: Purpose, kind: str, value: str) -> str:
    # Keep only a hash of the name, since people sometimes type their password into that field.
    return f"{purpose} {kind} {hashlib.sha256(value.encode(errors='surrogatepass')).hexdigest()[:32]}"


def _network(address: str) -> str:
    """What an address's failures count under: for IPv6 its /64, within which a host can choose freely."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or int(parsed) >> 64)
