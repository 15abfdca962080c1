"""`sqc evaluate`: a decision on request."""

import sys

import click

from sqc.cli import context, options, output
from sqc.errors import SqcError
from sqc.model import Actor
from sqc.service.alerts import deliver, lifecycle
from sqc.service.decisions import evaluate as use_case


@click.command()
@click.argument("monitor", required=False)
@options.fail_on_stop_option
@options.json_option
def evaluate(monitor: str | None, fail_on_stop: bool, as_json: bool) -> None:
    """Decide now, record the decision, and try to deliver its alerts."""
    settings = context.require_monitors(context.load_settings())
    monitors = settings.monitors if monitor is None else (settings.monitor(monitor),)
    deliver.check_channels(settings)
    app = context.open_app(settings)
    decisions, failures = [], []
    for chosen in monitors:
        try:
            decisions.append(use_case.evaluate(app, chosen, Actor.command()))
        except SqcError as error:
            failures.append(str(error))
    if as_json:
        output.print_json(decisions)
    for index, decision in enumerate([] if as_json else decisions):
        click.echo("\n" * bool(index), nl=False)
        output.print_decision(decision, settings.zone)
    lifecycle.take_due_steps(app)
    deliver.drain_all(app)
    if failures:
        raise SqcError("\n".join(failures))
    if fail_on_stop and any(decision.outcome == "stop" for decision in decisions):
        sys.exit(4)
