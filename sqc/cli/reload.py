"""`sqc reload`: new settings for a running service."""

import click

from sqc.cli import context, options, output
from sqc.errors import SettingsError
from sqc.model import Actor
from sqc.service.runtime import reload as use_case
from sqc.text import ledger_text
from sqc.text.display import count


@click.command()
@options.by_option
@click.option("--reason", required=True, metavar="WHY", help="Why the settings change.")
@options.json_option
def reload(by: str, reason: str, as_json: bool) -> None:
    """Check the settings, record what changed and why, and have every running worker take them up."""
    settings = context.load_settings()
    if settings.path is None:
        raise SettingsError("There is no sqc.toml here to reload. Name the file with --config.")
    done = use_case.reload(context.open_app(settings), Actor.command(by), reason)
    lines = ledger_text.differences(done.changes) or ["No differences. Secrets are not compared."]
    lines += [f"Only at a restart: {line}" for line in ledger_text.differences(done.needs_restart)]
    lines.append(f"Recorded as settings version {done.settings}.")
    if done.workers:
        lines.append(f"{count(len(done.workers), 'worker')} will read the file again within seconds.")
    else:
        lines.append("No service is running. `sqc run` reads the file when it starts.")
    output.print_result(done, "\n".join(lines), as_json)
