"""Migration 0001 is released and never edited, and it imports `guard` from here."""

from sqc.store.db.schema import guard

__all__ = ["guard"]
