"""Inspection rows: writing them, and reading those that count."""
