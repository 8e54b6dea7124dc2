"""Risks read from a surrogate, corrected by random runs that it is made to predict blind."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from tailspan.uq.arrays import Array
from tailspan.uq.excess import Payoff, Target
from tailspan.uq.fused_kriging import FusedKriging
from tailspan.uq.risk import effective_size
from tailspan.uq.sampling import Joint, stream
from tailspan.uq.tail_design import RAREST, Survey, find_tails, survey
from tailspan.uq.tail_pool import Mixture, Pool, draw_pool, resample

_POOL = 2**14
_PAIRS = 512
LOG: list = []


@dataclass(frozen=True)
class Estimate:
    """A CVaR of the loss, or a probability, with its 95 % interval."""

    value: float
    interval: tuple[float, float]
    cutoff: float
    tail_samples: float


def checked_estimates(
    joint: Joint,
    surrogates: Sequence[FusedKriging],
    targets: Sequence[Target],
    mixture: Mixture,
    x: Array,
    y: Array,
    weights: Array,
    seed: int,
) -> tuple[Survey, list[Estimate]]:
    seen = survey(draw_pool(joint, mixture, _POOL, stream(seed, "last pool")), surrogates, targets)
    rng, estimates = np.random.default_rng(seed), []
    for target, cutoff in zip(targets, seen.cutoffs, strict=True):
        surrogate, pool = surrogates[target.output], seen.pool
        mean, std = seen.predictions[target.output]
        payoff = target.expect(cutoff, mean, std)
        blind_mean, blind_std = (part[len(part) - len(x) :] for part in surrogate.leave_one_out())
        expected = target.expect(cutoff, blind_mean, blind_std)
        misses = weights * (target.payoff(cutoff, y[:, target.output]) - expected.mean)
        model = _model_variance(surrogate, pool, payoff, rng)
        design = max(float(np.sum((weights * expected.std) ** 2)), float(misses @ misses))
        value = float(pool.weights @ payoff.mean) + 0.5 * misses.sum()
        half = 2 * np.sqrt(model + 0.5 * design + pool.variance(payoff.mean))
        lm, ls = surrogate.leave_one_out()
        LOG.append(dict(cutoff=cutoff, level=target.level, sign=target.sign, I=float(pool.weights @ payoff.mean), I0=float(pool.weights @ target.payoff(cutoff, mean)), S=float(pool.weights @ payoff.std), model=model, pool=pool.variance(payoff.mean), w=weights, y=surrogate.values, lm=lm, ls=ls, k=surrogate.kriging.kernel.name, nug=surrogate.kriging.kernel.nugget, unit=surrogate.features.unit))
        count = effective_size(pool.weights[target.sign * mean >= cutoff])
        if target.level is None:
            value = min(max(value, 0.0), 1.0)
            interval = max(value - half, 0.0), min(max(value + half, RAREST), 1.0)
        else:
            value, half = cutoff + max(value, 0) / (1 - target.level), half / (1 - target.level)
            interval = value - half, value + half
        estimates.append(Estimate(float(value), (float(interval[0]), float(interval[1])), cutoff, count))
    return seen, estimates


def _model_variance(surrogate: FusedKriging, pool: Pool, payoff: Payoff, rng: np.random.Generator) -> float:
    """The variance of the payoff's expectation that the surrogate's own doubt implies."""
    chosen, shares = resample(pool.weights * payoff.std, _PAIRS, rng)
    if not len(chosen):
        return 0.0
    matrix = surrogate.correlation(pool.x[chosen])
    linear = np.minimum(payoff.linear[chosen] / payoff.std[chosen], 1)
    first, second = shares * linear, shares * np.sqrt(1 - linear**2)
    return max(float(first @ matrix @ first + second @ matrix**2 @ second), 0.0)
