"""How the inputs vary together: `[[correlations]]`, and the joint distribution that follows."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from tailspan.campaign.inputs import Input
from tailspan.campaign.layout import Layout
from tailspan.campaign.settings import Settings
from tailspan.errors import BadInput
from tailspan.uq.arrays import Array
from tailspan.uq.copula import GaussianCopula, from_pearson, from_spearman
from tailspan.uq.sampling import Joint


class Correlation(Settings):
    """Correlation within a group of inputs. Pairs that no group names are independent."""

    inputs: list[str] = Field(min_length=1, description="Inputs, arrays, or entries of arrays such as t_2.")
    pearson: float | list[list[float]] | None = Field(
        None, description="Of the physical values: one number for every pair, or a matrix."
    )
    spearman: float | list[list[float]] | None = Field(None, description="Of the ranks, in place of pearson.")

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.pearson is None) == (self.spearman is None):
            raise ValueError("give either pearson or spearman.")
        return self

    def matrix(self, size: int) -> Array:
        given = self.spearman if self.pearson is None else self.pearson
        if size < 2:
            raise BadInput("a correlation needs at least two inputs, or an array.")
        if not isinstance(given, list):
            matrix = np.where(np.eye(size, dtype=bool), 1.0, np.full((size, size), given))
        elif len(given) != size or any(len(row) != size for row in given):
            raise BadInput(f"these inputs have {size} values, so the matrix must be {size} by {size}.")
        else:
            matrix = np.array(given)
        if not np.allclose(matrix, matrix.T, atol=1e-9) or not np.allclose(np.diag(matrix), 1, atol=1e-9):
            raise BadInput("a correlation matrix must be symmetric, with ones on its diagonal.")
        if np.abs(matrix).max() > 1 + 1e-9:
            raise BadInput("a correlation must lie between -1 and 1.")
        return matrix


JointSettings = None
"""The type of the campaign's `joint` key."""


def input_layout(inputs: Mapping[str, Input]) -> Layout:
    return Layout(tuple((name, entry.size) for name, entry in inputs.items()))


def build_joint(
    inputs: Mapping[str, Input], correlations: Sequence[Correlation], joint: JointSettings, root: Path
) -> Joint:
    layout = input_layout(inputs)
    marginals = tuple(marginal for entry in inputs.values() for marginal in entry.marginals())
    stated, normal = np.eye(len(marginals)), np.eye(len(marginals))
    owner = np.zeros(stated.shape, dtype=int)
    converted: dict[tuple[int, int, float], float] = {}
    for number, group in enumerate(correlations, 1):
        try:
            columns = [i for name in group.inputs for i in layout.indices(name)]
            if len(set(columns)) < len(columns):
                raise BadInput("an input is listed twice.")
            matrix = group.matrix(len(columns))
            for (a, i), (b, j) in combinations(enumerate(columns), 2):
                if owner[i, j]:
                    pair = f"{layout.columns[i]} and {layout.columns[j]}"
                    raise BadInput(f"{pair} are already correlated by correlations[{owner[i, j]}].")
                value = float(matrix[a, b])
                key = (id(marginals[i]), id(marginals[j]), value)
                if group.pearson is not None and key not in converted:
                    converted[key] = from_pearson(marginals[i], marginals[j], value)
                rho = from_spearman(value) if group.pearson is None else converted[key]
                owner[i, j] = owner[j, i] = number
                stated[i, j] = stated[j, i] = value
                normal[i, j] = normal[j, i] = rho
        except BadInput as error:
            raise BadInput(f"correlations[{number}]: {error}") from None
    _require_positive_definite(stated, "")
    _require_positive_definite(normal, " once converted to that of the underlying normals")
    # Rounded, so that another machine's last bits do not make this a different distribution to the store.
    return GaussianCopula(marginals, normal.round(10))


def _require_positive_definite(matrix: Array, when: str) -> None:
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < 1e-8:
        raise BadInput(
            f"correlations: the matrix is not positive definite{when} (smallest eigenvalue {smallest:.3g}), "
            "so no inputs can have these correlations together. Weaken the strongest ones."
        )
