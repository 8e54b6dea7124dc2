"""The findings of the rom method: from the bounded cheap model alone, or with runs of the full one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from tailspan.campaign.result import Findings, Moments, Probability, RiskEstimate
from tailspan.campaign.risks import Risk
from tailspan.campaign.runs import Runs
from tailspan.methods.importance import importance_findings
from tailspan.methods.summary import oriented, summarise
from tailspan.uq.arrays import Array, Index
from tailspan.uq.error_bound import Bounded
from tailspan.uq.risk import exceedance, tail_estimate

Bounds = Mapping[str, Bounded]

_Z = stats.norm.ppf(0.975)
_LOOSE = 0.5  # a mean bound, in standard deviations of the output, at which the body is in doubt


def risk_regions(risks: Sequence[Risk], bounds: Bounds) -> list[Array]:
    """Masks of the low-fidelity sample: where each level's tail may lie, and each threshold's."""
    regions: list[Any] = []
    for risk in risks:
        loss = bounds[risk.output].signed(risk.sign)
        regions += [loss.region(level) for level in risk.levels]
        if risk.threshold is not None:
            # A threshold that no point can reach is still tried, at the point that comes nearest.
            regions.append(loss.ceiling >= min(risk.sign * risk.threshold, loss.ceiling.max()))
    return regions or [np.ones(len(bounds[risks[0].output].values), dtype=bool)]


def from_bounds(risks: Sequence[Risk], x: Array, bounds: Bounds) -> Findings:
    """The cheap model's own risks. Risk rises with the output, so its floor and ceiling bracket the truth."""
    covers = "sampling error, and the low-fidelity model's error provided that its bound holds"
    findings = summarise(risks, x, {name: bound.values for name, bound in bounds.items()}, covers)
    estimates, chances = [], []
    for risk, estimate in zip(_by_level(risks), findings.risks, strict=True):
        loss = bounds[risk.output].signed(risk.sign)
        below, above = (tail_estimate(side, estimate.level).interval for side in (loss.floor, loss.ceiling))
        estimates.append(estimate.model_copy(update={"cvar_interval": oriented(risk, (below[0], above[1]))}))
    for risk, chance in zip(_by_threshold(risks), findings.probabilities, strict=True):
        loss = bounds[risk.output].signed(risk.sign)
        below, above = (exceedance(side, risk.sign * chance.threshold)[1] for side in (loss.floor, loss.ceiling))
        chances.append(chance.model_copy(update={"interval": (below[0], above[1])}))
    warnings = [w for name, b in bounds.items() for w in _loose_body(name, b.epsilon, findings.moments[name])]
    return replace(
        findings, risks=estimates, probabilities=chances, details=_details(risks, bounds), warnings=warnings
    )


def from_mixture(risks: Sequence[Risk], bounds: Bounds, high: Runs, ratios: Array) -> Findings:
    """The mixture reaches every input, so nothing here rests on the bound."""
    findings = importance_findings(risks, high, ratios, "sampling error, whatever the low-fidelity model's")
    moments = {name: _moments(high[name], ratios[high.index]) for name in bounds}
    return replace(findings, moments=moments, details=_details(risks, bounds))


def from_region(risks: Sequence[Risk], bounds: Bounds, high: Runs, rows: Index, ratios: Array) -> Findings:
    """From runs at some `rows` of the low-fidelity sample, all inside the risk regions.

    Beyond the paper's interval, this one allows for the sampling error in the regions' probability, and for
    tail that may lie outside them if the runs show that the bound does not hold.
    """
    covers = "sampling error, and tail outside the risk region as far as the runs show the error bound to fail"
    findings = importance_findings(risks, high, ratios, covers)
    outside = ~np.any(risk_regions(risks, bounds), axis=0)
    size = len(outside)
    noise = _Z * np.sqrt(outside.mean() / np.count_nonzero(~outside))

    def ceiling(risk: Risk) -> Array:
        """The highest that the loss may be at each point, moved so that it touches the worst run."""
        stated = bounds[risk.output].signed(risk.sign).ceiling
        return stated + np.max(risk.sign * high[risk.output] - stated[rows[high.index]])

    estimates: list[RiskEstimate] = []
    chances: list[Probability] = []
    doubted = []
    for risk, estimate in zip(_by_level(risks), findings.risks, strict=True):
        var, cvar = risk.sign * estimate.var, risk.sign * estimate.cvar
        below, above = _widened(cvar, oriented(risk, estimate.cvar_interval), noise * (cvar - var))
        missed = np.maximum(ceiling(risk)[outside] - var, 0).sum() / (size * (1 - estimate.level))
        doubted += [risk.output] * bool(missed > above - cvar + 1e-9 * abs(cvar))
        interval = oriented(risk, (below, float(above + missed)))
        estimates.append(estimate.model_copy(update={"cvar_interval": interval}))
    for risk, chance in zip(_by_threshold(risks), findings.probabilities, strict=True):
        highest, threshold = ceiling(risk), risk.sign * chance.threshold
        below, above = _widened(chance.value, chance.interval, noise * chance.value)
        missed = np.count_nonzero(highest[outside] > threshold) / size
        doubted += [risk.output] * bool(missed > above - chance.value)
        above = max(min(above + missed, exceedance(highest, threshold)[1][1]), chance.value)
        chances.append(chance.model_copy(update={"interval": (max(below, 0.0), float(above))}))

    warnings = [
        f"The high-fidelity runs of {name} break the error bound, so the risk region may have missed part of "
        'the tail. The interval is wider for it. Give a larger bound, or use sampler = "mixture".'
        for name in dict.fromkeys(doubted)
    ]
    moments = {}
    inside = ratios[high.index] * np.count_nonzero(~outside) / ratios[high.index].sum()
    for name, bound in bounds.items():
        weights = np.append(np.ones(np.count_nonzero(outside)), inside)
        moments[name] = _moments(np.append(bound.values[outside], high[name]), weights)
        warnings += _loose_body(name, bound.epsilon * outside, moments[name])
    details = _details(risks, bounds)
    return replace(
        findings, risks=estimates, probabilities=chances, moments=moments, details=details, warnings=warnings
    )


def _by_level(risks: Sequence[Risk]) -> list[Risk]:
    return [risk for risk in risks for _ in risk.levels]


def _by_threshold(risks: Sequence[Risk]) -> list[Risk]:
    return [risk for risk in risks if risk.threshold is not None]


def _widened(value: float, interval: tuple[float, float], by: float) -> tuple[float, float]:
    """An interval with an independent error of half-width `by` added."""
    return float(value - np.hypot(value - interval[0], by)), float(value + np.hypot(interval[1] - value, by))


def _moments(y: Array, weights: Array) -> Moments:
    mean = y[0] + np.average(y - y[0], weights=weights)
    return Moments(mean=mean, std=np.sqrt(np.average((y - mean) ** 2, weights=weights)))


def _loose_body(name: str, epsilon: Array, moments: Moments) -> list[str]:
    if epsilon.mean() <= _LOOSE * moments.std + 1e-9 * abs(moments.mean):
        return []
    return [
        f"The mean and standard deviation of {name} rest on the low-fidelity model, whose bound lets the mean "
        f"be off by {epsilon.mean():.3g}. If they matter, use the adaptive method."
    ]


def _details(risks: Sequence[Risk], bounds: Bounds) -> dict[str, Any]:
    """What Algorithm 3.1 gives for each level."""
    entries = []
    for risk in risks:
        loss = bounds[risk.output].signed(risk.sign)
        for level in risk.levels:
            anywhere, in_tail, in_region = loss.errors(level)
            entries.append(
                {
                    "output": risk.output,
                    "tail": risk.tail,
                    "level": level,
                    "cvar": risk.sign * tail_estimate(loss.values, level).cvar,
                    "error_anywhere": anywhere,
                    "error_in_tail": in_tail,
                    "error_in_region": in_region,
                    "region_probability": float(loss.region(level).mean()),
                }
            )
    return {"reduced_model": entries}
