"""Run by Alembic, inside the transaction that `schema.prepare` holds."""

from alembic import context

from astd_host.store.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
