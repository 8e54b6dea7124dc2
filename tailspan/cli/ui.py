import click

from tailspan.cli import options
from tailspan.errors import CampaignFailed


@click.command("ui")
@options.port
def command(port: int | None) -> None:
    """Run the Prefect server and its UI on loopback, until Ctrl-C."""
    from tailspan.flows.server import find_server, lasting_ports, new_server

    if port is None and (found := find_server()) and found.answers():
        click.echo(f"A Prefect server is running already: {found.address}")
        return
    with new_server(lasting_ports(port)) as server:
        assert server.process is not None
        try:
            click.echo(f"The Prefect UI is at {server.address}. Ctrl-C stops it.")
            raise CampaignFailed(f"The Prefect server ended with status {server.process.wait()}.")
        except KeyboardInterrupt:
            pass
