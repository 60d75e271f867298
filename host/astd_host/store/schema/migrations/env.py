"""Run by Alembic, inside the transaction that `upgrade.prepare` holds."""

from alembic import context

from astd_host.store.schema.upgrade import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
