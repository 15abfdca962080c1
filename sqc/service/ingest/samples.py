"""A sample that a person types in. It is an import of one row, whose file holds what was typed."""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path

from sqc.errors import StateError, UsageError
from sqc.model import Actor, Record, StreamKey, name_key
from sqc.readers import places
from sqc.service.app import App
from sqc.service.ingest import own_imports
from sqc.service.ingest.arrival import Arrival, reading_rules
from sqc.service.ingest.sample_checks import Checker, Choices, FieldError, Sample, as_batch
from sqc.service.times import parse_time
from sqc.settings import Source
from sqc.store import Connection
from sqc.store.imports import entries, files, imports, lineage
from sqc.store.ledger import roster, source_names
from sqc.store.rows import snapshots

_ONLY_A_DATE = re.compile(r"\s*(\d{4}-?\d\d-?\d\d|today|yesterday)\s*", re.IGNORECASE)


class StoredSample(Record):
    import_id: int
    resent: bool  # it was stored before, and nothing was added now
    warnings: list[str] = []


def choices(app: App, source: Source) -> Choices:
    with app.db.read() as conn:
        return _choices(conn, app, source)


def store(
    app: App, source: Source, sample: Sample, key: str, actor: Actor, *, new_names: bool = False
) -> StoredSample:
    """Store a sample once. The sender makes up a `key` for each, by which it is known if it comes again."""
    origin, typed = (
        f"{entries.SAMPLE}{digest([actor.name, key])}",
        digest([source.name, sample.model_dump()]),
    )
    settings_id = app.record_settings(actor)
    with app.db.write("imports", "ledger") as conn:
        if (earlier := lineage.last_from(conn, origin)) is not None:
            if _content(conn, earlier)["typed"] != typed:
                raise StateError(f"That id was given to another sample, import {earlier}. Use a new one.")
            return StoredSample(import_id=earlier, resent=True)
        now = app.now()
        try:
            at = parse_time(sample.time, app.settings.zone, now) if sample.time else now
        except UsageError as error:
            raise FieldError("time", str(error)) from None
        machine = (
            roster.at_entry(conn).current(StreamKey(sample.machine.strip() or source.machine or "")).machine
        )
        checker = Checker(source, _choices(conn, app, source), new_names)
        checked, warnings = checker.checked(sample.model_copy(update={"machine": machine}), at, now)
        name = f"sample-{imports.next_id(conn)}.json"
        batch = as_batch(checked, at, source, bool(_ONLY_A_DATE.fullmatch(sample.time or "")))
        load = own_imports.load_as_new(
            conn, app, Arrival(Path(name), source, name, origin, typed=True), [batch]
        )
        row = {"source": source_names.of(conn, source.name)[0], "name": name, "origin": origin, "added": 1}
        row |= {"settings_id": settings_id, "reading": reading_rules(app.settings, source), "modified": None}
        row |= {"history": 0, "refusal": None, "distinctive": 1, "warnings": warnings}
        content = checked.model_dump(exclude_defaults=True) | {"id": key, "typed": typed}
        text = json.dumps(content, ensure_ascii=False) + "\n"
        own_imports.enter(conn, app, actor, row, text, **own_imports.stored_by(load))
        roster.bring_back(conn, now, load.machines)
        return StoredSample(import_id=load.number, resent=False, warnings=warnings)


def stored(app: App, number: int) -> Sample | None:
    """What an import holds, if it is a sample."""
    with app.db.read() as conn:
        if not imports.one(conn, number).origin.startswith(entries.SAMPLE):
            return None
        content = _content(conn, number)
    return Sample.model_validate({key: value for key, value in content.items() if key in Sample.model_fields})


def _content(conn: Connection, number: int) -> dict[str, object]:
    return dict(json.loads(b"".join(files.original(conn, imports.one(conn, number).sha256))))


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _choices(conn: Connection, app: App, source: Source) -> Choices:
    """The machines and parts that have rows in any source, or that the settings name."""
    streams = snapshots.streams(conn, snapshots.latest(conn, app.settings))
    monitors = [monitor for monitor in app.settings.monitors if monitor.source in (None, source.name)]
    named = [name for m in monitors for name in m.machines if not set(name) & set("*?[!")]
    by_part = [m.standard for m in monitors if isinstance(m.standard, dict)]
    parts = [part for stream in streams for part in stream.part_names.values()]
    parts += [part for table in by_part for part in table if part != "default"]
    labels = [name for name in _names(source.labels) if places.place_column(name) not in places.WHOLE_NAMES]
    judged = {name_key(name) for monitor in monitors for name in monitor.by}
    return Choices(
        machines=sorted(_names([*(stream.key.machine for stream in streams), *named, source.machine or ""])),
        parts=sorted(_names(parts)),
        with_parts=[stream.key.machine for stream in streams if by_part and stream.part_names],
        reasons=_names([*(name for monitor in monitors for name in monitor.reasons), *source.defect_types]),
        labels=labels,
        needed_labels=[name for name in labels if name_key(name) in judged],
        readings=_names([*source.readings, *source.tolerances]),
        defect_types=_names(source.defect_types),
    )


def _names(given: Iterable[str | int]) -> list[str]:
    """Each name once, as it is first spelt. A column's number is no name."""
    found: dict[str, str] = {}
    for name in given:
        if isinstance(name, str) and name.strip():
            found.setdefault(name_key(name), name.strip())
    return list(found.values())
