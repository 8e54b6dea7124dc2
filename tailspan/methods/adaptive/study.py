"""The runs that the adaptive method has gathered, and the rounds that add to them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tailspan.campaign.campaign import Campaign
from tailspan.campaign.methods.adaptive import Adaptive
from tailspan.campaign.result import Findings
from tailspan.campaign.runs import Runs
from tailspan.errors import CampaignFailed
from tailspan.methods.adaptive.allowance import (
    FEWEST_RUNS,
    PILOT_RUNS,
    first_batch,
    first_low_batch,
    next_batch,
    split_budget,
)
from tailspan.methods.adaptive.findings import Trail, estimate_risks, targets_of
from tailspan.methods.lab import Lab
from tailspan.uq.arrays import Array
from tailspan.uq.fused_kriging import FusedKriging, fit_fused, logarithmic_knees
from tailspan.uq.kriging import MAX_POINTS
from tailspan.uq.sampling import Joint, stream
from tailspan.uq.tail_design import first_design, propose
from tailspan.uq.tail_pool import Mixture

# Imported runs fill a training set up to this size, beyond which fitting is slow and gains little.
_WITH_IMPORTED = 2000
_FEWEST_TO_FIT = 4
_SEEKING_KERNELS, _FINAL_KERNELS = 3, 6

Table = tuple[Array, Array]
"""Inputs (n, d) and the campaign's outputs (n, k)."""


class Study:
    def __init__(self, lab: Lab, campaign: Campaign, method: Adaptive, most: Mapping[str, int]) -> None:
        self._lab, self._campaign, self._method, self.most = lab, campaign, method, most
        self._targets = targets_of(campaign.risks)
        self._runs = {model: lab.earlier(model) for model in most}
        self._imported = {model: lab.imported(model) for model in most}
        self.made = {model: len(runs) for model, runs in self._runs.items()}
        """The runs asked of each model, failed ones included."""
        self._start = self.made["high"]
        self._design = self._step("first design", first_design, campaign.joint, max(most.values()))
        self._surrogates: list[FusedKriging] = []
        self._mixture = Mixture.centred(campaign.joint.dimension)
        self._history: list[tuple[int, Array]] = []
        if method.budget is not None:
            self._fill(dict.fromkeys(most, PILOT_RUNS))

    def allowed(self) -> Mapping[str, int]:
        """The runs of each model that may be made in all, at the costs measured so far."""
        if self._method.budget is None:
            return self.most
        costs = {model: float(runs.seconds.mean()) if len(runs) else 0.0 for model, runs in self._runs.items()}
        counts = self._lab.step("split budget", split_budget, self._method.budget, costs, self.made, self.most)
        if counts["high"] < FEWEST_RUNS:
            raise CampaignFailed(
                f"A budget of {self._method.budget:g} s buys {counts['high']} high-fidelity runs at the measured "
                f"{costs['high']:.3g} s each, and the method needs {FEWEST_RUNS}. Raise it; the runs are kept."
            )
        return counts

    def advance(self, count: int) -> Findings:
        """Go on to `count` high-fidelity runs, or as many of them as are allowed, and estimate."""
        allowed, batch = self.allowed(), self._method.batch
        count = min(count, allowed["high"])
        low_count = min(allowed.get("low", 0), 10 * count if count < allowed["high"] else MAX_POINTS)
        self._fill({"high": first_batch(count, batch), "low": first_low_batch(low_count)})
        checked, weights = self._runs["high"].take(slice(0)), np.empty(0)
        while True:
            count = min(count, self.allowed()["high"])
            size = next_batch(self._start, self.made["high"], count, batch)
            low_size, last = max(low_count - self.made.get("low", 0), 0), self.made["high"] + size >= count
            if size <= 0 and not low_size:
                break
            self._fit(_SEEKING_KERNELS)
            proposal = self._step(
                f"build biasing density {len(self._history) + 1}",
                propose,
                *(self._campaign.joint, self._surrogates, self._targets, self._mixture),
                *(max(size, 0), low_size, last),
            )
            self._mixture = proposal.mixture
            self._history.append((self.made["high"], proposal.estimates))
            landed = self._solve({"high": proposal.high, "low": proposal.low}, checking=last)
            if last and size > 0:
                checked, weights = landed["high"], proposal.weights[landed["high"].index]
        self._start = self.made["high"]
        self._fit(_FINAL_KERNELS)
        trail = Trail(self._table(checked), weights, self._training("high")[0], [*self._history], self.made["high"])
        return self._step(
            "estimate CVaR",
            estimate_risks,
            *(self._campaign.joint, self._campaign.risks, self._surrogates, self._mixture, trail),
        )

    def _step(self, name, function, *args):
        return self._lab.step(name, function, *args, stream(self._campaign.seed, f"{name} {self.made['high']}" if name != "first design" else name))

    def _fill(self, counts: Mapping[str, int]) -> None:
        """Solve the space-filling design until each model has `counts` runs."""
        self._solve({model: self._design[made : counts[model]] for model, made in self.made.items()})

    def _solve(self, points: Mapping[str, Array], checking: bool = False) -> dict[str, Runs]:
        points = {model: x for model, x in points.items() if len(x)}
        # All are started before any is waited for, so that the short runs fill the gaps between the long.
        for model, x in points.items():
            self._lab.start(model, x)
        landed = {}
        for model, x in points.items():
            training = not (checking and model == "high")
            landed[model] = self._lab.solve(model, x, training=training, enough=self._method.enough)
            self._runs[model] = self._runs[model].join(landed[model])
            self.made = {**self.made, model: self.made[model] + len(x)}
        return landed

    def _fit(self, kernels: int) -> None:
        tables = {model: self._training(model) for model in self.most}
        if (distinct := len(np.unique(tables["high"][0], axis=0))) < _FEWEST_TO_FIT:
            raise CampaignFailed(
                f"Only {distinct} distinct runs of the high-fidelity model are in, too few to fit a surrogate. "
                "Mend any failed runs, or raise high_runs or enough."
            )
        if "low" in tables and len(tables["low"][0]) <= PILOT_RUNS:
            del tables["low"]
        name = f"fit surrogate {len(self._history) + 1}"
        self._surrogates = self._lab.step(name, _fit, self._campaign.joint, tables, self._surrogates, kernels)

    def _training(self, model: str) -> Table:
        (x, y), (more_x, more_y) = self._table(self._runs[model]), self._table(self._imported[model])
        own, brought = _thinned(y, MAX_POINTS), _thinned(more_y, _WITH_IMPORTED - len(x))
        return np.vstack([more_x[brought], x[own]]), np.vstack([more_y[brought], y[own]])

    def _table(self, runs: Runs) -> Table:
        outputs = self._campaign.outputs
        y = np.column_stack([runs[name] for name in outputs]) if len(runs) else np.empty((0, len(outputs)))
        return runs.x, y


def _thinned(y: Array, room: int) -> Array:
    """At most `room` rows of y (n, k): half from the ends of the outputs' ranges, half spread evenly."""
    if len(y) <= room or room <= 0:
        return np.arange(len(y) if room > 0 else 0)
    ranks = y.argsort(axis=0).argsort(axis=0)
    inwards = np.argsort(np.minimum(ranks, len(y) - 1 - ranks).min(axis=1), kind="stable")
    rest = np.linspace(room // 2, len(y) - 1, room - room // 2).astype(int)
    return np.sort(np.append(inwards[: room // 2], inwards[rest]))


def _fit(joint: Joint, tables: Mapping[str, Table], before: Sequence[FusedKriging], kernels: int) -> list[FusedKriging]:
    """A surrogate of each output. Those from `before`, fitted to fewer runs, shorten the search."""
    knees, fitted = before[0].features.knees if before else logarithmic_knees(joint), []
    x, y = tables["high"]
    for column, values in enumerate(y.T):
        old = before[column] if before else None
        low = old and old.features.low
        if "low" in tables and not (low and len(low.kriging.rows) == len(tables["low"][0])):
            low = fit_fused(knees, tables["low"][0], tables["low"][1][:, column], before=low)
        fitted.append(fit_fused(knees, x, values, low, old).averaged(kernels))
    return fitted
