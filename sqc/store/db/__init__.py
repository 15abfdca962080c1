"""Connections, locks, the schema and copies of the database."""
