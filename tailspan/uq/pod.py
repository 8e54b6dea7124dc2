"""Reduced models by proper orthogonal decomposition and discrete empirical interpolation.

They stand in for a semilinear system K y + f(y) = 0 in which f acts entry by entry, as in
Heinkenschloss, Kramer, Takhtaganov and Willcox (2018), section 5.2.2.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tailspan.errors import BadInput
from tailspan.uq.arrays import Array, Index

NEWTON_STEPS = 100


def pod_basis(snapshots: Array, modes: int) -> Array:
    """The `modes` orthonormal columns, (size, modes), that best span the rows of `snapshots`."""
    if snapshots.ndim != 2 or not snapshots.size or not np.isfinite(snapshots).all():
        raise BadInput("The snapshots must be a table of finite numbers, one snapshot a row.")
    _, singular, directions = np.linalg.svd(snapshots, full_matrices=False)
    rank = int(np.sum(singular > singular[0] * max(snapshots.shape) * np.finfo(float).eps))
    if not 1 <= modes <= rank:
        raise BadInput(
            f"{modes} modes were asked for, but the {len(snapshots)} snapshots span {rank} "
            "directions. Ask for at least one and at most that many, or add snapshots."
        )
    return np.ascontiguousarray(directions[:modes].T)


def deim_points(basis: Array) -> Index:
    """The rows, (modes,), at which to interpolate in `basis`, (size, modes).

    Each is where the next column is worst matched by interpolation in the earlier ones.
    """
    points = [int(np.argmax(np.abs(basis[:, 0])))]
    for column in range(1, basis.shape[1]):
        known, new = basis[:, :column], basis[:, column]
        mismatch = new - known @ np.linalg.solve(known[points], new[points])
        points.append(int(np.argmax(np.abs(mismatch))))
    return np.array(points, dtype=np.intp)


@dataclass(frozen=True)
class ReducedModel:
    """A Galerkin projection whose iterations cost the same whatever the size of the full model."""

    basis: Array  # (size, modes)
    operator: Array  # (modes, modes): K, projected
    points: Index  # (points,): the entries at which f is evaluated
    lifting: Array  # (modes, points): from f at those entries to f, projected
    start: Array  # (modes,): the mean snapshot, where Newton's method begins

    def solve(self, source: Callable[[Array], tuple[Array, Array]]) -> Array:
        """The approximate state, (size,). `source` maps y at `points` to f and df/dy there."""
        rows, state = self.basis[self.points], self.start
        for _ in range(NEWTON_STEPS):
            value, slope = source(rows @ state)
            jacobian = self.operator + (self.lifting * slope) @ rows
            change = np.linalg.solve(jacobian, self.operator @ state + self.lifting @ value)
            state = state - change
            if change @ change <= 1e-16 * max(state @ state, self.start @ self.start):
                return self.basis @ state
        raise ArithmeticError(
            f"The reduced model did not converge in {NEWTON_STEPS} Newton steps. "
            "Use more modes, or add snapshots near these inputs."
        )


def pod_deim(
    operator: Array | sparse.sparray,
    states: Array,
    sources: Array,
    modes: int,
    points: int | None = None,
) -> ReducedModel:
    """Reduce K y + f(y) = 0, given snapshots of y and of f, each (snapshots, size).

    `operator` is K, dense or sparse. Loads and boundary terms belong to f. There are as many
    interpolation `points` as `modes` unless stated.
    """
    basis = pod_basis(states, modes)
    source_basis = pod_basis(sources, modes if points is None else points)
    size = len(basis)
    if operator.shape != (size, size) or len(source_basis) != size:
        raise BadInput(
            f"The states have {size} entries each, the sources {len(source_basis)}, and the "
            f"operator has shape {operator.shape}. They must agree, with one snapshot a row."
        )
    chosen = deim_points(source_basis)
    lifting = basis.T @ source_basis @ np.linalg.inv(source_basis[chosen])
    start = states.mean(axis=0) @ basis
    return ReducedModel(basis, basis.T @ (operator @ basis), chosen, lifting, start)
