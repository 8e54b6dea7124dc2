import json
from pathlib import Path

import click


@click.command("schema")
@click.option("--markdown", is_flag=True, help="A reference page instead.")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="By default standard output.")
def command(markdown: bool, output: Path | None) -> None:
    """Write the JSON Schema of the campaign file, for editors."""
    from tailspan.campaign.schema import campaign_schema
    from tailspan.campaign.text import writing
    from tailspan.report.reference import reference_page

    schema = campaign_schema()
    text = reference_page(schema) if markdown else json.dumps(schema, indent=2) + "\n"
    if output is None:
        click.echo(text, nl=False)
        return
    with writing(output) as file:
        file.write(text)
