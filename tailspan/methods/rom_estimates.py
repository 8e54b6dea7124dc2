"""The findings of the rom method: from the bounded cheap model alone, or with runs of the full one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from tailspan.campaign.result import Findings, Moments, Probability, RiskEstimate
from tailspan.campaign.risks import Risk
from tailspan.campaign.runs import Runs
from tailspan.methods.importance import importance_findings
from tailspan.methods.rom_bounds import Bounds, risk_regions
from tailspan.methods.summary import oriented, summarise
from tailspan.uq.arrays import Array, Index
from tailspan.uq.risk import exceedance, tail_estimate

_Z = stats.norm.ppf(0.975)
_LOOSE = 0.5  # a mean bound, in standard deviations of the output, at which the body is in doubt
_FEW_IN_TAIL = 5  # below this many runs in the tail, their scatter says too little about the error
_WIDE = 10  # a risk region this many times as likely as the tail has not located it


def from_bounds(risks: Sequence[Risk], x: Array, bounds: Bounds) -> Findings:
    """The cheap model's own risks. Risk rises with the output, so its floor and ceiling bracket the truth."""
    covers = "sampling error, and the low-fidelity model's error provided that its bound holds"
    findings = summarise(risks, x, {name: bound.values for name, bound in bounds.items()}, covers)
    estimates = [
        estimate.model_copy(update={"cvar_interval": _bracket(risk, estimate.level, bounds)})
        for risk, estimate in zip(_by_level(risks), findings.risks, strict=True)
    ]
    chances = []
    for risk, chance in zip(_by_threshold(risks), findings.probabilities, strict=True):
        loss = bounds[risk.output].signed(risk.sign)
        below, above = (
            exceedance(side, risk.sign * chance.threshold)[1] for side in (loss.floor, loss.ceiling)
        )
        chances.append(chance.model_copy(update={"interval": (below[0], above[1])}))
    warnings = [w for name, b in bounds.items() for w in _loose_body(name, b.epsilon, findings.moments[name])]
    return replace(
        findings, risks=estimates, probabilities=chances, details=_details(risks, bounds), warnings=warnings
    )


def from_mixture(risks: Sequence[Risk], bounds: Bounds, high: Runs, ratios: Array) -> Findings:
    """The mixture reaches every input, so the estimates do not rest on the bound."""
    findings = importance_findings(
        risks, high, ratios, "sampling error, whatever the low-fidelity model's error"
    )
    moments = {name: _moments(high[name], ratios[high.index]) for name in bounds}
    return _allow_for_few(replace(findings, moments=moments, details=_details(risks, bounds)), risks, bounds)


def from_region(risks: Sequence[Risk], bounds: Bounds, high: Runs, rows: Index, ratios: Array) -> Findings:
    """From runs at some `rows` of the low-fidelity sample, all inside the risk regions.

    Beyond the paper's interval, this one allows for the sampling error in the regions' probability, and for
    tail that may lie outside them if the runs show that the bound does not hold.
    """
    covers = (
        "sampling error, and tail outside the risk region as far as the runs show the error bound to fail"
    )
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
    findings = replace(findings, risks=estimates, probabilities=chances, moments=moments, warnings=warnings)
    return _allow_for_few(replace(findings, details=_details(risks, bounds)), risks, bounds)


def is_loose(epsilon: Array, moments: Moments) -> bool:
    """Whether a bound leaves the body of the output's distribution in doubt."""
    return bool(epsilon.mean() > _LOOSE * moments.std + 1e-9 * abs(moments.mean))


def _bracket(risk: Risk, level: float, bounds: Bounds) -> tuple[float, float]:
    loss = bounds[risk.output].signed(risk.sign)
    below, above = (tail_estimate(side, level).interval for side in (loss.floor, loss.ceiling))
    return oriented(risk, (below[0], above[1]))


def _allow_for_few(findings: Findings, risks: Sequence[Risk], bounds: Bounds) -> Findings:
    """Where hardly a run fell in the tail, stretch the interval over all that the bound allows."""
    estimates, warnings = [], list(findings.warnings)
    for risk, estimate in zip(_by_level(risks), findings.risks, strict=True):
        if (estimate.tail_samples or 0) < _FEW_IN_TAIL:
            ends = (*estimate.cvar_interval, *_bracket(risk, estimate.level, bounds))
            covers = (
                f"{estimate.interval_covers}; with so few runs in the tail, also all that the bound allows"
            )
            estimate = estimate.model_copy(
                update={"cvar_interval": (min(ends), max(ends)), "interval_covers": covers}
            )
            bound = bounds[risk.output]
            share = bound.signed(risk.sign).region(estimate.level).mean()
            if share > _WIDE * (1 - estimate.level) and bound.epsilon.any():
                warnings.append(
                    f"The error bound of {risk.output} leaves {share:.0%} of the inputs in the risk region "
                    f"of the level {estimate.level:g}, so few runs fell in the tail. Use a better "
                    "low-fidelity model, or the adaptive method."
                )
        estimates.append(estimate)
    return replace(findings, risks=estimates, warnings=warnings)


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
    if not is_loose(epsilon, moments):
        return []
    return [
        f"The mean and standard deviation of {name} rest on the low-fidelity model, whose bound lets the "
        f"mean be off by {epsilon.mean():.3g}. If they matter, use the adaptive method."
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
