"""What every table of the campaign file shares: strictness, quantities with units, and kinds."""

import importlib
import pkgutil
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from tailspan.errors import suggest

MAX_RUNS = 10_000_000


class Settings(BaseModel):
    """A table of the campaign file. An unknown key is an error that names the nearest valid one."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            fields = {field.alias or name: field for name, field in cls.model_fields.items()}
            for key, value in given.items():
                if key not in fields:
                    raise ValueError(f"unknown key {key}.{suggest(str(key), fields)}")
                if isinstance(value, bool) and fields[key].annotation in (int, float, float | None):
                    raise ValueError(f"{key} must be a number, not {str(value).lower()}.")
        return given


def _quantity(what: str, example: str, units: Mapping[str, float]) -> BeforeValidator:
    term = re.compile(r"\s*(\d+(?:\.\d+)?)\s*([a-z]+)\s*")

    def parse(given: Any) -> Any:
        if not isinstance(given, str):
            return given
        terms = term.findall(given.lower()) if len(given) < 100 else []
        if not terms or term.sub("", given.lower()) or any(unit not in units for _, unit in terms):
            raise ValueError(f'"{given}" is not a {what}. Write it like {example}.')
        return sum(float(number) * units[unit] for number, unit in terms)

    return BeforeValidator(parse, json_schema_input_type=float | str)


def _identifier(name: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,99}", name):
        raise ValueError(
            f'"{name}" is not a usable name. Use letters, digits and _, and start with a letter.'
        )
    return name


_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {f"{p}b": 1e3**i for i, p in enumerate("kmgt", 1)} | {
    f"{p}ib": 1024.0**i for i, p in enumerate("kmgt", 1)
}

Duration = Annotated[float, Field(gt=0), _quantity("duration", '"90s", "30m" or "1h30m"', _SECONDS)]
"""Seconds, written as a number or with units."""
Memory = Annotated[float, Field(ge=1e6), _quantity("memory size", '"500MB" or "16GiB"', _BYTES)]
"""Bytes, written as a number or with units."""
RunCount = Annotated[int, Field(ge=1, le=MAX_RUNS, strict=False)]
Identifier = Annotated[str, AfterValidator(_identifier)]

S = TypeVar("S", bound=Settings)


def kinds(parent: type[S], tag: str) -> dict[str, type[S]]:
    """The subclasses of `parent` in the modules of its package, by the value of their `tag` field."""
    package = importlib.import_module(parent.__module__)
    found = {}
    for entry in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for kind in vars(importlib.import_module(entry.name)).values():
            if isinstance(kind, type) and issubclass(kind, parent) and kind.__module__ == entry.name:
                found.update(dict.fromkeys(get_args(kind.model_fields[tag].annotation), kind))
    return found
