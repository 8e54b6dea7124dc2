"""A campaign's progress: bars on a terminal, and a line now and then in a log."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table

from tailspan.cli.console import console, duration

_LOG_SECONDS = 10.0


def counts(model: Mapping[str, int]) -> str:
    return f"{model['done']:,} of {model['planned']:,} done, {model['failed']:,} failed"


def outlook(progress: Mapping[str, Any]) -> str:
    left = progress["seconds_left"]
    return progress["activity"] + (f", about {duration(left)} left" if left and left >= 1 else "")


def _bars(progress: Mapping[str, Any]) -> RenderableType:
    table = Table.grid(padding=(0, 2))
    for name, model in progress["models"].items():
        bar = ProgressBar(max(model["planned"], 1), model["done"] + model["failed"], width=30)
        table.add_row(name, bar, counts(model))
    return Group(table, outlook(progress))


@contextlib.contextmanager
def showing() -> Iterator[Callable[[Mapping[str, Any]], None]]:
    """A function that shows the progress on standard error."""
    errors, logged = console(stderr=True), -math.inf

    def log(progress: Mapping[str, Any]) -> None:
        nonlocal logged
        if progress["models"] and time.monotonic() - logged >= _LOG_SECONDS:
            logged = time.monotonic()
            models = [f"{name}: {counts(model)}" for name, model in progress["models"].items()]
            errors.print("; ".join([*models, outlook(progress)]), soft_wrap=True)

    if not errors.is_terminal:
        yield log
        return
    with Live("starting", console=errors, transient=True, auto_refresh=False) as live:
        yield lambda progress: live.update(_bars(progress), refresh=True)
