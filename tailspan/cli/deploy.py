import shlex
from pathlib import Path

import click

from tailspan.cli import options
from tailspan.cli.serve import load_deployment


@click.command("deploy")
@options.file
@click.option(
    "--pool", default="tailspan", show_default=True, help="The work pool; a new one is of type process."
)
@options.cron
@options.interval
@options.store
def command(file: Path, pool: str, cron: str | None, interval: str | None, store: str | None) -> None:
    """Register a campaign with a Prefect work pool, whose workers then run it."""
    deployment = load_deployment(file, cron, interval, store)

    from tailspan.flows.deployments import register
    from tailspan.flows.server import quiet_console, some_server

    with some_server() as server, server.selected(), quiet_console():
        register(deployment, pool, server)
    api = "http://127.0.0.1:4200/api" if server.process else f"{server.address}/api"
    first = "Start the server with `tailspan ui`, and then a worker" if server.process else "Start a worker"
    click.echo(f"Deployed {deployment.name} to the pool {pool}. {first}:")
    click.echo(f"  PREFECT_API_URL={api} prefect worker start --pool {shlex.quote(pool)}")
