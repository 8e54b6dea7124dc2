"""Plain sampling of the high-fidelity model: the yardstick for every other method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from tailspan.campaign.campaign import Campaign
from tailspan.campaign.evidence import Checkpoint
from tailspan.campaign.methods.monte_carlo import MonteCarlo
from tailspan.campaign.result import Findings
from tailspan.campaign.risks import Risk
from tailspan.campaign.runs import Runs
from tailspan.methods.lab import Lab
from tailspan.methods.sensitivity import add_surrogates
from tailspan.methods.summary import risk_estimate, summarise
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
        name: replace(seen, history=_history([risk for risk in risks if risk.output == name], runs))
        for name, seen in findings.evidence.items()
    }
    warnings = ["One run is too few for any estimate. Raise high_runs."] * (len(runs) == 1)
    return replace(findings, evidence=evidence, warnings=warnings)


def _history(risks: Sequence[Risk], runs: Runs) -> tuple[Checkpoint, ...]:
    history = []
    for risk in risks:
        for level in risk.levels:
            first = min(2 / (1 - level), len(runs))
            for n in np.unique(np.geomspace(first, len(runs), 10).round().astype(int)).tolist():
                then = risk_estimate(risk, level, runs[risk.output][:n], "")
                history.append(Checkpoint(n, risk.tail, level, then.cvar, then.cvar_interval))
    return tuple(history)
