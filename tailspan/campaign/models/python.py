from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import Field, JsonValue, PlainSerializer, WithJsonSchema

from tailspan.campaign.models import Model


def _name(function: Any) -> str:
    return function if isinstance(function, str) else getattr(function, "__name__", type(function).__name__)


Function = Annotated[
    str | Callable[..., Any], WithJsonSchema({"type": "string"}), PlainSerializer(_name, when_used="json")
]
"""A function named as "file.py:name" or "package.module:name", or in Python the function itself."""


class PythonModel(Model):
    """A Python function of the inputs. It returns a number, or a dict of named outputs."""

    solver: Literal["python"] = "python"
    function: Function = Field(description='"file.py:name" or "package.module:name".')
    vectorized: bool = Field(False, description="Whether every argument has a leading sample axis.")
    parameters: dict[str, JsonValue] = Field({}, description="Constant keyword arguments for the function.")

    @property
    def declares_outputs(self) -> bool:
        return False
