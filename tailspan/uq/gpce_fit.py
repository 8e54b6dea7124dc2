"""A polynomial surrogate from runs, with its truncation given or chosen by cross-validation."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from tailspan.uq import regression
from tailspan.uq.arrays import Array, Index
from tailspan.uq.gpce import IllConditioned, Polynomial, orthonormal_basis
from tailspan.uq.moment_matrix import Integration
from tailspan.uq.multi_index import count_terms, monomials
from tailspan.uq.regression import Fit
from tailspan.uq.regression_sparse import sparse
from tailspan.uq.sampling import Joint

Regression = Literal[
    "least-squares", "sparse", "d-morph", "partitioned-d-morph", "direct-d-morph", "extended-d-morph"
]

HIGHEST_DEGREE = 16
_MOST_TERMS_TRIED = 2000
_MOST_ENTRIES_TRIED = 10_000_000


@dataclass(frozen=True)
class Recipe:
    """How to fit. Without a `degree`, cross-validation chooses it, and `interaction` too if that is open.

    Without a `regression`, a given degree is fitted by least squares, and a chosen one sparsely unless
    runs are plentiful.
    """

    degree: int | None = None
    interaction: int | None = None
    regression: Regression | None = None
    integration: Integration = "auto"


@dataclass(frozen=True, eq=False)
class Gpce:
    """A fitted expansion, with the mean and deviation that its coefficients give.

    `replicas`, (groups, terms), are the polynomial's weights without each group of runs. `validation`,
    (runs, 2), pairs each output with its prediction by a fit that did not see it. Both are empty if the
    fit needed every run.
    """

    polynomial: Polynomial
    mean: float
    std: float
    degree: int
    interaction: int
    replicas: Array
    validation: Array

    def predict(self, x: Array) -> Array:
        """The output, (n,), at `x`, (n, d)."""
        return self.polynomial.predict(x)

    def error_of_average(self, x: Array, shares: Array) -> float:
        """The standard error of `shares @ predict(x)` over other sets of runs, by the jackknife."""
        if len(self.replicas) < 2:
            return 0.0
        own = self.polynomial
        averages = self.replicas @ (shares @ monomials((x - own.centre) / own.scale, own.indices))
        return float(np.sqrt((len(averages) - 1) * averages.var()))


def held_out_error(validation: Array) -> float:
    """The root-mean-square difference between the columns of `validation`, (n, 2); infinite for none."""
    return float(np.sqrt(np.mean(np.diff(validation, axis=1) ** 2))) if len(validation) else np.inf


def distinct_rows(x: Array) -> Index:
    """The first row with each distinct point of `x`, (n, d), in order."""
    return np.sort(np.unique(x, axis=0, return_index=True)[1])


def regress(matrix: Array, values: Array, degrees: Index, method: Regression, rows_per_run: int = 1) -> Fit:
    """Coefficients by any regression, for a basis whose terms have the total `degrees`, (terms,)."""
    if method == "least-squares" or matrix.shape[1] == 1:
        return regression.least_squares(matrix, values, rows_per_run)
    if method == "sparse":
        return sparse(matrix, values, degrees, rows_per_run)
    primary, short_of_rows = regression.primary_terms(*matrix.shape)
    if method == "d-morph":
        solve = partial(regression.d_morph, cost=regression.degree_cost(degrees))
    elif method == "extended-d-morph" or (method == "partitioned-d-morph" and short_of_rows):
        solve = partial(regression.extended_d_morph, primary=primary, degrees=degrees)
    else:
        solve = partial(regression.direct_d_morph, primary=primary)
    return regression.cross_validated(solve, matrix, values, rows_per_run)


def fit_gpce(
    joint: Joint,
    x: Array,
    y: Array,
    recipe: Recipe,
    gradients: Array | None = None,
    *,
    most_terms: int = _MOST_TERMS_TRIED,
    highest_degree: int = HIGHEST_DEGREE,
) -> Gpce:
    """Fit `y`, (n,), at `x`, (n, d), and any `gradients`, (n, d), which hold NaN where unknown.

    `most_terms` and `highest_degree` bound the search for a truncation. It starts from the constant, and
    gives up after three degrees that bring no gain: an odd function gains nothing from the even ones.
    """
    # A repeated run would vouch for itself in cross-validation.
    rows = distinct_rows(np.column_stack([x, y]))
    fit = partial(_fit, joint, x[rows], y[rows], None if gradients is None else gradients[rows], recipe)
    if np.ptp(y) == 0:
        return fit(0, 0)
    if recipe.degree is not None:
        return fit(recipe.degree, recipe.interaction or recipe.degree)

    equations = len(rows) * (1 if gradients is None else 1 + joint.dimension)
    most_terms = min(most_terms, max(_MOST_ENTRIES_TRIED // equations, joint.dimension + 1))
    if recipe.regression == "least-squares":
        most_terms = min(most_terms, equations - 1)
    best = fit(0, 0)
    for degree in range(1, highest_degree + 1):
        if degree > best.degree + 3 or held_out_error(best.validation) < 1e-11 * y.std():
            break
        for interaction in _interactions(joint.dimension, degree, recipe, best.interaction, most_terms):
            try:
                candidate = fit(degree, interaction)
            except IllConditioned:
                if degree == 1:
                    raise
                return best
            # A larger basis must earn its place: of many candidates, some win by luck.
            if held_out_error(candidate.validation) < 0.98 * held_out_error(best.validation):
                best = candidate
    return best


def _interactions(dimension: int, degree: int, recipe: Recipe, best: int, most_terms: int) -> list[int]:
    """The interaction orders worth trying: all at a low degree, then the best so far and the next."""
    widest = min(dimension, degree)
    orders = [min(recipe.interaction, widest)] if recipe.interaction else range(1, widest + 1)
    allowed = [order for order in orders if count_terms(dimension, degree, order) <= most_terms]
    return allowed if degree <= 4 else [order for order in allowed if order <= best + 1][-2:]


def _fit(
    joint: Joint, x: Array, y: Array, gradients: Array | None, recipe: Recipe, degree: int, interaction: int
) -> Gpce:
    basis = orthonormal_basis(joint, degree, interaction, recipe.integration)
    # Fitting about a run's own value keeps a large offset from costing digits, and a constant exact.
    offset = np.sort(y)[len(y) // 2]
    matrix, values = basis.values(x), y - offset
    if gradients is not None:
        known = np.isfinite(gradients)
        derivatives = basis.derivatives(x) * known[:, :, None]
        matrix, values = regression.with_gradients(
            matrix, values, derivatives, np.where(known, gradients, 0), joint.std
        )
    plentiful = recipe.degree is not None or len(matrix) >= 10 * matrix.shape[1]
    method = recipe.regression or ("least-squares" if plentiful else "sparse")
    fit = regress(matrix, values, basis.degrees, method, len(matrix) // len(x))

    weights = basis.to_monomials(np.vstack([fit.coefficients, fit.replicas]))
    weights[:, 0] += offset
    used = weights.any(axis=0) | (basis.degrees == 0)
    return Gpce(
        Polynomial(basis.indices[used], basis.centre, basis.scale, weights[0, used]),
        mean=float(fit.coefficients[0] + offset),
        std=float(np.linalg.norm(fit.coefficients[1:])),
        degree=degree,
        interaction=min(interaction, degree, joint.dimension),
        replicas=weights[1:, used],
        validation=np.column_stack([y[: len(fit.held_out)], fit.held_out + offset]),
    )
