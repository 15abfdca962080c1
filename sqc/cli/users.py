"""`sqc users`: who may use the pages and the API."""

import sys
from datetime import timedelta

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Actor
from sqc.service.accounts import users as use_case
from sqc.settings import Web, parse_duration
from sqc.text.display import moment

_roles = click.Choice(use_case.ROLES)
_stdin_option = click.option(
    "--password-stdin", is_flag=True, help="Read the password from standard input instead of asking."
)


@click.group()
def users() -> None:
    """Add and revoke the users and tokens of the pages and the API.

    A viewer reads. An operator also acknowledges and uploads. An engineer also concedes and releases.
    """


@users.command()
@click.argument("name")
@click.option("--role", required=True, type=_roles)
@_stdin_option
@click.option("--no-password", is_flag=True, help="For a system or a wall screen: tokens and links only.")
@options.optional_by_option
@options.json_option
def add(name: str, role: str, password_stdin: bool, no_password: bool, by: str | None, as_json: bool) -> None:
    """Add a user, or bring back a revoked one."""
    if password_stdin and no_password:
        raise UsageError("Give --password-stdin or --no-password, not both.")
    app = context.open_app()
    user = use_case.add(app, name, role, None if no_password else _password(password_stdin), _actor(by))
    output.print_result(user, f"Added {user.name} as {user.role}.", as_json)


@users.command("list")
@options.json_option
def list_users(as_json: bool) -> None:
    """List the users and their working tokens."""
    app = context.open_app()
    everyone, tokens, zone = use_case.everyone(app), use_case.tokens(app), app.settings.zone
    if as_json:
        output.print_json({**dict(u), "tokens": [t for t in tokens if t.user == u.name]} for u in everyone)
        return
    if not everyone:
        output.say("No users, so nobody can log in. `sqc users add NAME --role engineer` adds one.")
        return
    output.table(
        ["name", "role", "added", ""],
        (
            (
                *(u.name, u.role, moment(u.created_at, zone)),
                "revoked" if u.revoked_at else "" if u.has_password else "no password",
            )
            for u in everyone
        ),
    )
    if tokens:
        output.say()
        output.table(
            ["token>", "user", "made", "expires", "label"],
            (
                (str(t.id), t.user, moment(t.created_at, zone), moment(t.expires_at, zone), t.label or "")
                for t in tokens
            ),
        )


@users.command()
@click.argument("name")
@click.option("--label", metavar="TEXT", help="What it is for.")
@click.option("--expires", metavar="DURATION", help="How long it works, such as 90d. Default: until revoked.")
@options.optional_by_option
@options.json_option
def token(name: str, label: str | None, expires: str | None, by: str | None, as_json: bool) -> None:
    """Make an API token with the user's role, and print it. It cannot be shown again."""
    lasts = _duration("--expires", expires)
    secret, made = use_case.new_token(context.open_app(), name, _actor(by), label, lasts)
    output.print_result({"token": secret, **dict(made)}, secret, as_json)


@users.command()
@click.argument("name")
@click.option("--stay", metavar="DURATION", help="How long a viewer then stays logged in, such as 90d.")
@options.optional_by_option
@options.json_option
def link(name: str, stay: str | None, by: str | None, as_json: bool) -> None:
    """Print an address that logs the user in once, within 15 minutes."""
    app = context.open_app()
    path = use_case.one_time_link(app, name, _actor(by), _duration("--stay", stay))
    url = (app.settings.web or Web()).url() + path
    output.print_result({"url": url, "path": path}, url, as_json)


@users.command()
@click.argument("name")
@_stdin_option
@options.optional_by_option
@options.json_option
def password(name: str, password_stdin: bool, by: str | None, as_json: bool) -> None:
    """Set a user's password, and log them out everywhere."""
    user = use_case.set_password(context.open_app(), name, _password(password_stdin), _actor(by))
    output.print_result(user, f"Changed the password of {user.name}.", as_json)


@users.command()
@click.argument("name")
@click.argument("role", type=_roles)
@options.optional_by_option
@options.json_option
def role(name: str, role: str, by: str | None, as_json: bool) -> None:
    """Change a user's role, and with it that of their tokens."""
    user = use_case.set_role(context.open_app(), name, role, _actor(by))
    output.print_result(user, f"The role of {user.name} is {user.role}.", as_json)


@users.command()
@click.argument("name", required=False)
@click.option("--token", "number", metavar="ID", type=int, help="One token, by its id in `sqc users list`.")
@options.optional_by_option
@options.json_option
def revoke(name: str | None, number: int | None, by: str | None, as_json: bool) -> None:
    """Shut out a user with all their tokens and sessions, or one token."""
    if name is not None and number is None:
        user = use_case.revoke(context.open_app(), name, _actor(by))
        output.print_result(user, f"Revoked {user.name}, with their tokens and sessions.", as_json)
    elif number is not None and name is None:
        gone = use_case.revoke_token(context.open_app(), number, _actor(by))
        output.print_result(gone, f"Revoked token {gone.id} of {gone.user}.", as_json)
    else:
        raise UsageError("Say what to revoke: either a user's name, or --token ID.")


def _password(from_stdin: bool) -> str:
    if from_stdin:
        try:
            return sys.stdin.buffer.read(1 << 16).decode("utf-8-sig").removesuffix("\n").removesuffix("\r")
        except UnicodeDecodeError:
            raise UsageError("The password is not UTF-8 text. Send it as UTF-8.") from None
    if not sys.stdin.isatty():
        raise UsageError("There is no terminal to ask for a password. Pipe it in, with --password-stdin.")
    return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def _actor(by: str | None) -> Actor:
    return Actor.command(by if by and by.strip() else None)


def _duration(option: str, text: str | None) -> timedelta | None:
    try:
        return None if text is None else parse_duration(text)
    except ValueError as error:
        raise UsageError(f"{option}: {error}.") from None
