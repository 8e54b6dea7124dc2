"""Sparse regression: forward selection of terms, stopped by cross-validation."""

import numpy as np
from scipy import linalg

from tailspan.uq.arrays import Array, Index
from tailspan.uq.regression import Fit, groups_of

MOST_SELECTED = 600
# Terms of high degree are many, so some fit by chance: each degree discounts a term's gain by this.
_HANDICAP = 0.8


def sparse(matrix: Array, values: Array, degrees: Index, rows_per_run: int = 1) -> Fit:
    """Least squares on the terms that forward selection picks from `matrix` `(rows, terms)`.

    Each step adds the term that lowers the residual most, with a handicap that grows with its
    entry in `degrees` `(terms,)`. The selection is repeated without each group of runs, so
    the held-out error that stops it is not flattered by the selection itself.
    """
    rows, terms = matrix.shape
    groups = groups_of(rows // rows_per_run)
    of_row = np.repeat(groups, rows_per_run)
    # One path for each left-out group, and a last one that sees every row, advance together.
    seen = (of_row != np.arange(groups[-1] + 2)[:, None]).astype(float)
    paths = np.arange(len(seen))
    most = max(1, min(terms, MOST_SELECTED, int(seen.sum(axis=1).min()) - 1))
    handicap = _HANDICAP ** degrees.astype(float)

    residual = np.tile(values, (len(seen), 1))
    length = seen @ matrix**2
    floor = 1e-9 * length + np.finfo(float).tiny
    directions = np.empty((len(seen), most, rows))
    chosen = np.zeros((len(seen), most), dtype=np.intp)
    errors: list[float] = []
    overlap = np.zeros_like(length)
    for step in range(most):
        if step:
            gain = np.where(length > floor, overlap**2 * handicap / np.maximum(length, floor), -1)
            if gain.max(axis=1).min() < 0:
                break
            chosen[:, step] = gain.argmax(axis=1)
        direction, earlier = matrix.T[chosen[:, step]], directions[:, :step]
        shadow = earlier @ (direction * seen)[:, :, None]
        direction -= (shadow.transpose(0, 2, 1) @ earlier)[:, 0]
        direction /= np.sqrt((direction**2 * seen).sum(axis=1))[:, None]
        directions[:, step] = direction
        masked = direction * seen
        residual -= (masked * residual).sum(axis=1)[:, None] * direction
        along, overlap = np.split(np.vstack([masked, residual * seen]) @ matrix, 2)
        length -= along**2
        length[paths, chosen[:, step]] = 0
        errors.append(float(np.sum(residual[of_row, np.arange(rows)] ** 2)))
        best = int(np.argmin(errors))
        if errors[-1] <= 1e-24 * errors[0] or step > best + max(10, best // 4):
            break

    solutions = np.zeros((len(seen), terms))
    for path, kept in enumerate(chosen[:, : int(np.argmin(errors)) + 1]):
        used = seen[path] > 0
        solutions[path, kept] = linalg.lstsq(matrix[np.ix_(used, kept)], values[used], lapack_driver="gelsy")[
            0
        ]
    held_out = np.einsum("ij,ij->i", matrix[::rows_per_run], solutions[groups])
    return Fit(solutions[-1], held_out, solutions[:-1])
