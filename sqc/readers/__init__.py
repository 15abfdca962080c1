"""Bytes to checked rows. Nothing here knows a database."""

from sqc.readers.describing import Description, Question, describe
from sqc.readers.faults import CannotResume
from sqc.readers.layout_hints import LayoutHint
from sqc.readers.reading import Bookmark, Reading, cut_line, read

__all__ = [
    "Bookmark",
    "CannotResume",
    "Description",
    "LayoutHint",
    "Question",
    "Reading",
    "cut_line",
    "describe",
    "read",
]
