"""sqc.toml as checked, frozen models."""

from sqc.settings.load import checked, find, load, with_changes
from sqc.settings.schema import Channel, Monitor, Report, Settings, Startup, Web
from sqc.settings.source import Columns, Source
from sqc.settings.values import parse_duration, parse_rate

__all__ = [
    "Channel",
    "Columns",
    "Monitor",
    "Report",
    "Settings",
    "Source",
    "Startup",
    "Web",
    "checked",
    "find",
    "load",
    "parse_duration",
    "parse_rate",
    "with_changes",
]
