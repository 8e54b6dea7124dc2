"""Correlated inputs: any marginals joined by a Gaussian copula (the Nataf model)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e
from scipy import linalg, optimize, special

from tailspan.errors import BadInput
from tailspan.uq.arrays import Array
from tailspan.uq.marginals import Marginal


@dataclass(frozen=True, eq=False)
class GaussianCopula:
    """`correlation`, (d, d), is that of the normals which the marginals are mapped from."""

    marginals: tuple[Marginal, ...]
    correlation: Array

    @property
    def dimension(self) -> int:
        return len(self.marginals)

    @cached_property
    def mean(self) -> Array:
        return np.array([marginal.mean for marginal in self.marginals])

    @cached_property
    def std(self) -> Array:
        return np.array([marginal.std for marginal in self.marginals])

    @cached_property
    def independent(self) -> bool:
        return bool(np.array_equal(self.correlation, np.eye(self.dimension)))

    @cached_property
    def cholesky(self) -> Array:
        return np.linalg.cholesky(self.correlation)

    def from_normal(self, u: Array) -> Array:
        """Physical inputs from independent standard normals, both (n, d)."""
        z = u.T.copy() if self.independent else self.cholesky @ u.T
        for row, marginal in zip(z, self.marginals, strict=True):
            row[:] = marginal.from_normal(row)
        return np.ascontiguousarray(z.T)

    def from_unit(self, u: Array) -> Array:
        """Physical inputs from points of the unit cube, both (n, d)."""
        return self.from_normal(special.ndtri(np.clip(u, 2.0**-53, 1 - 2.0**-53)))

    def to_normal(self, x: Array) -> Array:
        """The inverse of `from_normal`."""
        return self._decorrelate(self._scores(x))

    def logpdf(self, x: Array) -> Array:
        """The log density, (n,), at `x`, (n, d)."""
        z = self._scores(x)
        copula = ((z**2).sum(axis=1) - (self._decorrelate(z) ** 2).sum(axis=1)) / 2
        marginals = sum(m.frozen.logpdf(column) for m, column in zip(self.marginals, x.T, strict=True))
        return copula - np.log(np.diag(self.cholesky)).sum() + marginals

    def _scores(self, x: Array) -> Array:
        return np.column_stack([m.to_normal(column) for m, column in zip(self.marginals, x.T, strict=True)])

    def _decorrelate(self, z: Array) -> Array:
        return z if self.independent else linalg.solve_triangular(self.cholesky, z.T, lower=True).T


def from_spearman(spearman: float) -> float:
    """The normals' correlation that gives this rank correlation."""
    return float(2 * np.sin(np.pi * spearman / 6))


def from_pearson(first: Marginal, second: Marginal, pearson: float) -> float:
    """The normals' correlation that gives two inputs this Pearson correlation (the Nataf correction).

    By Mehler's formula the Pearson correlation is a power series in that of the normals, whose
    coefficients are the products of the two marginals' normalised Hermite coefficients.
    """
    if pearson == 0 or first.family == second.family == "normal":
        return pearson
    series = np.polynomial.Polynomial(np.append(0, _hermite(first) * _hermite(second)))
    if not series(-1) < pearson < series(1):
        raise BadInput(
            f"a {first.family} and a {second.family} input with these parameters can only have a Pearson "
            f"correlation between {series(-1):.3f} and {series(1):.3f}, not {pearson:g}. "
            "Give a value in that range, or use spearman."
        )
    return float(optimize.brentq(lambda rho: series(rho) - pearson, -1, 1, xtol=1e-14))


def _hermite(marginal: Marginal, terms: int = 48) -> Array:
    nodes, weights = special.roots_hermitenorm(2 * terms)
    basis = hermite_e.hermevander(nodes, terms) / np.sqrt(special.factorial(np.arange(terms + 1)))
    coefficients = (weights * (marginal.from_normal(nodes) - marginal.mean)) @ basis[:, 1:]
    return coefficients / np.linalg.norm(coefficients)
