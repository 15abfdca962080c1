"""The names under which each source's rows are stored, so that a renamed source keeps its past.

Each change is a ledger entry that holds the whole table after it. A source's first name there is the one
that its new rows get. A source that the table does not list has only its own name.
"""

import json
from datetime import datetime
from itertools import count
from typing import Any

from sqlalchemy import Connection, select

from sqc.model import Actor
from sqc.store.db import direct
from sqc.store.db import tables as t
from sqc.store.ledger import ledger

Table = dict[str, list[str]]
Sections = list[dict[str, Any]]  # the sources of one version of the settings


def of(conn: Connection, source: str, entry: int = ledger.LARGEST_ID) -> list[str]:
    return _at_entry(conn, entry).get(source, [source])


def heirs(conn: Connection, entry: int = ledger.LARGEST_ID) -> dict[str, str]:
    """Today's source for each stored name that has passed to another."""
    table = _at_entry(conn, entry)
    inherited = {name: source for source, names in table.items() for name in names}
    return inherited | {names[0]: source for source, names in table.items()}


def unclaimed(conn: Connection, sources: list[str]) -> list[str]:
    """The stored names that none of these sources has."""
    table = _at_entry(conn)
    claimed = {name for source in sources for name in table.get(source, [source])}
    query = "SELECT DISTINCT source FROM machines"
    return sorted(
        {name for (name,) in direct.remembered(conn, query, lambda: direct.rows(conn, query))} - claimed
    )


def inherit(conn: Connection, at: datetime, actor: Actor, source: str, former: str) -> None:
    """Give a source the rows that are stored under another name. The caller holds the ledger lock."""
    table = _at_entry(conn)
    table[source] = [*table.get(source, [source]), former]
    ledger.append(conn, at, actor, "source", {"renamed": {source: former}, "names": table})


def follow(conn: Connection, at: datetime, actor: Actor, before: Sections, after: Sections) -> None:
    """Record the renames between two versions of the settings. The caller holds the ledger lock."""
    old, renamed = _at_entry(conn), _renames(before or [{"name": "default"}], after or [{"name": "default"}])
    stored = set(conn.scalars(select(t.imports.c.source).distinct())) if renamed else set()
    renamed = {new: was for new, was in renamed.items() if stored.intersection(old.get(was, [was]))}
    table = {source: names for source, names in old.items() if source not in renamed.values()}
    inherited = {name for was in renamed.values() for name in old.get(was, [was])}
    inherited |= {name for source, names in table.items() for name in names if name != source}
    known = {section["name"] for section in before} - set(renamed.values())
    for source in (section["name"] for section in after or [{"name": "default"}]):
        past = old.get(was, [was]) if (was := renamed.get(source)) else []
        if source in known or (source in table and not past):
            own = table.get(source, [source])
        elif source in inherited and source not in past:  # the name was another source's
            own = [next(name for n in count(2) if (name := f"{source} ({n})") not in stored | inherited)]
        else:
            own = [source]
        if (names := list(dict.fromkeys(own + past))) != [source]:
            table[source] = names
    if table != old:
        ledger.append(conn, at, actor, "source", {"renamed": renamed, "names": table})


def _renames(before: Sections, after: Sections) -> dict[str, str]:
    """The old name of each renamed source: it reads the same inbox, or it came as the only other one went."""
    places = {(s["inbox"], str(s.get("pattern"))): s["name"] for s in before if s.get("inbox")}
    found = {s["name"]: places.get((s.get("inbox"), str(s.get("pattern")))) for s in after}
    gone = [s for s in before if s["name"] not in {*found, *found.values()}]
    new = [s for s in after if not found[s["name"]] and s["name"] not in {old["name"] for old in before}]
    for source in new:
        inbox = source.get("inbox")
        fitting = [old for old in gone if inbox and old.get("inbox") == inbox]
        fitting = fitting or [old for old in gone if _alike([old], source) and len(_alike(new, old)) == 1]
        if len(gone) == len(new) == 1 and not (inbox and gone[0].get("inbox")):
            fitting = gone
        if len(fitting) == 1:
            found[source["name"]] = fitting[0]["name"]
    return {name: was for name, was in found.items() if was and was != name}


def _alike(sections: Sections, other: dict[str, Any]) -> Sections:
    """The sections that differ from another in nothing but the name."""
    return [s for s in sections if all(s[key] == other[key] for key in s.keys() & other.keys() - {"name"})]


def _at_entry(conn: Connection, entry: int = ledger.LARGEST_ID) -> Table:
    query = (
        f"SELECT note FROM ledger WHERE kind = 'source' AND entry <= {entry:d} "
        "ORDER BY kind DESC, entry DESC LIMIT 1"
    )
    note = direct.remembered(conn, query, lambda: direct.value(conn, query))
    return {} if note is None else dict(json.loads(note)["names"])
