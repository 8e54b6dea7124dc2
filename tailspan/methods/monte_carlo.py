"""Plain sampling of the high-fidelity model: the yardstick for every other method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

from tailspan.campaign.campaign import Campaign
from tailspan.campaign.methods.monte_carlo import MonteCarlo
from tailspan.campaign.result import Findings
from tailspan.campaign.risks import Risk
from tailspan.campaign.runs import Runs
from tailspan.methods.importance import history
from tailspan.methods.lab import Lab
from tailspan.methods.sensitivity import add_surrogates
from tailspan.methods.summary import summarise
from tailspan.uq.sampling import draw, stream


def plan(campaign: Campaign) -> dict[str, int]:
    return {"high": cast(MonteCarlo, campaign.method).high_runs}


def run(lab: Lab, campaign: Campaign) -> Findings:
    method = cast(MonteCarlo, campaign.method)
    seed = stream(campaign.seed, "sample")
    x = lab.step("draw sample", draw, campaign.joint, method.high_runs, seed, method.sampling)
    covers = "sampling error"
    if method.sampling != "random":
        covers += f", as for random points, which overstates it for {method.sampling} points"
    runs = lab.solve("high", x)
    findings = lab.step("estimate CVaR", _estimate, campaign.risks, runs, covers)
    return add_surrogates(lab, campaign, findings, runs.x, runs.outputs)


def _estimate(risks: Sequence[Risk], runs: Runs, covers: str) -> Findings:
    findings = summarise(risks, runs.x, runs.outputs, covers)
    evidence = {
        name: replace(seen, history=history([risk for risk in risks if risk.output == name], runs[name]))
        for name, seen in findings.evidence.items()
    }
    warnings = ["One run is too few for any estimate. Raise high_runs."] * (len(runs) == 1)
    return replace(findings, evidence=evidence, warnings=warnings)
