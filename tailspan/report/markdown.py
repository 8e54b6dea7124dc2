"""A result as markdown, for Prefect's artifacts."""

import re
from collections.abc import Iterable

from tailspan.campaign.dossier import Failures
from tailspan.campaign.result import Result
from tailspan.campaign.sheets import Sheet, cost, filled, main_sheets
from tailspan.campaign.wording import answer, excerpt, failure_count, failure_heading, point, printable
from tailspan.report.canvas import data_uri
from tailspan.report.figures import Plate


def result_markdown(result: Result) -> str:
    parts = [f"## {_text(result.campaign)}", *map(_text, answer(result))]
    for sheet in [*main_sheets(result), *filled([cost(result)])]:
        parts += [f"### {_text(sheet.title)}", _table(sheet), _text(sheet.note)]
    if result.warnings:
        parts += ["### Warnings", warnings_markdown(result)]
    return "\n\n".join(filter(None, parts))


def warnings_markdown(result: Result) -> str:
    return "\n".join(f"- {_text(warning)}" for warning in result.warnings)


def failures_markdown(failures: Failures) -> str:
    parts = [_text(failure_count(failures))]
    for run in failures.shown:
        reason = excerpt(run.reason)
        fence = "`" * max(3, *(len(ticks) + 1 for ticks in re.findall("`*", reason)))
        parts += [
            f"### {_text(failure_heading(run))}",
            _text(point(run.inputs)),
            f"{fence}\n{reason}\n{fence}",
        ]
        parts += [_text(f"Files: {run.folder}")] if run.folder else []
    return "\n\n".join(parts)


def figures_markdown(plates: Iterable[Plate]) -> str:
    return "\n\n".join(
        f"### {_text(plate.title)}\n\n![{plate.kind}]({data_uri(plate.draw())})\n\n{_text(plate.caption)}"
        for plate in plates
    )


def _table(sheet: Sheet) -> str:
    sides = [":--" if i < sheet.labels else "--:" for i in range(len(sheet.header))]
    lines = [map(_text, sheet.header), sides, *(map(_text, row) for row in sheet.rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _text(text: str) -> str:
    """On one line, and with nothing that markdown or HTML would act on."""
    text = re.sub(r"[\\`*_\[\]<>|~&#!$]|^[-+=]|:(?=//)", r"\\\g<0>", " ".join(printable(text).split()))
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", text)
