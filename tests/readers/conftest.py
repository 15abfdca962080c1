from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from sqc import readers
from sqc.errors import InputError
from sqc.readers import streams
from sqc.settings.source import Source
from tests.readers.samples import NOW, gather


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "copy"

    def write(content):
        if isinstance(content, Path):
            return content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def read(write):
    """Reads content, under the given settings of its source, as a file named "shift.csv"."""

    def read(content, zone="UTC", resume=None, fallback="shift", **settings):
        return gather(
            readers.read(
                write(content),
                "shift.csv",
                Source(**settings),
                zone=ZoneInfo(zone),
                now=NOW,
                fallback_machine=fallback,
                resume=resume,
            )
        )

    return read


@pytest.fixture(scope="session")
def refusal(read):
    def refusal(content, **settings):
        with pytest.raises(InputError) as caught:
            read(content, **settings)
        return str(caught.value)

    return refusal


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a small file span many blocks."""
    monkeypatch.setattr(streams, "PIECE_BYTES", 64)
