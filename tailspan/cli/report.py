from pathlib import Path

import click

from tailspan.cli import options


@click.command("report")
@click.argument("name")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="By default NAME.html.")
@options.store
def command(name: str, output: Path | None, store: str | None) -> None:
    """Write a campaign's latest result as one HTML file that works offline."""
    from tailspan.stored import StoredCampaign

    click.echo(StoredCampaign(name, store).report(output))
