"""The adaptive method's surrogate: Kriging that leans on a surrogate of the low-fidelity model.

The low-fidelity prediction g is a term of the trend, which takes up any offset, scale or change
of sign, and a further input of the kernel, which takes up a curved relation. A useless g gets a
small coefficient and a long length scale.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.stats import skew

from tailspan.uq.arrays import Array
from tailspan.uq.kernels import ADDITIVE_KERNELS, Kernel
from tailspan.uq.kriging import Kriging, fit_kriging, misfit, plausible_kernels
from tailspan.uq.sampling import Joint, draw

K = dict(lin=4, log=True, margin=1.0)
# With more runs than this the kernel is settled, and averaging over kernels only costs time.
_AVERAGED_RUNS = 100
# Additive kernels cost one exponential for each input, where the others cost one in all.
_ADDITIVE_INPUTS = 12


@dataclass(frozen=True, eq=False)
class Features:
    """How physical inputs become the Kriging model's inputs and trend, and its values the output."""

    knees: Array
    """For each input, (d,), the size above which its logarithm is taken; 0 leaves it alone."""
    low: "FusedKriging | None"
    linear: bool
    unit: float = 0.0
    """Unless 0, the model is of log(output / unit)."""

    def __call__(self, x: Array) -> tuple[Array, Array]:
        z, bent = x.copy(), self.knees > 0
        z[:, bent] = np.arcsinh(x[:, bent] / self.knees[bent])
        trend = [np.ones((len(x), 1)), z] if self.linear else [np.ones((len(x), 1))]
        if self.low is None:
            return z, np.hstack(trend)
        g, seen = self.low.predict(x), self.low.values
        if self.unit and self.low.features.unit:
            g, seen = np.log(np.abs(g)), np.log(np.abs(seen))
        g = g[:, None] - seen.mean()
        return np.hstack([z, g]), np.hstack([*trend, g])


@dataclass(frozen=True, eq=False)
class FusedKriging:
    """The average of Kriging models that differ in their kernels, on physical inputs x, (m, d).

    Its variance is theirs plus the scatter of their means.
    """

    features: Features
    kriging: Kriging
    """The model with the best kernel."""
    kernels: tuple[Kernel, ...]
    values: Array
    """The output of each training run, (n,)."""

    def predict(self, x: Array) -> Array:
        z, trend = self.features(x)
        return self._output(np.mean([member.predict(z, trend) for member in self._members], axis=0))

    def predict_with_std(self, x: Array) -> tuple[Array, Array]:
        z, trend = self.features(x)
        return self._pooled([member.predict_with_std(z, trend) for member in self._members])

    def leave_one_out(self) -> tuple[Array, Array]:
        """The mean and standard deviation at each training run, (n,), predicted without it."""
        return self._pooled([member.leave_one_out() for member in self._members])

    def correlation(self, x: Array) -> Array:
        """The correlation (m, m) of the prediction errors at x."""
        z, trend = self.features(x)
        means = np.array([member.predict(z, trend) for member in self._members])
        means -= means.mean(axis=0)
        total: Array = means.T @ means + sum(member.covariance(z, trend) for member in self._members)
        std = np.sqrt(np.maximum(total.diagonal(), 1e-100))
        return np.clip(total / np.outer(std, std), -1, 1, out=total)

    def averaged(self, count: int) -> "FusedKriging":
        """The model over `count` plausible kernels, if its runs are too few to settle on one."""
        if len(self.kriging.values) > _AVERAGED_RUNS:
            return self
        return replace(self, kernels=tuple(plausible_kernels(self.kriging, count, len(self.values))))

    @cached_property
    def _members(self) -> list[Kriging]:
        return [replace(self.kriging, kernel=kernel) for kernel in self.kernels]

    def _output(self, modelled: Array) -> Array:
        if not self.features.unit:
            return modelled
        # Far from the runs a trend can reach values whose exponential means nothing.
        seen = self.kriging.values
        return self.features.unit * np.exp(np.clip(modelled, seen.min() - 20, seen.max() + 5))

    def _pooled(self, predictions: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        means, stds = np.swapaxes(predictions, 0, 1)
        mean = self._output(means.mean(axis=0))
        std = np.sqrt(means.var(axis=0) + np.mean(stds**2, axis=0))
        return mean, std * np.abs(mean) if self.features.unit else std


def logarithmic_knees(joint: Joint) -> Array:
    """`Features.knees` for the positive inputs that are nearly symmetric only on a log scale."""
    x, knees = draw(joint, 1024, seed=0), np.zeros(joint.dimension)
    least = x.min(axis=0)
    positive = np.flatnonzero((least > 0) & (least < 0.999 * x.max(axis=0)))
    if len(positive):
        skewed = positive[skew(x[:, positive]) > 0.1 + 2 * np.abs(skew(np.log(x[:, positive])))]
        knees[skewed] = least[skewed] / 10
    return knees


def fit_fused(
    knees: Array, x: Array, y: Array, low: FusedKriging | None = None, before: FusedKriging | None = None
) -> FusedKriging:
    """Fit to runs x (n, d), y (n,), or to the logarithm of y if that is the likelier.

    The search also starts from `before`, a fit to fewer runs.
    """
    count, dimension = len(np.unique(x, axis=0)), x.shape[1]
    linear = count >= K["lin"] * (dimension + 2)
    kernels: Sequence[str] = ("gaussian", "matern", *(ADDITIVE_KERNELS * (dimension <= _ADDITIVE_INPUTS)))
    units = [0.0]
    if K["log"] and (y.min() > 0 or y.max() < 0) and np.ptp(y) > 0.02 * np.abs(y).max():
        units.append(float(np.sign(y[0]) * np.exp(np.log(np.abs(y)).mean())))
    if before and before.features.unit:
        units.reverse()
    start = before.kriging.kernel if before and (before.features.low is None) == (low is None) else None
    fits = []
    for unit in units:
        features = Features(knees, low, linear, unit)
        z, trend = features(x)
        model = fit_kriging(z, np.log(y / unit) if unit else y, trend, kernels, noisy=True, start=start)
        # Scaled by the geometric mean, logarithms have a likelihood that compares with the values' own.
        score = misfit(model, abs(unit) or 1.0) + K["margin"] * bool(unit)
        fits.append((score, FusedKriging(features, model, (model.kernel,), y)))
        kernels, start = (), model.kernel
    return min(fits, key=lambda fit: fit[0])[1]
