"""All SQL, and every difference between SQLite and PostgreSQL.

A function here takes a connection; its caller owns the transaction.
"""

from sqlalchemy import Connection

from sqc.store.db.database import Database

__all__ = ["Connection", "Database"]
