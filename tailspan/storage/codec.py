"""Step values as JSON and raw arrays. Nothing is pickled, and only tailspan's own records are rebuilt."""

import hashlib
import importlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

FORMAT = 1


@dataclass(frozen=True)
class Encoded:
    tree: Any
    """JSON, in which each array is a position in `arrays`."""
    arrays: list[np.ndarray]

    def header(self) -> bytes:
        shapes = [[array.dtype.str, array.shape] for array in self.arrays]
        return json.dumps({"format": FORMAT, "value": self.tree, "arrays": shapes}).encode()

    def buffers(self) -> list[memoryview]:
        return [array.reshape(-1).view(np.uint8).data for array in self.arrays]

    @classmethod
    def empty(cls, header: bytes) -> "Encoded":
        """The value that `header` describes, with its arrays still to be filled."""
        content = json.loads(header)
        return cls(
            content["value"], [np.empty(shape, _plain_type(kind)) for kind, shape in content["arrays"]]
        )


def encode(value: Any) -> Encoded:
    arrays: list[np.ndarray] = []
    return Encoded(_flatten(value, arrays), arrays)


def decode(encoded: Encoded) -> Any:
    return _rebuild(encoded.tree, encoded.arrays)


def digest(value: Any) -> str:
    """Equal for equal values, in every process."""
    encoded = encode(value)
    hasher = hashlib.sha256(encoded.header())
    for buffer in encoded.buffers():
        hasher.update(buffer)
    return hasher.hexdigest()


def _flatten(value: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        arrays.append(np.asarray(value, _plain_type(value.dtype), order="C"))
        return {"array": len(arrays) - 1}
    if isinstance(value, list):
        return [_flatten(item, arrays) for item in value]
    if type(value) is tuple:
        return {"tuple": [_flatten(item, arrays) for item in value]}
    if isinstance(value, Mapping):
        return {"dict": [[_flatten(key, arrays), _flatten(item, arrays)] for key, item in value.items()]}
    kind = type(value)
    if not kind.__module__.startswith("tailspan.") or not _is_record(kind):
        raise TypeError(f"A step cannot take or return a {kind.__name__}.")
    content = {name: _flatten(item, arrays) for name, item in _fields(value).items()}
    return {"record": f"{kind.__module__}:{kind.__name__}", "fields": content}


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, BaseModel):
        # Without defaults, so that a key added in a later release leaves the digests as they are.
        known = type(value).model_fields
        return {name: item for name in known if (item := getattr(value, name)) != known[name].default}
    if isinstance(value, tuple):
        return value._asdict()  # type: ignore[attr-defined]
    return {field.name: getattr(value, field.name) for field in fields(value) if field.init}


def _rebuild(tree: Any, arrays: list[np.ndarray]) -> Any:
    if isinstance(tree, list):
        return [_rebuild(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "array" in tree:
        return arrays[tree["array"]]
    if "tuple" in tree:
        return tuple(_rebuild(tree["tuple"], arrays))
    if "dict" in tree:
        return dict(_rebuild(tree["dict"], arrays))
    module, _, name = tree["record"].partition(":")
    # Records live below the layers that act, so a doctored store cannot make one that does anything.
    allowed = module.startswith(("tailspan.uq.", "tailspan.campaign.", "tailspan.methods."))
    kind: Any = getattr(importlib.import_module(module), name, None) if allowed else None
    if not isinstance(kind, type) or kind.__module__ != module or not _is_record(kind):
        raise ValueError(f"{tree['record']} is not one of tailspan's records.")
    content = {name: _rebuild(item, arrays) for name, item in tree["fields"].items()}
    return kind.model_construct(**content) if issubclass(kind, BaseModel) else kind(**content)


def _is_record(kind: type) -> bool:
    return is_dataclass(kind) or issubclass(kind, BaseModel) or hasattr(kind, "_asdict")


def _plain_type(kind: Any) -> np.dtype:
    if np.dtype(kind).kind not in "biufcU":
        raise TypeError(f"A step cannot take or return an array of {kind}.")
    return np.dtype(kind)
