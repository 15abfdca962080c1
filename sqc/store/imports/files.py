"""The original bytes of every file, compressed, under their SHA-256."""

import hashlib
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
from sqlalchemy import Connection, select

from sqc.errors import DamagedError
from sqc.store.db import direct, staging
from sqc.store.db import tables as t

_CHUNK = 4 << 20


def known(conn: Connection, sha256: str) -> bool:
    return direct.value(conn, "SELECT size FROM files WHERE sha256 = ?", sha256) is not None


def compressed(path: Path, start: int) -> Iterator[bytes]:
    """A file's bytes from `start`, each chunk a Zstandard frame."""
    with path.open("rb") as file:
        file.seek(start)
        while data := file.read(_CHUNK):
            yield packed(data)


def packed(data: bytes) -> bytes:
    frame: bytes = pa.Codec("zstd", compression_level=1).compress(data, asbytes=True)
    return frame


def keep(
    conn: Connection,
    sha256: str,
    size: int,
    base: str | None,
    chunks: Iterable[bytes],
    pending: direct.Pending | None = None,
) -> dict[str, Any]:
    """Store a file's chunks, and return its `files` row for the ledger."""
    digest = hashlib.sha256()
    for number, data in enumerate(chunks):
        rows = [{"sha256": sha256, "number": number, "data": data}]
        if pending:
            pending.insert(t.chunks, rows)
        else:
            with staging.step(conn, sha256):
                direct.insert(conn, t.chunks, rows)
        digest.update(chunk_mark(number, data))
    return {"sha256": sha256, "size": size, "base": base, "chunks_digest": digest.hexdigest()}


def chunk_mark(number: int, data: bytes) -> bytes:
    return f"{number} {hashlib.sha256(data).hexdigest()}\n".encode()


def original(conn: Connection, sha256: str) -> Iterator[bytes]:
    """A file's bytes as they arrived. Raises at the end if they do not have their digest."""
    damaged = DamagedError(f"The stored file {sha256} is not as it arrived. Run `sqc audit verify`.")
    chain = {sha256: None}
    link: str | None = sha256
    while (link := conn.scalar(select(t.files.c.base).filter_by(sha256=link))) and link not in chain:
        chain[link] = None
    digest = hashlib.sha256()
    for link in reversed(chain):
        for number in sorted(conn.scalars(select(t.chunks.c.number).filter_by(sha256=link))):
            frame = conn.scalar(select(t.chunks.c.data).filter_by(sha256=link, number=number))
            try:
                data = pa.CompressedInputStream(pa.BufferReader(frame), "zstd").read()
            except (OSError, TypeError):
                raise damaged from None
            digest.update(data)
            yield data
    if digest.hexdigest() != sha256:
        raise damaged


def extracted(conn: Connection, sha256: str) -> AbstractContextManager[Path]:
    """A stored file's bytes on disk, for a reader."""
    return temporary(original(conn, sha256))


@contextmanager
def temporary(pieces: Iterable[bytes]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="sqc-") as folder:
        with (path := Path(folder) / "file").open("wb") as copy:
            copy.writelines(pieces)
        yield path
