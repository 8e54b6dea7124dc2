"""The runs of one search: counted against its budget, and the same when it is resumed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tailspan.campaign.runs import Runs
from tailspan.methods.expansion_findings import complete
from tailspan.methods.lab import Lab
from tailspan.uq.arrays import Array


class OutOfRuns(Exception):
    """The next batch would pass the budget."""


@dataclass
class Ledger:
    """`settings` is all that steers the search but the runs. `slack`, (columns,), is how far rounding may move a point."""

    lab: Lab
    budget: int
    settings: Any
    slack: Array
    _last: Any = None
    _seen: set[bytes] = field(default_factory=set)
    _batches: dict[bytes, Runs] = field(default_factory=dict)

    @property
    def spent(self) -> int:
        """The distinct points so far, whether they were solved now or found in the store."""
        return len(self._seen)

    def solve(self, x: Array) -> Runs:
        """Every run at `x`, (k, columns), or at the points that an earlier attempt chose in its place."""
        key = x.tobytes()
        if key not in self._batches:
            # The optimiser is run again on resuming, and another BLAS would move its iterates in their last
            # digits. So the points are stored under what led to them, and the stored ones are solved.
            cause = (self.settings, len(self._batches), self._last)
            stored = self.lab.step("choose design points", lambda _: x, cause)
            same = stored.shape == x.shape and np.all(np.abs(stored - x) <= self.slack)
            points = stored if same else x
            new = {row.tobytes() for row in points} - self._seen
            if self.spent + len(new) > self.budget:
                raise OutOfRuns
            runs = self._batches[key] = complete(self.lab.solve("high", points), len(points))
            self._seen |= new
            self._last = (points, dict(runs.outputs))
        return self._batches[key]
