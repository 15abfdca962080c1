"""`sqc machines`."""

import click

from sqc.cli import context, options, output
from sqc.errors import UsageError
from sqc.model import Actor
from sqc.service.setup import machines as use_case
from sqc.text import decision_text
from sqc.text.display import moment

_reason_option = click.option("--reason", required=True, metavar="WHY")


@click.group()
def machines() -> None:
    """List, rename, retire and pause machines."""


@machines.command("list")
@options.json_option
def list_machines(as_json: bool) -> None:
    """List every machine, also those that are retired or that no monitor watches."""
    app = context.open_app()
    found, zone = use_case.everything(app), app.settings.zone
    if as_json:
        output.print_json(found)
        return
    output.table(
        ["machine", "state", "monitors", "newest row", "paused until", "former names"],
        (
            (
                *(m.machine, "retired" if m.retired else m.state, ", ".join(m.monitors) or None),
                *(moment(m.newest, zone), moment(m.paused_until, zone), ", ".join(m.former_names)),
            )
            for m in found
        ),
    )
    for each in found:
        if each.counts_from:
            output.say(f"{each.machine}: {decision_text.future_restart(each.counts_from, zone)}")


@machines.command()
@click.argument("old")
@click.argument("new")
@options.by_option
@_reason_option
@options.json_option
def rename(old: str, new: str, by: str, reason: str, as_json: bool) -> None:
    """Make one machine of both names. Its rows, stops and monitors go with it."""
    done = use_case.rename(context.open_app(), old, new, Actor.command(by), reason)
    stopped = "" if done.may_run else " It is still stopped."
    output.print_result(
        done, f"{old} is now {done.machine}. Rows under either name are its own.{stopped}", as_json
    )


@machines.command()
@click.argument("name")
@options.by_option
@_reason_option
@options.json_option
def retire(name: str, by: str, reason: str, as_json: bool) -> None:
    """Take a machine off the board. Its record stays, and it comes back if it sends new rows."""
    done = use_case.retire(context.open_app(), name, Actor.command(by), reason)
    output.print_result(done, f"{done.machine} is retired. It comes back if it sends new rows.", as_json)


@machines.command()
@click.argument("name")
@click.option("--for", "length", metavar="DURATION", help="How long, such as 8h or 2w.")
@click.option("--until", metavar="TIME", help="When the pause ends, instead of --for.")
@options.by_option
@_reason_option
@options.json_option
def pause(name: str, length: str | None, until: str | None, by: str, reason: str, as_json: bool) -> None:
    """Expect no data from a machine during planned downtime. Rows that it sends are still judged."""
    if (until is None) == (length is None):
        raise UsageError('Say when the pause ends: --for 8h, or --until "2026-03-02 14:00".')
    app = context.open_app()
    done = use_case.pause(app, name, until or length or "", Actor.command(by), reason)
    output.print_result(
        done, f"{done.machine} is paused until {moment(done.paused_until, app.settings.zone)}.", as_json
    )


@machines.command()
@click.argument("name")
@options.by_option
@_reason_option
@options.json_option
def resume(name: str, by: str, reason: str, as_json: bool) -> None:
    """End a pause or a retirement."""
    done = use_case.resume(context.open_app(), name, Actor.command(by), reason)
    output.print_result(done, f"{done.machine} is expected to send data again.", as_json)
