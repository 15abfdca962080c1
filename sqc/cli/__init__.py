"""The command line. A command's module is imported only when it is used, so each starts quickly."""

import atexit
import gc
import io
import logging
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from sqc import __version__
from sqc.errors import SqcError
from sqc.names import nearest, one_line

# The commands, in the order that --help lists them. Each is in the module of the same name.
_COMMANDS = (
    *("demo", "init", "check", "compare", "ingest", "evaluate", "run", "reload", "status", "alerts"),
    *("channels", "machines", "imports", "void", "restore", "audit", "why", "summary", "trace", "export"),
    *("capability", "tune", "backtest", "plan", "baseline", "users", "db"),
)


_CONFIG = click.Option(
    ["--config"],
    type=click.Path(path_type=Path),
    expose_value=False,
    callback=lambda ctx, _, value: value and ctx.meta.update(config=value),
    help="The settings file. Default: SQC_CONFIG, then sqc.toml here.",
)


def _with_config(command: click.Command) -> click.Command:
    """Let --config stand after any command, as well as before it."""
    if isinstance(command, click.Group):
        for subcommand in command.commands.values():
            _with_config(subcommand)
    elif _CONFIG not in command.params:
        command.params.append(_CONFIG)
    return command


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            if ctx.resilient_parsing:
                return None
            ctx.fail(f'There is no command "{cmd_name}". {nearest(cmd_name, _COMMANDS)}')
        gc.set_threshold(50_000)  # collect garbage rarely: doing so during imports slows the start
        command: click.Command = getattr(import_module(f"sqc.cli.{cmd_name}"), cmd_name)
        return _with_config(command)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (SqcError, OSError) as error:
            if isinstance(error, SqcError):
                message, status = str(error), error.exit_status
            else:
                message, status = f"{error.filename or 'sqc'}: {error.strerror or error}.", 1
            click.echo("Error: " + "\n".join(map(one_line, message.split("\n"))), err=True)
            ctx.exit(status)


@click.group(
    cls=_Commands,
    params=[_CONFIG],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.option("--verbose", "-v", is_flag=True, help="Log each step to standard error.")
@click.version_option(__version__, prog_name="sqc")
def main(verbose: bool) -> None:
    """Judge each machine's defect rate from its inspection files, and say when to stop it.

    Exit status: 0 done (a stop is a result), 1 failure, 2 wrong usage or settings, 3 a file refused or
    any row rejected, 4 a stop when --fail-on-stop is given.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # an old Windows console lacks α
    atexit.register(gc.freeze)  # skip the garbage collection at exit, which takes a tenth of a second
    logger = logging.getLogger("sqc")
    logger.handlers = [logging.StreamHandler(sys.stderr)]
    logger.setLevel(logging.INFO if verbose else logging.WARNING)
    logger.propagate = False
