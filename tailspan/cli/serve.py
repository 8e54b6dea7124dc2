import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tailspan.cli import options

if TYPE_CHECKING:
    from prefect.deployments.runner import RunnerDeployment


@click.command("serve")
@options.file
@options.cron
@options.interval
@options.store
@options.port
def command(file: Path, cron: str | None, interval: str | None, store: str | None, port: int | None) -> None:
    """Run a campaign on its schedule, on events and from the UI, until Ctrl-C."""
    deployment = load_deployment(file, cron, interval, store)

    from tailspan.flows.deployments import serve
    from tailspan.flows.server import lasting_ports, some_server

    with (
        some_server(lasting_ports(port)) as server,
        server.selected(),
        contextlib.suppress(KeyboardInterrupt),
    ):
        click.echo(f"Serving {deployment.name}. The Prefect UI is at {server.address}. Ctrl-C stops it.")
        serve(deployment, server)


def load_deployment(
    file: Path, cron: str | None, interval: str | None, store: str | None
) -> "RunnerDeployment":
    from tailspan.campaign.campaign import Campaign

    campaign = Campaign.load(file)
    if cron or interval:
        seconds = float(interval) if interval and interval.isdecimal() else interval
        campaign = campaign.replace(schedule=dict(campaign.schedule) | {"cron": cron, "interval": seconds})

    from tailspan.flows.deployments import describe

    return describe(campaign, store)
