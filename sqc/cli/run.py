"""`sqc run`: the service."""

import logging
import os
import sys

import click

from sqc.cli import context
from sqc.service import App
from sqc.service.runtime import run as use_case
from sqc.service.runtime.run import Companion


@click.command()
def run() -> None:
    """Run the service: inboxes, schedule, delivery and web. `sqc reload` gives it new settings."""
    settings = context.load_settings()
    if not (settings.web or any(source.inbox for source in settings.sources)):
        context.require_monitors(settings)
    logging.getLogger("sqc").setLevel(logging.INFO)
    serve(context.open_app(settings))


def serve(app: App, *companions: Companion) -> None:
    """Run the service until it is told to end, with the web server if the settings have one."""
    if app.settings.web is not None:
        from sqc.web import serving

        companions = (serving, *companions)
    if not use_case.run(app, *companions):
        # A job is still busy on its thread, and the interpreter cannot shut down safely under it.
        sys.stdout.flush()
        os._exit(0)
