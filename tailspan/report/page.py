"""The report: one HTML page with no script, and nothing outside itself."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

import jinja2

from tailspan.campaign import sheets, wording
from tailspan.campaign.dossier import Dossier
from tailspan.campaign.result import Result
from tailspan.campaign.sheets import Sheet
from tailspan.campaign.wording import duration, number, plural, span, with_unit
from tailspan.report.canvas import data_uri
from tailspan.report.figures import Plate, plates
from tailspan.report.provenance import campaign_toml, detail_sheet, input_sheet, model_sheet

MOST_IMAGE_BYTES = 3_500_000
MOST_HISTORY_ROWS = 24

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("tailspan.report", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def report_page(dossier: Dossier) -> str:
    result, wanted = dossier.result, plates(dossier)
    images = list(_drawn(wanted))
    shares = {output: sheets.sensitivities(output, found) for output, found in result.sensitivities.items()}
    return _PAGES.get_template("page.html").render(
        dossier=dossier,
        result=result,
        wording=wording,
        finished=_when(dossier.history[-1][0]),
        images=images,
        undrawn=len(wanted) - len(images),
        main=sheets.main_sheets(result),
        moments=sheets.moments(result),
        shares=shares,
        cost=sheets.cost(result),
        saving=_saving(result),
        history=_history(dossier),
        inputs=input_sheet(dossier.definition),
        models=model_sheet(dossier),
        details=detail_sheet(result.details),
        toml=campaign_toml(dossier.definition),
    )


def _drawn(wanted: Iterable[Plate]) -> Iterator[tuple[Plate, str]]:
    """As many as keep the file small enough to send."""
    size = 0
    for plate in wanted:
        image = data_uri(plate.draw())
        if (size := size + len(image)) > MOST_IMAGE_BYTES:
            return
        yield plate, image


def _when(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"


def _saving(result: Result) -> str:
    needed = max((risk.monte_carlo_runs or 0 for risk in result.risks), default=0)
    high = result.runs.get("high")
    spent = high.solved + high.reused + high.failed if high else 0
    if not high or not spent or result.design or result.method == "monte-carlo" or needed < 2 * spent:
        return ""
    time = f", or {duration(needed * high.seconds / spent)} of solver time" if high.seconds else ""
    return (
        f"For intervals this narrow, plain Monte Carlo would have needed about "
        f"{plural(round(needed), 'high-fidelity run')}{time}. This result took {spent:,}."
    )


def _history(dossier: Dossier) -> Sheet:
    rows = [
        [
            _when(time),
            f"{result.method}, seed {result.seed}",
            with_unit(risk.output, result.units.get(risk.output)) + ", lower tail" * (risk.tail == "lower"),
            f"{risk.level:.12g}",
            number(risk.cvar, risk.cvar_interval),
            span(risk.cvar_interval),
        ]
        for time, result in reversed(dossier.history)
        for risk in wording.headline_risks(result)
    ]
    header = ["Finished", "Method", "Output", "Level", "CVaR", "95 % interval"]
    note = f"The latest {MOST_HISTORY_ROWS} estimates." if len(rows) > MOST_HISTORY_ROWS else ""
    return Sheet("History", header, rows[:MOST_HISTORY_ROWS] if len(dossier.history) > 1 else [], 3, note)
