"""Users, roles, tokens and sessions. Every change to a user or a token is noted in the ledger."""

import hashlib
import secrets
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple, get_args

from sqc.errors import NotFoundError, StateError, UsageError
from sqc.model import Actor, Record, name_key
from sqc.names import nearest, one_line
from sqc.service.accounts import passwords
from sqc.service.alerts.incidents import required
from sqc.service.app import App
from sqc.service.logs import log
from sqc.settings import Web
from sqc.store import Connection, users
from sqc.store.ledger import ledger
from sqc.store.users import Account, Kind
from sqc.text import display

Role = Literal["viewer", "operator", "engineer"]
ROLES: tuple[Role, ...] = get_args(Role)  # each may do all that those before it may
LINK_LASTS = timedelta(minutes=15)
_LONGEST_NAME = 100


class User(Record):
    name: str
    role: Role
    has_password: bool
    created_at: datetime
    revoked_at: datetime | None

    def may(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)


class Token(Record):
    """An API token, without its secret."""

    id: int
    user: str
    label: str | None
    created_at: datetime
    expires_at: datetime | None


class Session(NamedTuple):
    secret: str
    length: timedelta


def add(app: App, name: str, role: str, password: str | None, actor: Actor) -> User:
    """Add a user, or bring back a revoked one. With no password, only tokens and links let them in."""
    name, role = _usable_name(name), _role(role)
    hashed = None if password is None else passwords.hashed(password)
    account = Account(name, role, hashed, app.now(), None)
    with app.db.write("ledger") as conn:
        if (before := users.named(conn, name)) is not None:
            if before.revoked_at is None:
                raise StateError(
                    f'There is a user "{before.name}" already. See `sqc users password` and `role`.'
                )
            account = account._replace(name=before.name, created_at=before.created_at)
        users.save(conn, account)
        passwords.forgive(conn, name)
        _note(conn, app, actor, account.name, "restored" if before else "added", role=role)
    return _user(account)


def everyone(app: App) -> list[User]:
    with app.db.read() as conn:
        return [_user(account) for account in users.everyone(conn)]


def set_password(app: App, name: str, password: str, actor: Actor) -> User:
    """Change a password. That ends the user's sessions; their API tokens stay."""
    hashed = passwords.hashed(password)
    with app.db.write("ledger") as conn:
        users.save(conn, account := _active(conn, name)._replace(password_hash=hashed))
        users.revoke_keys(conn, app.now(), account.name, "session", "link")
        passwords.forgive(conn, name)
        _note(conn, app, actor, account.name, "password changed")
    return _user(account)


def set_role(app: App, name: str, role: str, actor: Actor) -> User:
    """Change a role. Tokens take it on at once. Sessions end, since a wall screen's lasts for months."""
    with app.db.write("ledger") as conn:
        before = _active(conn, name)
        if (account := before._replace(role=_role(role))) != before:
            users.save(conn, account)
            users.revoke_keys(conn, app.now(), account.name, "session", "link")
            _note(conn, app, actor, account.name, "role changed", role=role, was=before.role)
    return _user(account)


def revoke(app: App, name: str, actor: Actor) -> User:
    """Shut a user out, with all their tokens and sessions."""
    with app.db.write("ledger") as conn:
        users.save(conn, account := _active(conn, name)._replace(password_hash=None, revoked_at=app.now()))
        users.revoke_keys(conn, app.now(), account.name, *get_args(Kind))
        _note(conn, app, actor, account.name, "revoked")
    return _user(account)


def new_token(
    app: App, name: str, actor: Actor, label: str | None = None, lasts: timedelta | None = None
) -> tuple[str, Token]:
    """Make an API token. Its secret is returned this once."""
    label = None if label is None else required(label, "label")
    secret, now = f"sqc_{secrets.token_urlsafe(32)}", app.now()
    ends = None if lasts is None else now + lasts
    with app.db.write("ledger") as conn:
        user = _active(conn, name).name
        number = users.add_key(conn, now, "api", user, _digest(secret), ends, label)
        _note(conn, app, actor, user, "token made", token=number, label=label, expires_at=ends)
    return secret, Token(id=number, user=user, label=label, created_at=now, expires_at=ends)


def tokens(app: App) -> list[Token]:
    """The API tokens that work."""
    with app.db.read() as conn:
        return [Token(**key._asdict()) for key in users.api_tokens(conn, app.now())]


def revoke_token(app: App, number: int, actor: Actor) -> Token:
    with app.db.write("ledger") as conn:
        key = next((key for key in users.api_tokens(conn, app.now()) if key.id == number), None)
        if key is None:
            raise NotFoundError(f"No working token has the id {number}. `sqc users list` shows their ids.")
        users.revoke_key(conn, app.now(), number)
        _note(conn, app, actor, key.user, "token revoked", token=number)
    return Token(**key._asdict())


def one_time_link(app: App, name: str, actor: Actor | None = None, stay: timedelta | None = None) -> str:
    """A path that logs a user in once, within LINK_LASTS. A viewer may `stay` longer than a session."""
    secret, now = secrets.token_urlsafe(32), app.now()
    with app.db.write("ledger") as conn:
        account = _active(conn, name)
        if stay is not None and account.role != "viewer":
            raise UsageError(
                f'Only a viewer can stay logged in, and "{account.name}" is an {account.role}. '
                "Add a viewer for the screen."
            )
        users.add_key(conn, now, "link", account.name, _digest(secret), now + LINK_LASTS, stay=stay)
        length = stay and display.span(stay)
        _note(conn, app, actor or Actor.service(), account.name, "link made", stay=length)
    return f"/login/{secret}"


def log_in(app: App, name: str, password: str, address: str) -> Session:
    account = passwords.check(app, "login", name, password, address)
    with app.db.write("ledger") as conn:
        if users.named(conn, name) != account:
            raise passwords.WrongPasswordError("This user was changed just now. Log in again.")
        return _open_session(conn, app, account, None, address)


def log_in_by_link(app: App, secret: str, address: str) -> Session | None:
    if _holder(app, "link", secret) is None:  # a stranger's guess takes no lock
        return None
    with app.db.write("ledger") as conn:
        if (found := users.holder(conn, app.now(), "link", _digest(secret))) is None:
            return None
        account, key = found
        users.revoke_key(conn, app.now(), key.id)
        return _open_session(conn, app, account, key.stay, address)


def log_out(app: App, session: str) -> None:
    with app.db.write("ledger") as conn:
        if found := users.holder(conn, app.now(), "session", _digest(session)):
            users.revoke_key(conn, app.now(), found[1].id)


def confirm(app: App, user: User, password: str, address: str) -> None:
    """Make sure that the person at the screen is the one who logged in."""
    passwords.check(app, "release", user.name, password, address)


def by_session(app: App, secret: str) -> User | None:
    return _holder(app, "session", secret)


def by_token(app: App, secret: str) -> User | None:
    return _holder(app, "api", secret)


def _holder(app: App, kind: Kind, secret: str) -> User | None:
    with app.db.read() as conn:
        found = users.holder(conn, app.now(), kind, _digest(secret))
    return _user(found[0]) if found else None


def _open_session(
    conn: Connection, app: App, account: Account, stay: timedelta | None, address: str
) -> Session:
    session = Session(secrets.token_urlsafe(32), stay or (app.settings.web or Web()).session_length)
    now = app.now()
    users.add_key(conn, now, "session", account.name, _digest(session.secret), now + session.length)
    log.info("logged in", user=account.name, address=address)
    return session


def _digest(secret: str) -> str:
    # A secret has 256 random bits, so a fast hash is enough.
    return hashlib.sha256(secret.encode(errors="surrogatepass")).hexdigest()


def _usable_name(name: str) -> str:
    name = name.strip()
    if not name or one_line(name) != name or not name.isprintable() or len(name) > _LONGEST_NAME:
        raise UsageError(f"A user's name is one line of up to {_LONGEST_NAME} characters. Choose another.")
    if name_key(name) == Actor.service().name:
        raise UsageError(f'The record calls the service itself "{name}". Choose another name.')
    return name


def _role(role: str) -> str:
    if role not in ROLES:
        raise UsageError(f'There is no role "{role}". {nearest(role, ROLES)}')
    return role


def _active(conn: Connection, name: str) -> Account:
    if (account := users.named(conn, name)) is None:
        known = [account.name for account in users.everyone(conn) if account.revoked_at is None]
        raise NotFoundError(f'There is no user "{name}". {nearest(name, known)}')
    if account.revoked_at is not None:
        raise StateError(f'"{account.name}" is revoked. `sqc users add` brings them back.')
    return account


def _note(conn: Connection, app: App, actor: Actor, user: str, event: str, **detail: Any) -> None:
    given = {key: value for key, value in detail.items() if value is not None}
    ledger.append(conn, app.now(), actor, "user", {"user": user, "event": event, **given})


def _user(account: Account) -> User:
    return User(**account._asdict(), has_password=account.password_hash is not None)
