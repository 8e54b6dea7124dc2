"""Writing and parsing thousands of runs at once. Row by row, this would cost more than a fast model does."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json, to_json

from tailspan.storage.tables import runs
from tailspan.uq.arrays import Array

_COLUMNS = [column.name for column in runs.columns if column.name != "id"]
_ROWS_A_STATEMENT = 100
"""Within the 999 parameters that an older SQLite allows."""


def json_objects(columns: Mapping[str, Array], n: int) -> list[str]:
    """For each of n rows, a JSON object of the columns, (n,) or (n, k), of finite values only."""
    if not columns or not n:
        return ["{}"] * n
    if not all(np.isfinite(values).all() for values in columns.values()):
        rows = zip(*(values.tolist() for values in columns.values()), strict=True)
        return [
            json.dumps({k: v for k, v in zip(columns, row, strict=True) if math.isfinite(v)}) for row in rows
        ]
    cells, template = [], []
    for name, values in columns.items():
        cells.append(_cells(values))
        template.append(json.dumps(name).replace("%", "%%") + (":[%s]" if values.ndim == 2 else ":%s"))
    form = "{" + ",".join(template) + "}"
    return [form % row for row in zip(*cells, strict=True)]


def _cells(values: Array) -> list[str]:
    """Each row's numbers as text, with every digit."""
    if values.ndim == 1:
        return to_json(values.tolist()).decode()[1:-1].split(",")
    cells = []
    for start in range(0, len(values), 200):  # Few enough that Python's floats stay in the cache.
        cells += to_json(values[start : start + 200].tolist()).decode()[2:-2].split("],[")
    return cells


def parse_objects(texts: Sequence[str]) -> list[dict[str, Any]]:
    return from_json(f"[{','.join(texts)}]")


def upsert_runs(connection: sa.Connection, shared: Mapping[str, Any], own: Mapping[str, list[Any]]) -> None:
    """Insert runs that have the values `shared`, except for the columns `own`, which hold one for each run.

    A run that is stored already keeps its earlier readings, and adds to its attempts.
    """
    places = {point: i for i, point in enumerate(own["point"])}
    if len(places) < len(own["point"]):  # PostgreSQL changes no row twice in a statement.
        own = {name: [values[i] for i in places.values()] for name, values in own.items()}
    constants = [shared.get(name) for name in _COLUMNS if name not in own]
    if connection.dialect.name == "postgresql":
        kinds = {name: runs.c[name].type.compile(connection.dialect) for name in _COLUMNS}
        picked = [name if name in own else f"%s::{kinds[name]}" for name in _COLUMNS]
        arrays = [f"%b::{kinds[name]}[]" for name in own]
        source = f"unnest({', '.join(arrays)}) AS new ({', '.join(own)})"
        merged = "(runs.readings::jsonb || excluded.readings::jsonb)::text"
        connection.exec_driver_sql(_statement(picked, source, merged), (*constants, *own.values()))
        return
    picked = [f"column{list(own).index(name) + 1}" if name in own else "?" for name in _COLUMNS]
    rows, marks = list(zip(*own.values(), strict=True)), f"({','.join('?' * len(own))})"
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        some = rows[start : start + _ROWS_A_STATEMENT]
        source = f"(VALUES {','.join([marks] * len(some))})"
        statement = _statement(picked, source, "json_patch(runs.readings, excluded.readings)")
        connection.exec_driver_sql(statement, (*constants, *chain.from_iterable(some)))


def _statement(picked: Sequence[str], source: str, merged_readings: str) -> str:
    changes = {name: f"excluded.{name}" for name in _COLUMNS if name not in ("model_id", "point", "inputs")}
    changes |= {"readings": merged_readings, "attempts": "runs.attempts + excluded.attempts"}
    return (
        f"INSERT INTO runs ({', '.join(_COLUMNS)}) SELECT {', '.join(picked)} FROM {source} WHERE true "
        f"ON CONFLICT (model_id, point) DO UPDATE SET {', '.join(f'{k} = {v}' for k, v in changes.items())}"
    )
