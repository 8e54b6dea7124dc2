"""Connections to SQLite and PostgreSQL: opening, migrating, and riding out a restart."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from tailspan.errors import BadInput, CampaignFailed
from tailspan.storage.workspace import workspace

FORMAT = "1"
"""The newest migration."""
VERSION_TABLE = "tailspan_format"
OUTAGE = 120.0
"""The seconds for which a lost connection is tried again before the campaign gives up."""

T = TypeVar("T")
_MIGRATING = threading.Lock()  # Alembic keeps its context in globals.


def store_url(given: str | os.PathLike[str] | None) -> sa.URL:
    """The URL for a URL or a path; else for $TAILSPAN_STORE; else for SQLite in the workspace."""
    text = str(given or os.environ.get("TAILSPAN_STORE") or workspace() / "store.db")
    if "://" not in text and "=" not in text and "@" not in Path(text).name:
        return sa.URL.create("sqlite", database=str(Path(text).expanduser().absolute()))
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # The text is not quoted, since it may hold a password.
    if url is None or "@" in (url.host or ""):
        raise BadInput(
            "The store's URL cannot be read. Write postgresql://USER:PASSWORD@HOST/DATABASE, with an @ in "
            "the password as %40, or sqlite:///PATH."
        )
    if url.get_backend_name() in ("postgresql", "postgres"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise BadInput(f"The store must be sqlite or postgresql, not {url.get_backend_name()}.")
    path = None if url.database in (None, "", ":memory:") else str(Path(url.database or "").absolute())
    return sa.URL.create("sqlite", database=path)


def shown(url: sa.URL) -> str:
    """The URL without its password."""
    bare = sa.URL.create(url.get_backend_name(), url.username, None, url.host, url.port, url.database)
    query = {key: value for key, value in url.query.items() if "password" not in key.lower()}
    return bare.set(query=query).render_as_string()


class Database:
    """An open store of the current format. Threads may share it."""

    def __init__(self, url: str | os.PathLike[str] | None = None, *, create: bool = True) -> None:
        self.url = store_url(url)
        self.embedded = self.url.get_backend_name() == "sqlite"
        self._turn = threading.RLock()
        if self.embedded and self.url.database and not create and not Path(self.url.database).exists():
            self.url = sa.URL.create("sqlite")  # Nothing is stored yet, and looking leaves no file behind.
        try:
            self._engine = self._sqlite() if self.embedded else self._postgresql()
            self._migrate()
        except (sa.exc.DBAPIError, OSError) as error:
            raise BadInput(f"The store {shown(self.url)} cannot be opened: {self._cause(error)}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._engine.dispose()

    def read(self, work: Callable[[sa.Connection], T]) -> T:
        """What `work` returns from one transaction. It is called again if the connection is lost."""
        return self._transact(work, "BEGIN")

    def write(self, work: Callable[[sa.Connection], T]) -> T:
        """As `read`, committed. `work` must be safe to repeat: a lost connection may hide a commit."""
        return self._transact(work, "BEGIN IMMEDIATE")

    def rows(self, query: sa.Select[Any]) -> Sequence[Any]:
        return self.read(lambda connection: connection.execute(query).all())

    def upsert(
        self, table: sa.Table, key: Sequence[str], update: Iterable[str] = (), where: Any = None
    ) -> Any:
        """An insert that, for a row whose `key` exists, changes only the columns `update`."""
        insert = sqlite.insert(table) if self.embedded else postgresql.insert(table)
        if changes := {name: insert.excluded[name] for name in update}:
            return insert.on_conflict_do_update(index_elements=key, set_=changes, where=where)
        return insert.on_conflict_do_nothing(index_elements=key)

    def now(self, connection: sa.Connection) -> float:
        """The database's own time, which all of its clients can agree on."""
        if self.embedded:
            return time.time()
        return float(connection.exec_driver_sql("SELECT extract(epoch FROM clock_timestamp())").scalar_one())

    def _transact(self, work: Callable[[sa.Connection], T], begin: str) -> T:
        give_up = None
        while True:
            try:
                with self._turn, self._engine.begin() as connection:
                    if self.embedded:
                        connection.exec_driver_sql(begin)
                    return work(connection)
            except sa.exc.DBAPIError as error:
                give_up = give_up or time.monotonic() + OUTAGE
                if not self._passing(error) or time.monotonic() > give_up:
                    raise CampaignFailed(
                        f"The store {shown(self.url)} failed: {self._cause(error)}\n"
                        "Finished runs are kept. Mend the cause and run again."
                    ) from None
                time.sleep(0.5)

    def _passing(self, error: sa.exc.DBAPIError) -> bool:
        if self.embedded:
            return "locked" in str(error.orig)
        # Classes 08, 40 and 57 are lost connections, deadlocks and shutdowns; a refused connection has none.
        state = getattr(error.orig, "sqlstate", None) or "08"
        return isinstance(error, sa.exc.OperationalError) and state[:2] in ("08", "40", "57")

    def _cause(self, error: Exception) -> str:
        cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
        return cause.replace(self.url.password, "***") if self.url.password else cause

    def _sqlite(self) -> sa.Engine:
        if self.url.database:
            Path(self.url.database).parent.mkdir(parents=True, exist_ok=True)
        # Transactions are begun by hand, since the driver would not begin one for a read or a migration.
        arguments = {"timeout": 30, "check_same_thread": False, "isolation_level": None}
        engine = sa.create_engine(self.url, poolclass=sa.StaticPool, connect_args=arguments)
        with engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA cache_size = -65536")
        return engine

    def _postgresql(self) -> sa.Engine:
        try:
            return sa.create_engine(self.url, connect_args={"connect_timeout": 10}, hide_parameters=True)
        except ImportError:
            raise BadInput("PostgreSQL needs psycopg: install tailspan with its postgres extra.") from None

    def _migrate(self) -> None:
        with self._engine.connect() as connection:
            if self._format(connection) == FORMAT:
                return
        from alembic import command, config

        settings = config.Config()
        settings.set_main_option("script_location", "tailspan.storage:migrations")
        with _MIGRATING, self._engine.begin() as connection:
            if self.embedded:
                self._use_write_ahead_log(connection)
            # Another process may be creating the same store.
            connection.exec_driver_sql(
                "BEGIN IMMEDIATE" if self.embedded else "SELECT pg_advisory_xact_lock(7)"
            )
            settings.attributes["connection"] = connection
            command.upgrade(settings, FORMAT)

    def _use_write_ahead_log(self, connection: sa.Connection) -> None:
        """So that `status` can read during a run. The switch does not wait for a lock by itself."""
        for remaining in reversed(range(100)):
            try:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
                return
            except sa.exc.OperationalError as error:
                if not remaining or not self._passing(error):
                    raise
                time.sleep(0.1)

    def _format(self, connection: sa.Connection) -> str | None:
        if not sa.inspect(connection).has_table(VERSION_TABLE):
            return None
        found = connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar()
        if found is not None and not (found.isdigit() and int(found) <= int(FORMAT)):
            raise BadInput(
                f"The store {shown(self.url)} has format {found}, from a newer tailspan; this one knows "
                f"format {FORMAT}. It was left untouched. Upgrade tailspan to open it."
            )
        return found
