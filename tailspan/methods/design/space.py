"""The unit box that the optimiser works in, and how a point of it reaches the inputs and the model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tailspan.campaign.campaign import Campaign
from tailspan.campaign.dependence import build_joint
from tailspan.campaign.design import Design, inputs_at
from tailspan.errors import BadInput
from tailspan.uq.arrays import Array
from tailspan.uq.copula import GaussianCopula


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """Points `at`, (n,), run from 0 at the lower bounds to 1 at the upper ones.

    A positive variable does so on a logarithmic scale, on which sizes of any magnitude behave alike.
    """

    campaign: Campaign
    design: Design

    @cached_property
    def _table(self) -> Array:
        return self.design.table()

    @cached_property
    def _positive(self) -> Array:
        return self._table[0] > 0

    @cached_property
    def _scaled(self) -> Array:
        return np.log(self._table, out=self._table.copy(), where=self._positive)

    @property
    def start(self) -> Array:
        lower, start, upper = self._scaled
        return (start - lower) / (upper - lower)

    @property
    def whole(self) -> Array:
        """The corners, (2, n), of the unit box."""
        return np.outer([0.0, 1.0], np.ones(len(self.start)))

    def sizes(self, at: Array) -> Array:
        """The design variables, (n,)."""
        lower, _, upper = self._scaled
        sizes = lower + at * (upper - lower)
        np.exp(sizes, out=sizes, where=self._positive)
        # The bounds and the start come back exactly as they were written.
        for place, written in zip((0.0, self.start, 1.0), self._table, strict=True):
            sizes = np.where(np.abs(at - place) < 1e-11, written, sizes)
        return sizes

    def variables(self, at: Array) -> dict[str, Any]:
        """The design variables by name."""
        return self.design.layout.values(self.sizes(at))

    def steps(self, at: Array) -> Array:
        """Finite-difference steps, (n,), that stay in the box."""
        steps = np.where(self._positive, self.design.step / np.ptp(self._scaled, axis=0), self.design.step)
        steps = np.minimum(steps, 0.05)
        return np.where(at + steps <= 1, steps, -steps)

    @cached_property
    def _given(self) -> list[int]:
        columns = self.design.model_columns(self.campaign.inputs).columns
        return [self.design.layout.columns.index(column) for column in columns]

    def joint(self, at: Array) -> GaussianCopula:
        """The distribution of the inputs at a design."""
        campaign, joint = self.campaign, self.campaign.joint
        if len(self._given) < len(at):
            try:
                inputs = inputs_at(campaign.inputs, self.variables(at))
                joint = build_joint(inputs, campaign.correlations, campaign.joint_settings, campaign.root)
            except BadInput as error:
                named = zip(self.design.layout.columns, self.sizes(at), strict=True)
                where = ", ".join(f"{name} = {size:g}" for name, size in named)
                raise BadInput(f"{error} That is at {where}: narrow the design's bounds.") from None
        assert isinstance(joint, GaussianCopula)
        return joint

    def rows(self, at: Array, x: Array) -> Array:
        """The model's points: the inputs `x`, (k, d), and then the variables that it is given."""
        return np.hstack([x, np.tile(self.sizes(at)[self._given], (len(x), 1))])
