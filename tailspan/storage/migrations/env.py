"""Alembic's entry point. `Database` hands it an open transaction."""

from alembic import context

from tailspan.storage.database import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
