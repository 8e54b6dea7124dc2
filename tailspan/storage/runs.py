"""The runs of one model: looking them up, recording them, and reading them back."""

import hashlib
import json
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json, to_json

from tailspan.campaign.layout import Layout
from tailspan.campaign.runs import UNNAMED, Runs
from tailspan.storage.database import Database
from tailspan.storage.tables import models, requests, runs
from tailspan.uq.arrays import Array

POINT_BYTES = 16
_CHUNK = 5000
_COLUMNS = [column.name for column in runs.columns if column.name != "id"]


@dataclass(frozen=True, eq=False)
class Landing:
    """n runs to record. Mappings are by row, and leave out the rows that they do not apply to."""

    x: Array
    outputs: Mapping[str, Array]
    """Each output, (n,); NaN where there is none."""
    seconds: Array
    failures: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    """The reason for each failure, and the conditions that it happened under."""
    folders: Mapping[int, str] = field(default_factory=dict)
    state: str = "done"
    origin: str = "solved"
    attempts: int = 1
    host: str = ""
    version: str = ""


@dataclass(frozen=True, eq=False)
class Found:
    """The n runs that the store has of those asked for, in no particular order."""

    points: Sequence[bytes]
    outputs: dict[str, Array]
    """Each output, (n,); NaN where there is none."""
    seconds: Array
    states: Sequence[str]


def register_model(database: Database, fingerprint: str, solver: str, identity: Any) -> int:
    def work(connection: sa.Connection) -> int:
        row = {"fingerprint": fingerprint, "solver": solver, "identity": json.dumps(identity)}
        connection.execute(database.upsert(models, ["fingerprint"]), row)
        query = sa.select(models.c.id).where(models.c.fingerprint == fingerprint)
        return connection.execute(query).scalar_one()

    return database.write(work)


@dataclass(frozen=True)
class ModelRuns:
    """One model's rows of the store, as one campaign names their inputs and outputs."""

    database: Database
    model_id: int
    layout: Layout
    readings: Mapping[str, str]
    """The key that an output's values are stored under, where that is not its name."""
    wanted: tuple[str, ...]

    def points(self, x: Array) -> list[bytes]:
        """The identity of each row of `x`, (n, d): its exact values, whatever order the inputs are in."""
        digests = []
        for start in range(0, len(x), _CHUNK):
            # Adding zero makes -0.0 and 0.0 one value.
            block = np.ascontiguousarray(x[start : start + _CHUNK, self._by_name] + 0.0, "<f8")
            rows = block.view(f"V{8 * block.shape[1]}").ravel().tolist()
            digests += [hashlib.sha256(row).digest()[:POINT_BYTES] for row in rows]
        return digests

    def find(self, points: Sequence[bytes]) -> Iterator[Found]:
        for rows in self.at(points, runs.c.point, runs.c.readings, runs.c.seconds, runs.c.state):
            found, readings, seconds, states = zip(*rows, strict=True)
            yield Found(found, self._outputs(readings), np.array(seconds), states)

    def at(self, points: Sequence[bytes], *columns: Any) -> Iterator[Sequence[Any]]:
        """Non-empty chunks of the rows at `points`."""
        for start in range(0, len(points), _CHUNK):
            if rows := self.database.rows(
                sa.select(*columns).where(self._mine, runs.c.point.in_(points[start : start + _CHUNK]))
            ):
                yield rows

    def troubles(self, points: Sequence[bytes]) -> dict[bytes, Any]:
        """The `reason`, `conditions` and `folder` of each of `points` that is stored."""
        columns = runs.c.point, runs.c.reason, runs.c.conditions, runs.c.folder
        return {row.point: row for rows in self.at(points, *columns) for row in rows}

    def record(self, landing: Landing) -> None:
        """Commit runs, all or none. Values read from an earlier attempt at a point are kept."""
        self.database.write(lambda connection: self.record_in(connection, landing))

    def record_in(self, connection: sa.Connection, landing: Landing) -> None:
        """`record`, as part of a larger transaction."""
        n, points = len(landing.x), self.points(landing.x)
        before = self._attempted(connection, points)
        named = [name for name in landing.outputs if name != UNNAMED]
        readings = _objects({self.readings.get(k, k): v for k, v in landing.outputs.items()}, n)
        states, attempts = [landing.state] * n, [landing.attempts] * n
        reasons: list[str | None] = [None] * n
        conditions: list[str | None] = [None] * n
        for i, (reason, conditions[i]) in landing.failures.items():
            states[i], reasons[i] = "failed", _storable(reason)
        for i, point in enumerate(points if before else []):
            if point in before:
                readings[i] = json.dumps(json.loads(before[point].readings) | json.loads(readings[i]))
                attempts[i] += before[point].attempts
        columns: dict[str, Any] = {
            "model_id": repeat(self.model_id),
            "point": points,
            "state": states,
            "origin": repeat(landing.origin),
            "seconds": landing.seconds.tolist(),
            "readings": readings,
            "outputs": _objects({name: landing.outputs[name] for name in named}, n),
            "attempts": attempts,
            "reason": reasons,
            "conditions": conditions,
            "folder": map(landing.folders.get, range(n)),
            "host": repeat(landing.host),
            "solver_version": repeat(_storable(landing.version)),
            "finished_at": repeat(time.time()),
            "inputs": _objects(self.layout.split(landing.x), n),
        }
        # Straight to the driver: building a dict for each row would double the time of a fast model's run.
        marks = ", ".join(["?" if self.database.embedded else "%s"] * len(_COLUMNS))
        changes = ", ".join(f"{name} = excluded.{name}" for name in _COLUMNS[2:])
        insert = f"INSERT INTO runs ({', '.join(_COLUMNS)}) VALUES ({marks})"
        if n:
            connection.exec_driver_sql(
                f"{insert} ON CONFLICT (model_id, point) DO UPDATE SET {changes}",
                list(zip(*(columns[name] for name in _COLUMNS), strict=False)),
            )

    def amend(self, point: bytes, outputs: Mapping[str, float]) -> None:
        """Add outputs to a stored run, which is then done."""

        def work(connection: sa.Connection) -> None:
            here = self._mine, runs.c.point == point
            old = connection.execute(sa.select(runs.c.readings, runs.c.outputs).where(*here)).one()
            readings = json.loads(old.readings) | {self.readings.get(k, k): v for k, v in outputs.items()}
            texts = {
                "readings": json.dumps(readings),
                "outputs": json.dumps(json.loads(old.outputs) | {**outputs}),
            }
            connection.execute(runs.update().where(*here).values(state="done", reason=None, **texts))

        self.database.write(work)

    def load(self, points: Sequence[bytes] | None = None, origin: str | None = None) -> Runs:
        """The finished runs with every wanted output: those at `points`, in order, or all, oldest first."""
        columns = runs.c.id, runs.c.point, runs.c.inputs, runs.c.readings, runs.c.seconds
        if points is None:
            chunks = self.scan(
                columns, runs.c.state == "done", *([runs.c.origin == origin] if origin else [])
            )
        else:
            place = {point: i for i, point in enumerate(points)}
            chunks = (sorted(rows, key=lambda row: place[row.point]) for rows in self.at(points, *columns))
        blocks = []
        for rows in chunks:
            _, _, inputs, readings, times = zip(*rows, strict=True)
            blocks.append((self.inputs(inputs), self._outputs(readings), np.array(times)))
        x = np.vstack([np.empty((0, len(self.layout.columns))), *(block[0] for block in blocks)])
        names = dict.fromkeys([*self.wanted, *(name for block in blocks for name in block[1])])
        outputs = {
            name: np.concatenate([[], *(got.get(name, np.full(len(t), np.nan)) for _, got, t in blocks)])
            for name in names
        }
        seconds = np.concatenate([[], *(block[2] for block in blocks)])
        loaded = Runs(self.layout, x, outputs, seconds, np.arange(len(x)))
        whole = np.isfinite([np.zeros(len(x)), *(outputs[name] for name in self.wanted)]).all(axis=0)
        return loaded if whole.all() else loaded.take(whole)

    def scan(self, columns: Sequence[Any], *conditions: Any) -> Iterator[Sequence[Any]]:
        """Chunks of the rows that meet `conditions`, oldest first."""
        ids = self.database.read(
            lambda connection: sorted(connection.scalars(sa.select(runs.c.id).where(self._mine, *conditions)))
        )
        for start in range(0, len(ids), _CHUNK):
            chunk = runs.c.id.in_(ids[start : start + _CHUNK])
            yield self.database.rows(sa.select(*columns).where(chunk).order_by(runs.c.id))

    def inputs(self, texts: Sequence[str]) -> Array:
        """The points, (n, d), in n texts of the `inputs` column."""
        parsed = _parse(texts)
        return np.column_stack(
            [np.array([row[name] for row in parsed], float) for name in self.layout.places]
        )

    def counts(self) -> dict[str, int]:
        """The number of runs in each state."""
        query = sa.select(runs.c.state, sa.func.count()).where(self._mine).group_by(runs.c.state)
        return {"done": 0, "failed": 0, "requested": 0} | {state: n for state, n in self.database.rows(query)}

    def any_done(self) -> bool:
        query = sa.select(runs.c.id).where(self._mine, runs.c.state == "done", runs.c.origin == "solved")
        return bool(self.database.rows(query.limit(1)))

    def failures(self, most: int) -> list[dict[str, Any]]:
        """Up to `most` failed runs, each with its inputs, reason, attempts and folder."""
        columns = runs.c.inputs, runs.c.reason, runs.c.attempts, runs.c.folder
        rows = self.database.rows(sa.select(*columns).where(self._mine, runs.c.state == "failed").limit(most))
        return [row._asdict() | {"inputs": json.loads(row.inputs)} for row in rows]

    def note_request(self, lineage: str, settings: str, points: Sequence[bytes]) -> None:
        joined = b"".join(points)
        digest = hashlib.sha256(f"{lineage}{settings}".encode() + joined).hexdigest()
        row = {"digest": digest, "lineage": lineage, "settings": settings, "points": joined}
        self.database.write(
            lambda connection: connection.execute(self.database.upsert(requests, ["digest"]), row)
        )

    def requested_before(self, lineage: str, settings: str) -> list[bytes]:
        """The points that this lineage asked for under other settings, in the order of asking."""
        query = sa.select(requests.c.points).where(
            requests.c.lineage == lineage, requests.c.settings != settings
        )
        joined = b"".join(row.points for row in self.database.rows(query.order_by(requests.c.id)))
        return list(dict.fromkeys(joined[i : i + POINT_BYTES] for i in range(0, len(joined), POINT_BYTES)))

    @property
    def _mine(self) -> sa.ColumnElement[bool]:
        return runs.c.model_id == self.model_id

    @cached_property
    def _by_name(self) -> list[int]:
        return [i for name in sorted(self.layout.places) for i in self.layout.indices(name)]

    def _attempted(self, connection: sa.Connection, points: Sequence[bytes]) -> dict[bytes, Any]:
        query = sa.select(runs.c.point, runs.c.readings, runs.c.attempts).where(self._mine)
        return {
            row.point: row
            for start in range(0, len(points), _CHUNK)
            for row in connection.execute(query.where(runs.c.point.in_(points[start : start + _CHUNK])))
        }

    def _outputs(self, texts: Sequence[str]) -> dict[str, Array]:
        parsed = _parse(texts)
        keys = dict.fromkeys(key for shape in dict.fromkeys(map(tuple, parsed)) for key in shape)
        names = {key: key for key in keys if not key.startswith("@") and key not in self.readings}
        names |= {name: key for name, key in self.readings.items() if key in keys}
        outputs = {name: np.array([row.get(key, math.nan) for row in parsed]) for name, key in names.items()}
        unnamed = outputs.pop(UNNAMED, None)
        if unnamed is not None and len(self.wanted) == 1:
            named = outputs.get(self.wanted[0], unnamed)
            outputs[self.wanted[0]] = np.where(np.isnan(unnamed), named, unnamed)
        return outputs


def _objects(columns: Mapping[str, Array], n: int) -> list[str]:
    """For each of n rows, a JSON object of the columns, (n,) or (n, k), without values that are not finite."""
    if not columns or not n:
        return ["{}"] * n
    if not all(np.isfinite(values).all() for values in columns.values()):
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        return [
            json.dumps({k: v for k, v in zip(columns, row, strict=True) if math.isfinite(v)}) for row in rows
        ]
    # Each column is written at once and cut into rows, which is several times faster than row by row.
    cells, template = [], []
    for name, values in columns.items():
        text, nested = to_json(values.tolist()).decode(), values.ndim == 2
        cells.append(text[2:-2].split("],[") if nested else text[1:-1].split(","))
        template.append(json.dumps(name).replace("%", "%%") + (":[%s]" if nested else ":%s"))
    form = "{" + ",".join(template) + "}"
    return [form % row for row in zip(*cells, strict=True)]


def _parse(texts: Sequence[str]) -> list[dict[str, Any]]:
    return from_json(f"[{','.join(texts)}]")


def _storable(text: str) -> str:
    """A solver's words without what a database refuses: NUL and lone surrogates."""
    return text.replace("\0", " ").encode(errors="replace").decode()
