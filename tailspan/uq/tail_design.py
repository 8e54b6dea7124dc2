"""Where the adaptive method puts its runs: a first design, batches that learn, and a draw that checks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from tailspan.uq.arrays import Array
from tailspan.uq.excess import Target, predicted_quantile
from tailspan.uq.fused_kriging import FusedKriging
from tailspan.uq.sampling import Joint, stream
from tailspan.uq.tail_pool import (
    Mixture,
    Pool,
    draw_pool,
    fit_mixture,
    inclusion_probabilities,
    resample,
    sobol_normals,
    systematic_draw,
    to_inputs,
)

K = dict(caution=(2.0,), widen=0.8, blind=0.15)
_POOL = 2**12
_CANDIDATES = 384
_REACH = 4.0
# The tail is followed outwards until this many points of the pool lie in it, or it is this rare.
_TAIL_POINTS = 100
RAREST = 1e-7


@dataclass(frozen=True, eq=False)
class Survey:
    """The surrogates' view of a pool: each output's mean and std (N,), and each target's cutoff."""

    pool: Pool
    predictions: Sequence[tuple[Array, Array]]
    cutoffs: Sequence[float]


@dataclass(frozen=True, eq=False)
class Proposal:
    """One round's inputs for each model, (n, d), and what the surrogates said before it."""

    high: Array
    weights: Array
    """For a checking draw, the probability that each of `high` stands for."""
    low: Array
    mixture: Mixture
    estimates: Array


def propose(
    joint: Joint,
    surrogates: Sequence[FusedKriging],
    targets: Sequence[Target],
    mixture: Mixture,
    count: int,
    low_count: int,
    checking: bool,
    seed: int,
) -> Proposal:
    seen, mixture = find_tails(joint, surrogates, targets, mixture, seed)
    if checking:
        high, weights = checking_draw(seen, targets, count, seed)
    else:
        high, weights = learning_batch(seen, surrogates, targets, count, seed), np.empty(0)
    low = checking_draw(seen, targets, low_count, stream(seed, "low"))[0]
    estimates = []
    for target, cutoff in zip(targets, seen.cutoffs, strict=True):
        mean = seen.pool.weights @ target.expect(cutoff, *seen.predictions[target.output]).mean
        estimates.append(mean if target.level is None else cutoff + mean / (1 - target.level))
    return Proposal(high, weights, low, mixture, np.array(estimates))


def first_design(joint: Joint, count: int, seed: int) -> Array:
    """Space-filling inputs (count, d), spread wider than the inputs are, so that they see the tails.

    A larger count extends a smaller.
    """
    width = 1 + K["widen"] / np.sqrt(joint.dimension)
    edge = ndtr(-_REACH / width)
    unit = ndtr(sobol_normals(joint.dimension, -(-count // 64) * 64, seed))
    u = width * ndtri(edge + (1 - 2 * edge) * unit)
    # Blocks of one size round alike whatever the count, and only identical inputs reuse a run.
    return np.vstack([to_inputs(joint, block) for block in np.split(u, len(u) // 64)])[:count]


def survey(pool: Pool, surrogates: Sequence[FusedKriging], targets: Sequence[Target]) -> Survey:
    predictions = [surrogate.predict_with_std(pool.x) for surrogate in surrogates]
    return Survey(pool, predictions, [t.cutoff(pool.weights, *predictions[t.output]) for t in targets])


def find_tails(
    joint: Joint, surrogates: Sequence[FusedKriging], targets: Sequence[Target], mixture: Mixture, seed: int
) -> tuple[Survey, Mixture]:
    """A survey that reaches every target's tail, starting from `mixture`, and the mixture refitted."""
    for attempt in range(5):
        pool = draw_pool(joint, mixture, _POOL, stream(seed, f"pool {attempt}"))
        seen = survey(pool, surrogates, targets)
        importance, reached = np.zeros(_POOL), True
        for target, cutoff in zip(targets, seen.cutoffs, strict=True):
            mean, std = seen.predictions[target.output]
            loss = target.sign * mean
            within_reach = float(np.partition(loss, -_TAIL_POINTS)[-_TAIL_POINTS])
            if cutoff > within_reach:
                reached &= pool.weights[loss >= within_reach].sum() < RAREST
            payoff = target.expect(min(cutoff, within_reach), mean, std)
            importance += _normalised(np.hypot(payoff.mean, payoff.std), pool.weights)
        mixture = fit_mixture(pool, importance, stream(seed, f"mixture {attempt}"))
        if reached:
            break
    return seen, mixture


def learning_batch(
    seen: Survey, surrogates: Sequence[FusedKriging], targets: Sequence[Target], count: int, seed: int
) -> Array:
    """Inputs (count, d) that together most reduce the doubt about the targets.

    Each pick is the candidate that explains most of the variance left at the others, given the
    picks before it. Variance does not depend on results, so a whole batch is chosen before any solve.
    """
    doubts = _doubts(seen, targets)
    total = doubts.sum(axis=0) + 1e-6 / _POOL
    chosen, shares = resample(total, max(_CANDIDATES, 3 * count), np.random.default_rng(seed))
    x = seen.pool.x[chosen]
    stakes = doubts[:, chosen] / total[chosen] * shares
    matrices = [surrogate.correlation(x) for surrogate in surrogates]
    picks: list[int] = []
    for _ in range(count):
        gains = sum(
            stake @ matrix**2 / (np.abs(matrix.diagonal()) + 1e-6)
            for stake, matrix in zip(stakes, matrices, strict=True)
        )
        gains = np.asarray(gains)
        gains[picks] = -1
        picks.append(int(gains.argmax()))
        for matrix in matrices:
            row = matrix[picks[-1]]
            matrix -= np.outer(row, row / (abs(row[picks[-1]]) + 1e-6))
    return x[picks]


def checking_draw(seen: Survey, targets: Sequence[Target], count: int, seed: int) -> tuple[Array, Array]:
    """Random inputs (count, d), and weights (count,) whose sums are unbiased for expectations.

    Most go where the surrogates are in doubt. The rest ignore the surrogates' doubt, so that no
    region has probability zero.
    """
    if not count:
        return seen.pool.x[:0], np.empty(0)
    doubt = _doubts(seen, targets).sum(axis=0)
    mass = (1 - K["blind"]) * _normalised(doubt, np.ones(_POOL)) + K["blind"] / _POOL
    probabilities = inclusion_probabilities(mass, count)
    # Drawing along the first target's loss stratifies by it.
    order = np.argsort(seen.predictions[targets[0].output][0])
    chosen = order[systematic_draw(probabilities[order], np.random.default_rng(seed))]
    return seen.pool.x[chosen], seen.pool.weights[chosen] / probabilities[chosen]


def _doubts(seen: Survey, targets: Sequence[Target]) -> Array:
    """Each point's share in the doubt about each output's targets, (outputs, N)."""
    weights = seen.pool.weights
    doubts = np.zeros((len(seen.predictions), len(weights)))
    for target, cutoff in zip(targets, seen.cutoffs, strict=True):
        mean, std = seen.predictions[target.output]
        size = weights @ target.expect(cutoff, mean, std).mean
        spreads = [weights * target.expect(cutoff, mean, caution * std).std for caution in K["caution"]]
        if size > 0 and (total := spreads[0].sum()) > 0:
            doubts[target.output] += np.sqrt(min(total / size, 1)) * sum(d / d.sum() for d in spreads)
    return doubts


def _normalised(values: Array, weights: Array) -> Array:
    total = float(weights @ values)
    return values / total if total > 0 else values
