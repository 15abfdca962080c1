"""Runs the migrations on the connection that `sqc db upgrade` has opened and locked.

A new script goes into versions/, and its revision into `sqc.store.schema.REVISIONS`. It may use
`op.batch_alter_table`: on SQLite foreign keys are off meanwhile and checked at the end, and the triggers
that a rebuild drops are put back. It must not change or fill in a stored row of the record, because
the ledger holds its digest; a new column there stays null in old rows.
"""

from alembic import context

from sqc.store.db.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    transactional_ddl=True,
    render_as_batch=True,
)
context.run_migrations()
