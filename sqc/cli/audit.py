"""`sqc audit`: the record, and the proof of it."""

import sys
import textwrap
from functools import partial
from pathlib import Path
from typing import Any, get_args

import click

from sqc.cli import context, options, output
from sqc.model import Outcome
from sqc.names import one_line
from sqc.service.audit import decision_search, records
from sqc.service.audit import replay as use_case
from sqc.text import decision_text, display, ledger_text
from sqc.text.display import moment, pvalue


@click.group()
def audit() -> None:
    """List, explain, verify, replay and report past decisions."""


@audit.command("list")
@click.option("--monitor", metavar="NAME")
@click.option("--machine", metavar="NAME", help="Only the decisions that judged this machine.")
@click.option("--outcome", type=click.Choice(get_args(Outcome)), help="With --machine, that machine's state.")
@click.option("--changes", is_flag=True, help="Only the decisions that changed a state.")
@options.period_options
@options.limit_option
@options.json_option
def list_decisions(
    start: str | None, end: str | None, limit: int | None, as_json: bool, **filters: Any
) -> None:
    """List decisions, oldest first."""
    app = context.open_app()
    find = partial(decision_search.find, app, **app.period(start, end), **filters)
    found = context.latest(find, limit, as_json)
    if as_json:
        output.print_json(found)
        return
    output.table(
        ["id>", "at", "monitor", "outcome", "p>", "stopped"],
        (
            (
                *(str(d.id), moment(d.at, app.settings.zone), d.monitor, d.outcome),
                pvalue(d.test.deciding_pvalue if d.test else None),
                ", ".join(d.stopped),
            )
            for d in found
        ),
    )


@audit.command()
@click.argument("number", metavar="ID", type=int)
@options.json_option
def show(number: int, as_json: bool) -> None:
    """Explain a decision, trace it to files and lines, and say if later data would have changed it."""
    from sqc.service.decisions.explain import explain

    app = context.open_app()
    found = explain(app, number)
    if as_json:
        output.print_json(found)
        return
    output.print_decision(found, app.settings.zone)
    output.say()
    _paragraph(found.summary)
    for account in found.accounts:
        output.say()
        _paragraph(account.text)
    output.say()
    _paragraph(found.later.text)
    if found.gap is not None:
        missed = decision_text.period(found.gap.start, found.gap.end, app.settings.zone)
        _paragraph(f"Evaluations were missed {missed}.")
    asked = "on schedule" if found.slot else f"at the request of {found.by} (OS user {found.os_user})"
    output.say()
    _paragraph(f"Made {asked}. Ledger entry {found.entry}, hash {found.hash}")
    traced = [
        (a.key.name, use, o.file, str(o.import_id), decision_text.lines(o), o.rows, o.defects)
        for a in found.accounts
        for use, origins in (("stretch", a.stretch), ("window", a.window))
        for o in origins
    ]
    if traced:
        output.say()
        output.table(["machine", "rows of", "file", "import>", "where", "rows>", "defects>"], traced)


@audit.command()
@click.option("--kind", "kinds", multiple=True, help="Such as settings, import or void. May be repeated.")
@options.period_options
@options.limit_option
@options.json_option
def log(kinds: tuple[str, ...], start: str | None, end: str | None, limit: int | None, as_json: bool) -> None:
    """List the ledger's entries, oldest first: who did what, and when."""
    app = context.open_app()
    limit = limit or (None if as_json else 50)
    wanted = [kind for given in kinds for kind in given.split(",")]
    found = records.entries(app, wanted, last=limit, **app.period(start, end))
    if as_json:
        output.print_json(found)
        return
    rows: list[list[str]] = []
    for entry in found:
        at, what = moment(entry.at, app.settings.zone), ledger_text.event(entry)
        rows.append([str(entry.entry), at, entry.kind, entry.by, entry.via, entry.os_user, what])
        if entry.kind == "settings":
            rows += [[""] * 6 + [change] for change in ledger_text.changes(entry)]
    output.table(["entry>", "at", "kind", "by", "via", "OS user", "what"], rows)


@audit.command()
@click.option(
    "--out",
    required=True,
    type=options.new_file,
    help="Where to write it. The extension picks the format: .html, .csv or .json.",
)
@options.period_options
@click.option("--monitor", metavar="NAME")
@click.option("--machine", metavar="NAME")
@click.option("--incident", metavar="ID", type=int, help="One alert, from its first suspect part to its end.")
@options.json_option
def report(out: Path, start: str | None, end: str | None, as_json: bool, **about: Any) -> None:
    """Write an audit report for a period, a monitor, a machine or an incident."""
    from sqc.service.audit.report import format_of, whole_file, write

    kind, app = format_of(out), context.open_app()
    with whole_file(out) as file:
        done = write(app, file, kind, **app.period(start, end), **about)
    said = f"Wrote {out}: {done.size:,} bytes, SHA-256 {done.sha256}\nHead: {done.head}"
    if done.verification.checked == "period":
        said += "\nOnly this period was checked. " + ledger_text.rest_of_record(
            done.verification, app.settings.zone
        )
    output.print_result({"file": str(out), **dict(done)}, said, as_json)
    if (problem := done.verification.problem) is not None:
        output.say(one_line(f"Warning: the record does not verify: {problem.message}"), err=True)


@audit.command()
@click.option("--head", metavar="HASH", help="A head kept elsewhere, from an alert or a report.")
@click.option("--no-checkpoint", is_flag=True, help="Write nothing to the database, as for a backup.")
@options.json_option
def verify(head: str | None, no_checkpoint: bool, as_json: bool) -> None:
    """Check that no record or inspection row was changed, removed or inserted."""
    app = context.open_app()
    result = records.verify(app, head, checkpoint=not no_checkpoint)
    if as_json:
        output.print_json(result)
    elif result.problem is not None:
        output.say(one_line(f"The record does not verify: {result.problem.message}"))
    elif not result.entries:
        output.say(f"The record in {app.db.name} is empty, so there is nothing to verify.")
    else:
        output.say(
            f"The record verifies: {result.entries:,} ledger entries and {result.rows:,} inspection rows."
        )
        output.say(f"Head: {result.head}")
    if result.warning:
        output.say(f"Warning: {result.warning}", err=True)
    if not result.ok:
        sys.exit(1)


@audit.command()
@click.argument("number", metavar="[ID]", type=int, required=False)
@click.option("--monitor", metavar="NAME")
@options.period_options
@options.json_option
def replay(
    number: int | None, monitor: str | None, start: str | None, end: str | None, as_json: bool
) -> None:
    """Recompute one decision, or all, from the rows and settings that it had."""
    app = context.open_app()
    result = use_case.replay(app, number, monitor=monitor, **app.period(start, end))
    if as_json:
        output.print_json(result)
    elif not result.replayed:
        output.say("No decision matches, so nothing was replayed.")
    else:
        for mismatch in result.mismatches:
            for difference in mismatch.differences:
                output.say(one_line(f"Decision {mismatch.decision} differs: {difference}"))
        verdict = f"{len(result.mismatches):,} came out differently" if result.mismatches else "all the same"
        output.say(f"Replayed {display.count(result.replayed, 'decision')}: {verdict}.")
    if not result.ok:
        sys.exit(1)


def _paragraph(text: str) -> None:
    """Print text, wrapped on a terminal and as one line in a pipe."""
    text = one_line(text)
    click.echo(textwrap.fill(text, 100, break_on_hyphens=False) if sys.stdout.isatty() else text)
