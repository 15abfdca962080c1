"""`sqc demo`: a simulated line, to see sqc work before giving it real files."""

import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import click

from sqc.cli import context, next_steps, options, output, run
from sqc.cli.status import print_status
from sqc.errors import UsageError
from sqc.model.tuning import Tuning
from sqc.service import App
from sqc.service.setup.demo import live, past, shift, site
from sqc.service.setup.demo.shift import Shift
from sqc.text import display
from sqc.text.display import moment, rate

_WELCOME = """\
A simulated line of six presses is running. Its records are in {folder}.
{tuned}

  Open      {link}
  User      {user}
  Password  {password}

The link logs you in once; after that, log in at {url}. A release asks for the password.
Within about half a minute a press goes bad and is stopped. Release it, and it runs well again.
Later another goes bad. Ctrl+C ends the demo."""


@click.command(short_help="See sqc stop a bad machine on a simulated line.")
@click.option(
    "--folder",
    type=click.Path(path_type=Path),
    help="Where to put its files. Default: sqc-demo, or sqc-demo-2 if that is taken.",
)
@click.option("--serve", is_flag=True, help="Run the line live, with its board in the browser, until Ctrl+C.")
@click.option("--listen", metavar="HOST:PORT", help="With --serve. Default: 127.0.0.1:8080, or a free port.")
@click.option("--no-browser", is_flag=True, help="With --serve: print the link, and do not open it.")
@options.json_option
def demo(folder: Path | None, serve: bool, listen: str | None, no_browser: bool, as_json: bool) -> None:
    """Run a simulated line, in which one machine goes bad, through the real pipeline.

    It uses none of your settings and none of your data.
    """
    if serve:
        _serve(folder, listen, not no_browser, as_json)
    elif listen is not None:
        raise UsageError("Only the live demo listens. Add --serve, or leave --listen out.")
    else:
        _replay(folder, as_json)


def _serve(folder: Path | None, listen: str | None, browser: bool, as_json: bool) -> None:
    with site.prepared(folder, live.EVERY, live.address(listen)) as place:
        app = context.open_app(place.settings)
        login = live.new_login(app)

        @contextmanager
        def line(_: object) -> Iterator[None]:
            with live.producing(app, place.folder / site.INBOX):
                if as_json:
                    output.print_json({**dict(login), "folder": place.folder, "config": place.config})
                else:
                    click.echo(
                        _WELCOME.format(folder=place.folder, tuned=_tuned(past.tuned()), **dict(login))
                    )
                if browser:  # a text browser would not return until it is closed
                    threading.Thread(target=webbrowser.open, args=(login.link,), daemon=True).start()
                yield

        run.serve(app, line)


def _replay(folder: Path | None, as_json: bool) -> None:
    with site.prepared(folder, shift.EVERY) as place:
        if not as_json:
            output.say(f"Simulating {display.span(shift.LENGTH)} of six presses in {place.folder} ...\n")
        found = shift.run(place)
    steps = _next_steps(found)
    if as_json:
        output.print_json({**dict(found), "next": list(steps.values())})
        return
    with App.open(place.settings) as app:
        _print_shift(app, found)
    next_steps.print_steps(steps)


def _print_shift(app: App, found: Shift) -> None:
    fault, standard = found.fault, rate(app.settings.monitors[0].standard_for(None))
    output.say(
        f"{found.files} files with {found.items:,} items came into the inbox, and sqc made "
        f"{found.decisions} decisions against a standard of {standard}."
    )
    _heading("What the webhook received")
    for text in found.delivered:
        for line in text.splitlines():
            click.echo(f"  | {line}")
    _heading("The line now")
    print_status(app, found.status)
    _heading("What really happened")
    output.say(
        f"{fault.machine} went from {rate(fault.rate_before)} to {rate(fault.rate)} defective "
        f"at {moment(fault.start)}, when the gate of cavity {fault.cavity} clogged."
    )
    for stop in found.stops:
        assert stop.evidence is not None and stop.evidence.containment is not None
        hold = stop.evidence.containment.start
        gap = f"{display.span(abs(fault.start - hold))} {'before' if hold <= fault.start else 'after'}"
        output.say(
            f"sqc stopped {stop.machine} {display.span(stop.opened_at - fault.start)} later.\n"
            f"Containment begins at {moment(hold)}, {gap} the fault, "
            f"and holds {display.count(found.parts_to_hold, 'part')}."
        )
    _heading("What tuning did")
    presses = ", ".join(sorted(set(found.untuned_false_stops)))
    output.say(
        f"{_tuned(found.tuning)}\nUntuned, sqc would also have given "
        f"{display.count(len(found.untuned_false_stops), 'false stop')} in these {display.span(shift.LENGTH)}"
        f"{f' ({presses})' * bool(presses)}."
    )
    _heading("The records")
    records = {
        "report": found.report,
        "settings": found.config,
        "database": found.database,
        "inspection files": found.folder / site.INBOX,
        "messages received": found.folder / site.RECEIVED,
    }
    for name, path in records.items():
        click.echo(f"  {name:<18} {path}")


def _tuned(found: Tuning) -> str:
    return (
        "The presses' ordinary defects come in short bursts, as on real lines.\n"
        f"Tuning on {found.history.inspected:,} earlier items gave an allowance of "
        f"{display.count(found.settings.allowance, 'defect')} for those."
    )


def _heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


def _next_steps(found: Shift) -> dict[str, str]:
    alert, decision = str(found.stops[0].id), str(found.stops[0].decision)
    steps = {
        "The decision behind the stop": ["audit", "show", decision],
        "Where the defects are": ["why", "--alert", alert],
        "The parts to hold, as CSV": ["alerts", "parts", alert],
        "Restart the machine": ["alerts", "release", alert, "--by", "me", "--reason", "gate cleaned"],
        "Check that no record was changed": ["audit", "verify"],
    }
    command = partial(next_steps.command, "--config", found.config)
    lines = {purpose: next_steps.without("SQC_DATABASE", command(*words)) for purpose, words in steps.items()}
    return lines | {
        "Watch a live line in the browser": next_steps.command("demo", "--serve"),
        "Start on your own files": next_steps.command("init", "--help"),
    }
