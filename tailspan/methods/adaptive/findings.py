"""From the fitted surrogates and the checking runs to the campaign's risks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailspan.campaign.evidence import Checkpoint, Evidence, TailPicture
from tailspan.campaign.result import Findings, Moments, Probability, RiskEstimate
from tailspan.campaign.risks import Risk
from tailspan.methods.summary import SHOWN_POINTS, oriented, tail_picture
from tailspan.uq.arrays import Array
from tailspan.uq.checked_estimate import Estimate, checked_estimates
from tailspan.uq.excess import Target
from tailspan.uq.fused_kriging import FusedKriging
from tailspan.uq.sampling import Joint, draw
from tailspan.uq.tail_design import RAREST, Survey
from tailspan.uq.tail_pool import Mixture, resample

_CHECKED = "the surrogate's error, checked by random high-fidelity runs, and sampling error"
_UNCHECKED = "the surrogate's cross-validated error and sampling error; no new runs checked it"


@dataclass(frozen=True, eq=False)
class Trail:
    """What the rounds leave for the estimate. Runs are inputs (n, d) and outputs (n, k)."""

    checked: tuple[Array, Array]
    weights: Array
    """The probability that each checking run stands for, (n,)."""
    x: Array
    """The inputs of all the high-fidelity runs that trained the surrogates."""
    history: Sequence[tuple[int, Array]]
    """Each round's count of runs, and its estimate of every target."""
    runs: int


def targets_of(risks: Sequence[Risk]) -> list[Target]:
    """Each risk's levels and then its threshold."""
    return [target for _, target in _aims(risks)]


def _aims(risks: Sequence[Risk]) -> list[tuple[Risk, Target]]:
    outputs, aims = list(dict.fromkeys(risk.output for risk in risks)), []
    for risk in risks:
        column = outputs.index(risk.output)
        aims += [(risk, Target(column, risk.sign, level)) for level in risk.levels]
        if risk.threshold is not None:
            aims.append((risk, Target(column, risk.sign, threshold=risk.sign * risk.threshold)))
    return aims


def estimate_risks(
    joint: Joint,
    risks: Sequence[Risk],
    surrogates: Sequence[FusedKriging],
    mixture: Mixture,
    trail: Trail,
    seed: int,
) -> Findings:
    aims, covers = _aims(risks), _CHECKED if len(trail.weights) else _UNCHECKED
    seen, estimates = checked_estimates(
        joint, surrogates, targets_of(risks), mixture, *trail.checked, trail.weights, seed
    )
    cvars, probabilities, warnings = [], [], []
    history: dict[str, list[Checkpoint]] = {risk.output: [] for risk in risks}
    for number, ((risk, target), estimate) in enumerate(zip(aims, estimates, strict=True)):
        if target.level is None:
            probabilities.append(_probability(risk, estimate, covers))
            continue
        cvar = _cvar(risk, target.level, estimate, covers)
        cvars.append(cvar)
        history[risk.output] += [
            *(Checkpoint(n, risk.tail, target.level, risk.sign * then[number]) for n, then in trail.history if n < trail.runs),
            Checkpoint(trail.runs, risk.tail, target.level, cvar.cvar, cvar.cvar_interval),
        ]
    if not len(trail.weights):
        warnings.append(
            f"The {trail.runs} runs made under earlier settings use up the allowance, so no new run sought or "
            "checked these risks. Raise high_runs or budget by a quarter to have them checked."
        )
    moments, evidence, rng = {}, {}, np.random.default_rng(seed)
    body = draw(joint, 2048, seed)
    for column, (name, surrogate) in enumerate(zip(history, surrogates, strict=True)):
        moments[name] = _moments(*surrogate.predict_with_std(body))
        low = surrogate.features.low
        evidence[name] = Evidence(
            tails=tuple(_picture(risk, seen, column, rng) for risk in risks if risk.output == name),
            body=body[:SHOWN_POINTS].copy(),
            history=tuple(history[name]),
            surrogate=surrogate,
            validation=np.column_stack([surrogate.values, surrogate.leave_one_out()[0]]),
            fidelities=np.column_stack([low.predict(trail.x), surrogate.values]) if low else None,
        )
    details = {"rounds": len(trail.history), "checking_runs": len(trail.weights)}
    return Findings(cvars, probabilities, moments, evidence=evidence, details=details, warnings=warnings)


def widest_interval(findings: Findings) -> tuple[str, float]:
    """What is known least well, and its interval's half-width as a share of its estimate."""
    found = [(f"the CVaR of {r.output} at {r.level:g}", r.cvar, r.cvar_interval) for r in findings.risks]
    found += [
        (f"the probability of {p.output} beyond {p.threshold:g}", p.value, p.interval)
        for p in findings.probabilities
        if p.interval[1] > RAREST
    ]
    shares = {name: (above - below) / 2 / max(abs(value), 1e-300) for name, value, (below, above) in found}
    return max(shares.items(), key=lambda item: item[1], default=("", 0.0))


def _cvar(risk: Risk, level: float, estimate: Estimate, covers: str) -> RiskEstimate:
    return RiskEstimate(
        output=risk.output,
        tail=risk.tail,
        level=level,
        var=risk.sign * estimate.cutoff,
        cvar=risk.sign * estimate.value,
        cvar_interval=oriented(risk, estimate.interval),
        interval_covers=covers,
        tail_samples=estimate.tail_samples,
    )


def _probability(risk: Risk, estimate: Estimate, covers: str) -> Probability:
    return Probability(
        output=risk.output,
        tail=risk.tail,
        threshold=risk.sign * estimate.cutoff,
        value=estimate.value,
        interval=estimate.interval,
        interval_covers=covers,
    )


def _moments(mean: Array, std: Array) -> Moments:
    if not np.ptp(mean) and not std.any():
        return Moments(mean=mean[0], std=0.0)
    return Moments(mean=mean.mean(), std=np.sqrt(mean.var() + np.mean(std**2)))


def _picture(risk: Risk, seen: Survey, column: int, rng: np.random.Generator) -> TailPicture:
    """The tail of the predictive distribution, which the surrogate's mean alone would understate."""
    mean, std = seen.predictions[column]
    y, weights = mean + std * rng.standard_normal(len(mean)), seen.pool.weights
    picture = tail_picture(risk, seen.pool.x, y, weights * len(y))
    beyond = picture.values[np.argmax(picture.probabilities <= 1 - max(risk.levels, default=0.95))]
    shown, _ = resample(weights * (risk.sign * (y - beyond) >= 0), SHOWN_POINTS, rng)
    return TailPicture(risk.tail, picture.values, picture.probabilities, seen.pool.x[shown])
