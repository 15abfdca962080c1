"""Every setting but a source's, with its default and its checks."""

import os
import re
from collections import Counter
from datetime import timedelta
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SecretStr,
    StrictInt,
    ValidationInfo,
    field_validator,
    model_validator,
)

from sqc.errors import NotFoundError
from sqc.model import AlertKind, StreamKey, is_per_unit, name_key, of_kind
from sqc.names import nearest
from sqc.registry import REPORT_FORMATS, RULES, SUMMARY_FORMATS, check_name
from sqc.settings import kept_names, writing
from sqc.settings.section import Name, Section, checked_name, known_zone
from sqc.settings.source import Source
from sqc.settings.timetable import Schedule, WorkingHours
from sqc.settings.values import (
    Allowance,
    Day,
    Duration,
    Folder,
    Rate,
    Rates,
    WindowSize,
    Words,
    listed,
    parse_duration,
)


def _schedule(value: str) -> str:
    schedule(value, ZoneInfo("UTC"))
    return value


def schedule(every: str, zone: ZoneInfo) -> Schedule:
    """The slots of a duration or a cron line."""
    try:
        return Schedule(parse_duration(every), zone)
    except ValueError as error:
        if len(every.split()) < 5 and not set(every) & set("*@"):
            raise ValueError(f'{error}, or a cron line: "0 6 * * mon-fri"') from None
    return Schedule(every, zone)


def _spans(value: tuple[str, ...]) -> tuple[str, ...]:
    WorkingHours(value, (), ZoneInfo("UTC"))
    return value


def _database(value: str) -> str:
    if any(character < " " for character in value):
        raise ValueError("this holds a control character. Put Windows paths in single quotes")
    return value


def _address(value: SecretStr) -> SecretStr:
    try:
        parts = urlsplit(value.get_secret_value())
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("this is not a web address. Start it with http:// or https://")
    return value


RuleName = Annotated[str, BeforeValidator(partial(check_name, RULES))]
Every = Annotated[str, AfterValidator(_schedule)]
Address = Annotated[SecretStr, AfterValidator(_address)]


class Startup(Section):
    """The first `items` items after a pause longer than `after`, or after a change of part."""

    items: Annotated[StrictInt, Field(ge=1, le=10**9)]
    after: Duration


class Monitor(Section):
    """What is judged, against what, and how often."""

    name: Name
    machines: Annotated[Words, Field(min_length=1)] = ("*",)
    source: Name | None = None
    standard: Rates
    threshold: Rates | None = None
    rule: RuleName = "sequential"
    false_stop_every: Annotated[StrictInt, Field(ge=100, le=10**12)] = 1_000_000
    allowance: Allowance = 0
    ceiling: Rate | None = None
    startup: Startup | None = None
    by: Annotated[Words, Field(max_length=5)] = ()  # labels whose values are judged apart
    reasons: Annotated[Words, Field(max_length=500)] = ()  # the only defect types that count
    every: Every = "1m"
    window: WindowSize = 1000
    alpha: Annotated[float, Field(gt=0, lt=1, strict=True)] = 0.05
    adjustment: Literal["sidak", "bonferroni"] = "sidak"
    lag: Annotated[StrictInt, Field(ge=0)] = 5
    stale_after: Duration | None = None
    longest_concession: Duration | None = None
    working_hours: Annotated[Words, AfterValidator(_spans)] = ()
    days_off: Annotated[tuple[Day, ...], BeforeValidator(listed)] = ()

    @field_validator("false_stop_every", mode="before")
    @classmethod
    def _whole_float(cls, value: Any) -> Any:
        return int(value) if isinstance(value, float) and value.is_integer() else value

    @field_validator("ceiling", "startup", mode="before")
    @classmethod
    def _none_for_absent(cls, value: Any) -> Any:
        """TOML has no null, and --set needs a way to take these keys away."""
        return None if value == "none" else value

    @field_validator("by", "reasons")
    @classmethod
    def _each_named_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        keys = [name_key(checked_name(name)) for name in names]
        if len(set(keys)) < len(keys):
            raise ValueError("a name comes twice, perhaps in different letter case. Keep one")
        return names

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if isinstance(self.standard, dict) and "default" not in self.standard:
            raise ValueError(
                '`standard` needs a default, or a new part would go unjudged: add default = "2%"'
            )
        for table in (self.standard, self.threshold):
            if isinstance(table, dict) and len({name_key(part) for part in table}) < len(table):
                raise ValueError("a part is named twice, in different letter case. Keep one")
        return self

    @model_validator(mode="after")
    def _one_kind_of_rate(self) -> Self:
        for key in ("standard", "threshold", "ceiling") if self.per_unit else ():
            given = getattr(self, key)
            rates = given.values() if isinstance(given, dict) else [given]
            if shares := [rate for rate in rates if rate and not is_per_unit(rate)]:
                raise ValueError(
                    f"`{key}` has {writing.rate(shares[0])}, a share of defective items, beside a rate in "
                    'defects per unit. Write all of a monitor\'s rates in one way, such as "0.2 per unit"'
                )
        return self

    @model_validator(mode="after")
    def _allowance_fits(self) -> Self:
        table = self.allowance if isinstance(self.allowance, dict) else {"default": self.allowance}
        if len({name_key(machine) for machine in table}) < len(table):
            raise ValueError("`allowance` names a machine twice, in different letter case. Keep one")
        for key, given in (("allowance", any(table.values())), ("ceiling", self.ceiling is not None)):
            removal = f"Remove it (with --set, write {key}={'0' if key == 'allowance' else 'none'})"
            if given and self.rule == "window":
                raise ValueError(f'the window rule has no `{key}`. {removal}, or use rule = "sequential"')
            if given and self.highest_threshold == 0:
                raise ValueError(
                    f"a threshold of 0 stops on the first defect, so it takes no `{key}`. "
                    f"{removal}, or give a threshold above 0"
                )
        if self.ceiling is not None and self.ceiling <= self.highest_threshold:
            raise ValueError(
                f"`ceiling` must be above the threshold, {writing.rate(self.highest_threshold)}. "
                "About ten times the threshold suits"
            )
        return self

    @property
    def per_unit(self) -> bool:
        """Whether it judges defects per unit, and not the share of defective items."""
        return is_per_unit(self.standard, self.threshold, self.ceiling)

    @property
    def highest_threshold(self) -> float:
        """The highest of any part."""
        tables = [table for table in (self.standard, self.threshold) if isinstance(table, dict)]
        return max(map(self.threshold_for, [None, *(part for table in tables for part in table)]))

    @property
    def by_part(self) -> bool:
        return isinstance(self.standard, dict) or isinstance(self.threshold, dict)

    @property
    def silence(self) -> timedelta:
        """How old a machine's newest row may be."""
        return self.stale_after or timedelta(hours=24)

    @property
    def named_machines(self) -> list[str]:
        """The machines that are named outright, and so are expected to send data."""
        return [name for name in self.machines if not set(name) & set("*?[")]

    def watches(self, machine: str) -> bool:
        key = name_key(machine)
        return any(key == name_key(glob) or fnmatchcase(key, name_key(glob)) for glob in self.machines)

    def standard_for(self, part: StreamKey | str | None) -> float:
        standard = _rate_for(self.standard, part)
        assert standard is not None
        return standard or of_kind(0.0, self.per_unit)

    def threshold_for(self, part: StreamKey | str | None) -> float:
        threshold = _rate_for(self.threshold, part)
        return self.standard_for(part) if threshold is None else threshold or of_kind(0.0, self.per_unit)

    def allowance_for(self, key: StreamKey) -> int:
        """A part with a threshold of 0 has none, whatever its machine's other parts have."""
        return self.allowance_of_machine(key) if self.threshold_for(key) else 0

    def allowance_of_machine(self, key: StreamKey) -> int:
        if not isinstance(self.allowance, dict):
            return self.allowance
        table = {name_key(machine): defects for machine, defects in self.allowance.items()}
        return table.get(name_key(key.machine), table.get("default", 0))

    def schedule(self, zone: ZoneInfo) -> Schedule:
        return schedule(self.every, zone)

    def hours(self, zone: ZoneInfo) -> WorkingHours:
        return WorkingHours(self.working_hours, self.days_off, zone)


def _rate_for(rates: float | dict[str, float] | None, part: StreamKey | str | None) -> float | None:
    if not isinstance(rates, dict):
        return rates
    key = name_key((part.part if isinstance(part, StreamKey) else part) or "")
    return next((rate for name, rate in rates.items() if name_key(name) == key), rates.get("default"))


class Channel(Section):
    """Where messages go, and which."""

    name: Name
    webhook: Address | None = None
    secret: SecretStr | None = None
    url: SecretStr | None = None
    monitors: Annotated[Words, Field(min_length=1)] = ("*",)
    kinds: Annotated[tuple[AlertKind, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    escalate_after: Duration | None = None
    timeout: Duration = timedelta(seconds=10)

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.webhook is None) == (self.url is None):
            raise ValueError("a channel has exactly one address. Give either `webhook` or `url`")
        if self.secret is not None and self.webhook is None:
            raise ValueError("`secret` signs webhooks only. Remove it, or use `webhook`")
        return self

    def follows(self, monitor: str) -> bool:
        return any(monitor == glob or fnmatchcase(monitor, glob) for glob in self.monitors)


class Report(Section):
    """An audit report or a summary written on a schedule, for the time since the slot before."""

    name: Name
    every: Every
    folder: Folder
    kind: Literal["audit", "summary"] | None = None  # None is an audit report
    formats: Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1)] = ("html",)
    monitor: Name | None = None
    machine: Name | None = None
    by: Words | None = None
    wait: Duration | None = None  # after a slot, for files that come late

    @field_validator("formats")
    @classmethod
    def _formats_of_its_kind(cls, names: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if info.data.get("kind") == "summary":
            return tuple(check_name(SUMMARY_FORMATS, name) for name in names)
        if only := [name for name in names if name in SUMMARY_FORMATS and name not in REPORT_FORMATS]:
            raise ValueError(f'only a summary can be "{only[0]}". Add kind = "summary", or leave it out')
        return tuple(check_name(REPORT_FORMATS, name) for name in names)

    @model_validator(mode="after")
    def _keys_of_its_kind(self) -> Self:
        if self.by is not None and self.kind != "summary":
            raise ValueError('only a summary is grouped with `by`. Add kind = "summary", or leave it out')
        if self.monitor is not None and self.kind == "summary":
            raise ValueError("a summary is of rows, not of a monitor. Leave `monitor` out, or give `machine`")
        return self

    def schedule(self, zone: ZoneInfo) -> Schedule:
        return schedule(self.every, zone)


class Web(Section):
    """The pages and the API."""

    listen: str = "127.0.0.1:8080"
    upload_limit_mb: Annotated[StrictInt, Field(ge=1)] = 100
    session_length: Duration = timedelta(hours=12)
    trusted_proxies: Words = ("127.0.0.1",)

    @field_validator("listen", mode="before")
    @classmethod
    def _host_and_port(cls, value: object) -> str:
        host, _, port = str(value).rpartition(":")
        if not re.fullmatch(r"([\w.-]*|\[[\w:.%]+\]):[0-9]{1,5}", f"{host}:{port}") or int(port) > 65535:
            raise ValueError('this is not a host and port. Write "127.0.0.1:8080" or "[::1]:8080"')
        return f"{host or '127.0.0.1'}:{port}"

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)

    def url(self, port: int | None = None) -> str:
        """Where a browser on this machine finds the pages. `port` is the one that a 0 turned into."""
        host, given = self.address
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://{f'[{host}]' if ':' in host else host}:{port or given}"


class Settings(Section):
    """The whole of sqc.toml."""

    database: Annotated[str, AfterValidator(_database)] = Field(default="sqlite:///sqc.db", repr=False)
    timezone: Annotated[str, AfterValidator(known_zone)] = "UTC"
    heartbeat: Address | None = None
    causes: Annotated[tuple[Name, ...], BeforeValidator(listed)] | None = None
    sources: tuple[Source, ...] = ()
    monitors: tuple[Monitor, ...] = ()
    channels: tuple[Channel, ...] = ()
    reports: tuple[Report, ...] = ()
    web: Web | None = None
    # Set by the loader, not in the file: where relative paths start, and what to read again.
    folder: Path = Field(default_factory=Path.cwd, exclude=True)
    path: Path | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        for key in ("sources", "monitors", "channels", "reports"):
            for name, times in Counter(section.name for section in getattr(self, key)).items():
                if times > 1:
                    raise ValueError(f'two {key} are named "{name}". Give each its own name')
        sources = [source.name for source in self.all_sources]
        monitors = [monitor.name for monitor in self.monitors]
        wanted = [(f'monitor "{m.name}"', "source", m.source, sources) for m in self.monitors]
        wanted += [(f'report "{r.name}"', "monitor", r.monitor, monitors) for r in self.reports]
        for channel in self.channels:
            named = [name for name in channel.monitors if not set(name) & set("*?[")]
            wanted += [(f'channel "{channel.name}"', "monitor", name, monitors) for name in named]
        for owner, kind, name, known in wanted:
            if name is not None and name not in known:
                raise ValueError(f'{owner} names an unknown {kind}, "{name}". {nearest(name, known)}')
        for monitor in self.monitors:
            kept_names.require_no_misspelling(
                monitor.name, monitor.by, monitor.reasons, self.sources_of(monitor)
            )
        inboxes = Counter((self.resolve(s.inbox), s.pattern) for s in self.sources if s.inbox)
        if shared := [inbox for (inbox, _), times in inboxes.items() if times > 1]:
            raise ValueError(f"two sources read {shared[0]}. Give each its own `inbox` or `pattern`")
        return self

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def all_sources(self) -> tuple[Source, ...]:
        """The sources, or the one that recognises columns by their names if none is given."""
        return self.sources or (Source(),)

    @property
    def retest_limits(self) -> dict[str, timedelta]:
        """`retest_within`, by source."""
        return {source.name: source.retest_within for source in self.sources if source.retest_within}

    def sources_of(self, monitor: Monitor) -> list[Source]:
        return [source for source in self.all_sources if monitor.source in (None, source.name)]

    def zone_of(self, source: Source) -> ZoneInfo:
        return ZoneInfo(source.timezone or self.timezone)

    def resolve(self, path: Path) -> Path:
        return Path(os.path.normpath(self.folder / path.expanduser()))

    def source(self, name: str) -> Source:
        return _named("source", self.all_sources, name)

    def monitor(self, name: str) -> Monitor:
        return _named("monitor", self.monitors, name)

    def channel(self, name: str) -> Channel:
        return _named("channel", self.channels, name)

    def for_the_record(self) -> dict[str, Any]:
        """The settings as the ledger keeps them: with every default, and without any secret."""
        return self.model_dump(mode="json", exclude={"database"})


T = TypeVar("T", Source, Monitor, Channel)


def _named(kind: str, sections: tuple[T, ...], name: str) -> T:
    for section in sections:
        if section.name == name:
            return section
    hint = nearest(name, [section.name for section in sections])
    raise NotFoundError(f'The settings have no {kind} named "{name}". {hint}')
