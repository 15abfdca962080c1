"""Commands for a person to paste."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

import click


def command(*words: object) -> str:
    """A command line that reaches this same sqc, even if it is not on the PATH."""
    program, on_path = Path(sys.argv[0]), shutil.which("sqc")
    if program.stem != "sqc":
        start = [sys.executable, "-m", "sqc"]
    else:
        same = on_path and Path(on_path).resolve().parent == program.resolve().parent
        start = ["sqc" if same else sys.argv[0]]
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)([*start, *map(str, words)])


def without(variable: str, line: str) -> str:
    """The command line with a variable of the environment emptied, if it is set."""
    if not os.environ.get(variable):
        return line
    return f'set "{variable}=" && {line}' if os.name == "nt" else f"{variable}= {line}"


def print_steps(steps: Mapping[str, str]) -> None:
    """Each command under its purpose."""
    click.secho("\nTry next", bold=True)
    for purpose, line in steps.items():
        click.echo(f"  {click.style(f'# {purpose}', dim=True)}\n  {line}")
