"""Changing a monitor's keys in sqc.toml, while its comments, its layout and its encoding stay."""

import codecs
import os
import shutil
import tempfile
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from sqc.errors import SettingsError
from sqc.names import one_line
from sqc.settings import writing
from sqc.settings.load import load

_MARKS = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_OWN = "# tuning: "  # begins each line of the one comment that sqc keeps up to date


def tuning_comment(text: str) -> str:
    """The lines of a comment on a monitor's tuning, which `set_monitor_keys` knows again."""
    return "\n".join(_OWN + line for line in textwrap.wrap(one_line(text), 96, break_on_hyphens=False))


def set_monitor_keys(path: Path, name: str, values: Mapping[str, Any], origin: str = "") -> None:
    """Set keys of the named monitor, which is added if absent. The file changes whole or not at all.

    If the monitor has a `tuning_comment`, `origin` takes its place.
    """
    data = path.read_bytes()
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    encoding = _MARKS.get(mark, "utf-8")
    text = data.removeprefix(mark).decode(encoding)
    names = [monitor.name for monitor in load(path).monitors]
    place = names.index(name) if name in names else None
    edited = _edited(text.replace("\r\n", "\n"), place, name, values, origin)
    _replace(path, mark + edited.replace("\n", "\r\n" if "\r\n" in text else "\n").encode(encoding))


def _edited(text: str, place: int | None, name: str, values: Mapping[str, Any], origin: str) -> str:
    if place is None:
        text, place = f"{text.rstrip()}\n\n[[monitors]]\nname = {writing.toml(name)}\n".lstrip(), -1
    document: Any = tomlkit.parse(text)
    monitor = document["monitors"][place]
    body, closing, comment = getattr(monitor.value, "body", []), [], tuning_comment(origin)
    for _, item in body:
        if isinstance(item, tomlkit.items.Comment) and item.trivia.comment.startswith(_OWN):
            if not comment:
                item.trivia.indent = item.trivia.trail = ""
            item.trivia.comment, comment = comment, ""
    # Comments at the end of a section mostly introduce the next one, so new keys go above them.
    while body and isinstance(body[-1][1], tomlkit.items.Comment | tomlkit.items.Whitespace):
        closing.append(body.pop())
    for key, value in values.items():
        if isinstance(value, dict) and isinstance(table := monitor.get(key), dict):
            for gone in table.keys() - value.keys():
                del table[gone]
            table.update({inner: own for inner, own in value.items() if table.get(inner) != own})
        elif monitor.get(key) != value:
            monitor[key] = tomlkit.value(writing.toml(value))
    body.extend(reversed(closing))
    return tomlkit.dumps(document)


def _replace(path: Path, content: bytes) -> None:
    """A running service may read the file at any moment, so the new one is checked and then moved in."""
    target = path.resolve()
    handle, name = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
    draft = Path(name)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(handle)
        shutil.copymode(target, draft)
        before, now = target.stat(), draft.stat()
        if (before.st_uid, before.st_gid) != (now.st_uid, now.st_gid):  # the service may be another user
            os.chown(draft, before.st_uid, before.st_gid)
        try:
            load(draft)
        except SettingsError as error:
            reason = str(error).replace(str(draft), str(path))
            raise SettingsError(
                f"{path} was not changed, because it would then be wrong.\n{reason}"
            ) from None
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
