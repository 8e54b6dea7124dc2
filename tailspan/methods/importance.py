"""From high-fidelity runs drawn with a biasing density to the risks that the campaign asks for."""

from collections.abc import Sequence

from tailspan.campaign.evidence import Evidence
from tailspan.campaign.result import Findings
from tailspan.campaign.risks import Risk
from tailspan.campaign.runs import Runs
from tailspan.methods.summary import probabilities, risk_estimate, tail_picture
from tailspan.uq.arrays import Array


def importance_findings(risks: Sequence[Risk], runs: Runs, ratios: Array, covers: str) -> Findings:
    """Risks, probabilities and tail pictures. `ratios` are the likelihood ratios of the points asked for.

    Heinkenschloss, Kramer, Takhtaganov and Willcox (2018), Algorithm 2.1, with probabilities ratio / runs.
    """
    ratios = ratios[runs.index]
    return Findings(
        risks=[
            risk_estimate(risk, level, runs[risk.output], covers, ratios)
            for risk in risks
            for level in risk.levels
        ],
        probabilities=[p for risk in risks for p in probabilities(risk, runs[risk.output], covers, ratios)],
        evidence={
            name: Evidence(
                tails=tuple(
                    tail_picture(risk, runs.x, runs[name], ratios) for risk in risks if risk.output == name
                )
            )
            for name in dict.fromkeys(risk.output for risk in risks)
        },
    )
