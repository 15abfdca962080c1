"""Imports, and the original bytes of their files."""
