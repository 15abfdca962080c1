"""Users, their tokens and sessions, and failed logins. Writers hold the ledger lock."""

from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, and_, or_, select

from sqc.model import from_micros, name_key, to_micros
from sqc.store.db import tables as t
from sqc.store.ledger import ledger
from sqc.store.service_state import put

Kind = Literal["api", "session", "link"]
_u, _t, _f = t.users.c, t.tokens.c, t.login_failures.c


class Account(NamedTuple):
    name: str
    role: str
    password_hash: str | None
    created_at: datetime
    revoked_at: datetime | None


class Key(NamedTuple):
    """A token, a session or a one-time login. Only a digest of its secret is stored."""

    id: int
    user: str
    label: str | None
    created_at: datetime
    expires_at: datetime | None
    stay: timedelta | None


class Failures(NamedTuple):
    number: int
    last_at: datetime


def everyone(conn: Connection) -> list[Account]:
    return sorted(map(_account, conn.execute(select(t.users))), key=lambda account: name_key(account.name))


def named(conn: Connection, name: str) -> Account | None:
    """The user of that name in any letter case, revoked or not."""
    wanted = name_key(name)
    return next((account for account in everyone(conn) if name_key(account.name) == wanted), None)


def save(conn: Connection, account: Account) -> None:
    times = {"created_at": to_micros(account.created_at), "revoked_at": _micros(account.revoked_at)}
    put(conn, t.users, **{**account._asdict(), **times})


def add_key(
    conn: Connection,
    now: datetime,
    kind: Kind,
    user: str,
    digest: str,
    expires_at: datetime | None,
    label: str | None = None,
    stay: timedelta | None = None,
) -> int:
    """Store a key, and clear away dead sessions and links. API tokens stay, so that no id is used twice."""
    number = ledger.next_id(conn, t.tokens)
    conn.execute(t.tokens.delete().where(_t.kind != "api", ~_live(now)))
    row = {"id": number, "kind": kind, "user_name": user, "digest": digest, "label": label}
    times = {"created_at": to_micros(now), "expires_at": _micros(expires_at)}
    conn.execute(t.tokens.insert(), {**row, **times, "stay_seconds": stay and int(stay.total_seconds())})
    return number


def holder(conn: Connection, now: datetime, kind: Kind, digest: str) -> tuple[Account, Key] | None:
    """The live key with that digest, and its user."""
    row = conn.execute(select(t.tokens).where(_t.digest == digest, _t.kind == kind, _live(now))).first()
    if row is None:
        return None
    user = conn.execute(select(t.users).where(_u.name == row.user_name, _u.revoked_at.is_(None))).first()
    return user and (_account(user), _key(row))


def api_tokens(conn: Connection, now: datetime) -> list[Key]:
    query = select(t.tokens).where(_t.kind == "api", _live(now)).order_by(_t.id)
    return [_key(row) for row in conn.execute(query)]


def revoke_key(conn: Connection, now: datetime, number: int) -> None:
    conn.execute(t.tokens.update().where(_t.id == number).values(revoked_at=to_micros(now)))


def revoke_keys(conn: Connection, now: datetime, user: str, *kinds: Kind) -> None:
    chosen = and_(_t.user_name == user, _t.kind.in_(kinds), _t.revoked_at.is_(None))
    conn.execute(t.tokens.update().where(chosen).values(revoked_at=to_micros(now)))


def failures(conn: Connection, subject: str) -> Failures | None:
    row = conn.execute(select(t.login_failures).filter_by(subject=subject)).first()
    return None if row is None else Failures(row.failures, from_micros(row.last_at))


def note_failures(conn: Connection, subject: str, count: Failures | None) -> None:
    if count is None:
        conn.execute(t.login_failures.delete().filter_by(subject=subject))
    else:
        put(conn, t.login_failures, subject=subject, failures=count.number, last_at=to_micros(count.last_at))


def forget_failures(conn: Connection, before: datetime) -> None:
    conn.execute(t.login_failures.delete().where(_f.last_at < to_micros(before)))


def _live(now: datetime) -> ColumnElement[bool]:
    return and_(_t.revoked_at.is_(None), or_(_t.expires_at.is_(None), _t.expires_at > to_micros(now)))


def _micros(at: datetime | None) -> int | None:
    return None if at is None else to_micros(at)


def _time(micros: int | None) -> datetime | None:
    return None if micros is None else from_micros(micros)


def _account(row: Row[*tuple[Any, ...]]) -> Account:
    return Account(row.name, row.role, row.password_hash, from_micros(row.created_at), _time(row.revoked_at))


def _key(row: Row[*tuple[Any, ...]]) -> Key:
    stay = timedelta(seconds=row.stay_seconds) if row.stay_seconds else None
    return Key(row.id, row.user_name, row.label, from_micros(row.created_at), _time(row.expires_at), stay)
