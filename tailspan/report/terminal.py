"""A result in the terminal. Nothing here may import Matplotlib, which would add a second to every run."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tailspan.campaign.result import Result
from tailspan.campaign.sheets import Sheet, cost, drivers, filled, main_sheets
from tailspan.campaign.wording import answer, printable


def print_result(result: Result, console: Console) -> None:
    def say(text: str, style: str = "") -> None:
        # The terminal wraps, so that a path or a number stays in one piece for whoever copies it.
        console.print(Text(printable(text), style), soft_wrap=True)

    say(f"{result.campaign}: {result.method}, seed {result.seed}", "bold")
    for sentence in answer(result):
        say(sentence)
    for sheet in [*main_sheets(result), *filled([cost(result)])]:
        console.print()
        console.print(_table(sheet))
        if sheet.note:
            say(sheet.note, "dim")
    if result.warnings or result.sensitivities:
        console.print()
    for line in drivers(result):
        say(line)
    for warning in result.warnings:
        say(f"Warning: {warning}", "yellow")


def _table(sheet: Sheet) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for i, heading in enumerate(sheet.header):
        table.add_column(Text(heading), justify="left" if i < sheet.labels else "right", overflow="fold")
    for row in sheet.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table
