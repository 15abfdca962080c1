"""sqc: a quality-control monitor for production lines."""

from __future__ import annotations

TYPE_CHECKING = False  # importing `typing` for it would slow `import sqc`
if TYPE_CHECKING:
    from collections.abc import Iterable
    from datetime import date
    from os import PathLike

    import pyarrow

__version__ = "0.1.0"
__all__ = ["read_rows"]


def read_rows(
    config: str | PathLike[str] | None = None,
    *,
    machine: str | Iterable[str] | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
) -> pyarrow.Table:
    """The rows that count, as `sqc export` writes them. `config` defaults to SQC_CONFIG, then sqc.toml here.

    A time without a zone is on the plant's clock. `end` is the first time left out, but a date is
    included whole. A mistake raises `sqc.errors.SqcError`.
    """
    from importlib import import_module
    from pathlib import Path

    export = import_module("sqc.service.analysis.export")  # by name, since every layer imports this module
    machines = [machine] if isinstance(machine, str | int) else [] if machine is None else machine
    return export.read_rows(None if config is None else Path(config), [*map(str, machines)], start, end)
