"""Storing a file exactly once. docs/imports.md gives the rules."""

from sqc.service.ingest.arrival import Arrival, reading_rules
from sqc.service.ingest.batches import ingest_all
from sqc.service.ingest.dry_run import Preview, preview
from sqc.service.ingest.importing import MOST_PROBLEMS_LISTED, ingest, source_for

__all__ = [
    "MOST_PROBLEMS_LISTED",
    "Arrival",
    "Preview",
    "ingest",
    "ingest_all",
    "preview",
    "reading_rules",
    "source_for",
]
