"""The adaptive method's surrogate: Kriging that leans on a surrogate of the low-fidelity model.

The low-fidelity prediction g is a term of the trend, which takes up any offset, scale or change
of sign (Han and Goertz, 2012), and a further input of the kernel, which takes up a curved relation
(Perdikaris et al., 2017). A useless g gets a small coefficient and a long length scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import skew

from tailspan.uq.arrays import Array, Index
from tailspan.uq.kernels import ADDITIVE_KERNELS, Kernel
from tailspan.uq.kriging import Kriging, fit_kriging, plausible_kernels
from tailspan.uq.sampling import Joint, draw

K = dict(lin=4, gin=True, warm=True, M=6)
_AVERAGED_RUNS = 100
# Additive kernels cost one exponential for each input, where the others cost one in all.
_ADDITIVE_INPUTS = 12


@dataclass(frozen=True, eq=False)
class Features:
    """How physical inputs become the Kriging model's inputs and trend."""

    knees: Array
    """For each input, (d,), the size above which its logarithm is taken; 0 leaves it alone."""
    low: "FusedKriging | None"
    linear: bool

    def __call__(self, x: Array) -> tuple[Array, Array]:
        z, bent = x.copy(), self.knees > 0
        z[:, bent] = np.arcsinh(x[:, bent] / self.knees[bent])
        trend = [np.ones((len(x), 1)), z] if self.linear else [np.ones((len(x), 1))]
        if self.low is None:
            return z, np.hstack(trend)
        g = self.low.predict(x)[:, None] - self.low.kriging.values.mean()
        return (np.hstack([z, g]) if K["gin"] else z), np.hstack([*trend, g])


@dataclass(frozen=True, eq=False)
class FusedKriging:
    """The average of Kriging models that differ in their kernels, on physical inputs x, (m, d).

    Its variance is theirs plus the scatter of their means.
    """

    features: Features
    kriging: Kriging
    """The model with the best kernel."""
    kernels: tuple[Kernel, ...]

    @property
    def values(self) -> Array:
        return self.kriging.values[self.kriging.rows]

    def predict(self, x: Array) -> Array:
        z, trend = self.features(x)
        mean: Array = np.mean([member.predict(z, trend) for member in self._members], axis=0)
        return mean

    def predict_with_std(self, x: Array) -> tuple[Array, Array]:
        z, trend = self.features(x)
        return _pooled([member.predict_with_std(z, trend) for member in self._members])

    def leave_one_out(self) -> tuple[Array, Array]:
        return _pooled([member.leave_one_out() for member in self._members])

    def covariance(self, x: Array) -> Array:
        z, trend = self.features(x)
        means = np.array([member.predict(z, trend) for member in self._members])
        means -= means.mean(axis=0)
        total: Array = means.T @ means + sum(member.covariance(z, trend) for member in self._members)
        return total / len(means)

    def influence(self, x: Array, rows: Index) -> Array:
        z, trend = self.features(x)
        weights: Array = np.mean([member.influence(z, trend, rows) for member in self._members], axis=0)
        return weights

    @cached_property
    def _members(self) -> list[Kriging]:
        return [replace(self.kriging, kernel=kernel) for kernel in self.kernels]


def _pooled(predictions: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    means, stds = np.swapaxes(predictions, 0, 1)
    return means.mean(axis=0), np.sqrt(means.var(axis=0) + np.mean(stds**2, axis=0))


def logarithmic_knees(joint: Joint) -> Array:
    """`Features.knees` for the positive inputs that are nearly symmetric only on a log scale."""
    knees = np.zeros(joint.dimension)
    for i, column in enumerate(draw(joint, 1024, seed=0).T):
        if 0 < column.min() < 0.999 * column.max() and skew(column) > 0.1 + 2 * abs(skew(np.log(column))):
            knees[i] = column.min() / 10
    return knees


def fit_fused(
    knees: Array, x: Array, y: Array, low: FusedKriging | None = None, before: FusedKriging | None = None
) -> FusedKriging:
    """Fit to runs x (n, d), y (n,). The search also starts from `before`, a fit to fewer runs."""
    count, dimension = len(np.unique(x, axis=0)), x.shape[1]
    features = Features(knees, low, linear=count >= K["lin"] * (dimension + 2))
    kernels = ("gaussian", "matern", *(ADDITIVE_KERNELS if 1 < dimension <= _ADDITIVE_INPUTS else ()))
    z, trend = features(x)
    start = before.kriging.kernel if before and (before.features.low is None) == (low is None) else None
    best = fit_kriging(z, y, trend, kernels, noisy=True, start=start)
    unsettled = count <= _AVERAGED_RUNS and K["M"] > 1
    return FusedKriging(features, best, tuple(plausible_kernels(best, K["M"], count) if unsettled else [best.kernel]))
