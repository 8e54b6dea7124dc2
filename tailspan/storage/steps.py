"""What steps returned, by key."""

from typing import Any

import sqlalchemy as sa

from tailspan.storage import codec
from tailspan.storage.database import Database
from tailspan.storage.tables import steps

_PIECE = 1 << 23


def load_step(database: Database, key: str) -> tuple[Any] | None:
    """The stored value, alone in a tuple, or None if there is none."""

    def work(connection: sa.Connection) -> tuple[Any] | None:
        query = sa.select(steps.c.data).where(steps.c.key == key, steps.c.part == sa.bindparam("number"))
        if (header := connection.scalar(query, {"number": 0})) is None:
            return None
        encoded = codec.Encoded.empty(header)
        for number, piece in enumerate(_pieces(encoded), 1):
            piece[:] = connection.execute(query, {"number": number}).scalar_one()
        return (codec.decode(encoded),)

    return database.read(work)


def save_step(database: Database, key: str, value: Any) -> Any:
    """Store `value` unless the key is taken, and return what `load_step` will give from now on."""
    encoded = codec.encode(value)

    def work(connection: sa.Connection) -> bool:
        first = database.upsert(steps, ["key", "part"]).returning(steps.c.part)
        if connection.execute(first, {"key": key, "part": 0, "data": encoded.header()}).first() is None:
            return False
        for number, piece in enumerate(_pieces(encoded), 1):
            connection.execute(steps.insert(), {"key": key, "part": number, "data": piece})
        return True

    theirs = None if database.write(work) else load_step(database, key)
    return theirs[0] if theirs else codec.decode(encoded)


def _pieces(encoded: codec.Encoded) -> list[memoryview]:
    return [buffer[i : i + _PIECE] for buffer in encoded.buffers() for i in range(0, len(buffer), _PIECE)]
