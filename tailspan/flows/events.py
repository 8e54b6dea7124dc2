"""The Prefect events of a campaign: samples-landed, finished and limit-passed."""

import contextlib
from collections.abc import Mapping
from typing import Any

PREFIX = "tailspan.campaign"


def emit(campaign: str, event: str, payload: Mapping[str, Any], origin: str = "run") -> None:
    from prefect.events import emit_event

    resource = {"prefect.resource.id": f"{PREFIX}.{campaign}", "prefect.resource.name": campaign}
    emit_event(f"{PREFIX}.{event}", resource | {"tailspan.origin": origin}, payload=dict(payload))


def flush() -> None:
    """Hand the server the events and logs that are still queued here."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (EventsWorker, APILogWorker):
        with contextlib.suppress(Exception):
            worker.drain_all(timeout=10)


def announce_import(campaign: str, model: str, runs: int) -> None:
    """Say that samples have landed from a file, if there is a server to hear it."""
    from tailspan.flows.server import find_server, quiet_console

    if server := find_server():
        with server.selected(), quiet_console():
            emit(campaign, "samples-landed", {"model": model, "runs": runs}, origin="import")
            flush()
