"""Statements that run for every file, sent straight to the driver: SQLAlchemy costs more than they do."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, TypeVar, cast

from sqlalchemy import Connection, Table

T = TypeVar("T")
MEMORY = "sqc_memory"  # the execution option that holds a batch's answers


def is_sqlite(conn: Connection) -> bool:
    return conn.dialect.name == "sqlite"


def driver(conn: Connection) -> Any:
    """The sqlite3 or psycopg connection beneath SQLAlchemy's."""
    return conn.connection.driver_connection


def rows(conn: Connection, query: str, *values: Any) -> list[tuple[Any, ...]]:
    """Run a query, in which each `?` stands for a value."""
    return cast(list[tuple[Any, ...]], driver(conn).execute(_marked(conn, query), values).fetchall())


def run(conn: Connection, statement: str, *values: Any) -> None:
    driver(conn).execute(_marked(conn, statement), values)


def value(conn: Connection, query: str, *values: Any) -> Any:
    """The first value of the first row, or None."""
    found = rows(conn, query, *values)
    return found[0][0] if found else None


def marks(values: Sequence[Any]) -> str:
    return ", ".join("?" * len(values))


def insert(conn: Connection, table: Table, given: Sequence[Mapping[str, Any]]) -> None:
    """Insert rows, which all have the same columns."""
    names = list(given[0])
    listed = '", "'.join(names)
    statement = _marked(conn, f'INSERT INTO {table.name} ("{listed}") VALUES ({marks(names)})')
    values = [[row[name] for name in names] for row in given]
    if len(values) == 1:
        driver(conn).execute(statement, values[0])
    elif is_sqlite(conn):
        driver(conn).executemany(statement, values)
    else:
        with (
            driver(conn).cursor() as cursor,
            cursor.copy(f'COPY {table.name} ("{listed}") FROM STDIN') as copy,
        ):
            for row in values:
                copy.write_row(row)


class Pending:
    """Rows that wait to be inserted, with one statement for each table. No query finds them until then."""

    def __init__(self, conn: Connection) -> None:
        self._conn = conn
        self._rows: dict[Table, list[Mapping[str, Any]]] = {}

    def insert(self, table: Table, given: Sequence[Mapping[str, Any]]) -> None:
        self._rows.setdefault(table, []).extend(given)

    def last(self, table: Table, *columns: str) -> list[tuple[Any, ...]]:
        """The last row that waits for a table, in the form of a query's answer."""
        return [tuple(row[name] for name in columns) for row in self._rows.get(table, [])[-1:]]

    def send(self) -> None:
        for table in list(self._rows):
            insert(self._conn, table, self._rows.pop(table))


def remembered(conn: Connection, key: Hashable, ask: Callable[[], T]) -> T:
    """An answer that a plain import does not change. A batch asks once, until it must `forget`."""
    if (memory := conn.get_execution_options().get(MEMORY)) is None:
        return ask()
    if key not in memory:
        memory[key] = ask()
    return cast(T, memory[key])


def forget(conn: Connection) -> None:
    conn.get_execution_options().get(MEMORY, {}).clear()


def _marked(conn: Connection, query: str) -> str:
    return query if is_sqlite(conn) else query.replace("?", "%s")
