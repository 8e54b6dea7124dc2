"""The objective and the constraints, as a problem for the optimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tailspan.campaign.design import Quantity
from tailspan.campaign.formula import calculate
from tailspan.methods.design.estimates import Estimate, Estimator
from tailspan.methods.design.space import DesignSpace
from tailspan.uq import chaos_tails
from tailspan.uq.arrays import Array, Index
from tailspan.uq.optimality import Iterate, Problem
from tailspan.uq.sampling import stream

_FORMULA_STEP = 1e-6
_BREACH = 1e-3


@dataclass(frozen=True, eq=False)
class Goals:
    """The optimiser has one row for the objective and one for each limit: sign * (quantity - limit).

    It sees a probability as its normal score, which varies far more evenly.
    """

    space: DesignSpace

    @cached_property
    def _rows(self) -> Array:
        design = self.space.design
        rows = [(0, 1.0 if design.objective.goal == "min" else -1.0, 0.0)]
        for number, constraint in enumerate(design.constraints, 1):
            for sign, limit in ((-1.0, constraint.at_least), (1.0, constraint.at_most)):
                if limit is not None:
                    score = special.ndtri(limit) if constraint.statistic == "probability" else limit
                    rows.append((number, sign, score))
        return np.array(rows).T

    @property
    def owners(self) -> Index:
        """For each row, the place of its quantity in `Design.quantities`."""
        return self._rows[0].astype(np.intp)

    def row_values(self, quantities: Array) -> Array:
        return self._rows[1] * (quantities[self.owners] - self._rows[2])

    def holds(self, here: Iterate) -> NDArray[np.bool_]:
        """Whether each row is within its limit.

        The optimiser's tolerance goes by the bounds. Under very wide ones it could pass a plain breach, so
        the quantity's own size limits it too.
        """
        indices = ("reliability-index", "probability")
        unit = np.array([quantity.statistic in indices for quantity in self.space.design.quantities])
        size = np.where(unit[self.owners], 1.0, np.abs(self._rows[2]))
        holds = np.array([True, *here.met]) & ((here.values <= _BREACH * size) | (size == 0))
        return holds | (self.owners == 0)

    def quantities(self, values: Array) -> Array:
        """The inverse of `row_values`."""
        quantities = np.empty(len(self.space.design.quantities))
        quantities[self.owners] = self._rows[1] * values + self._rows[2]
        return quantities

    def readable(self, values: Array) -> list[float]:
        """The quantities, as the user knows them, from the rows' values."""
        return [
            float(special.ndtr(value) if quantity.statistic == "probability" else value)
            for quantity, value in zip(self.space.design.quantities, self.quantities(values), strict=True)
        ]

    def problem(self, estimator: Estimator | None) -> Problem:
        """The problem by one estimator. With none, only the formulas vary."""
        values = _remembered(lambda at: self.row_values(self._table(estimator, at, False)[:, 0]))
        gradients = _remembered(lambda at: self._table(estimator, at, True)[self.owners, 1:])
        return Problem(values, lambda at: self._rows[1][:, None] * gradients(at))

    def deviations(self, estimator: Estimator, at: Array, derivatives: bool) -> Array:
        """For each row, its output's standard deviation and any derivatives; for a formula, ones."""
        coefficients, outputs = estimator(at, derivatives).coefficients, self.space.campaign.outputs
        table = np.ones((len(self.space.design.quantities), coefficients.shape[2]))
        for row, quantity in zip(table, self.space.design.quantities, strict=True):
            if quantity.output:
                row[:] = chaos_tails.deviation(coefficients[:, outputs.index(quantity.output)])
        return table[self.owners]

    def _table(self, estimator: Estimator | None, at: Array, derivatives: bool) -> Array:
        quantities = self.space.design.quantities
        table = np.zeros((len(quantities), 1 + derivatives * len(at)))
        estimate = estimator(at, derivatives) if estimator else None
        for row, quantity in zip(table, quantities, strict=True):
            if quantity.formula is not None:
                row[:] = self._formula(quantity.formula, at, derivatives)
            elif estimate:
                row[:] = self._statistic(quantity, estimate)
        return table

    def _formula(self, formula: str, at: Array, derivatives: bool) -> Array:
        steps = _FORMULA_STEP * np.eye(len(at))[: derivatives * len(at)]
        before, after = np.maximum(at - steps, 0), np.minimum(at + steps, 1)
        designs = map(self.space.design.layout.values, self.space.sizes(np.vstack([at, before, after])))
        values = np.array([calculate(formula, variables).item() for variables in designs])
        here, below, above = np.split(values, [1, 1 + len(steps)])
        return np.r_[here, (above - below) / (after - before).sum(axis=1)]

    def _statistic(self, quantity: Quantity, estimate: Estimate) -> Array:
        campaign, sign = self.space.campaign, 1.0 if quantity.tail == "upper" else -1.0
        coefficients = estimate.coefficients[:, campaign.outputs.index(str(quantity.output))]
        if quantity.statistic in ("mean", "std"):
            return coefficients[0] if quantity.statistic == "mean" else chaos_tails.deviation(coefficients)
        chaos, seed = (
            (estimate.axes, estimate.indices, sign * coefficients),
            stream(campaign.seed, "design tails"),
        )
        if quantity.threshold is None:
            return sign * chaos_tails.cvar(*chaos, quantity.level or 0.0, seed)
        if quantity.statistic == "probability":
            return -chaos_tails.probability_index(*chaos, sign * quantity.threshold, seed)
        return chaos_tails.reliability_index(sign * coefficients, sign * quantity.threshold)


def _remembered(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """An optimiser asks for the objective and the constraints at one point separately."""
    cached = lru_cache(maxsize=64)(lambda key: function(np.frombuffer(key)))
    return lambda at: cached(at.tobytes())
