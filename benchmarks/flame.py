"""The flame's reference CVaR by direct solves, and its reduced models beside those of the paper.

Heinkenschloss, Kramer, Takhtaganov and Willcox (2018), Tables 5.2, 5.3 and 5.5. About 20 s.
"""

import runpy
from pathlib import Path

import numpy as np
from scipy.stats import qmc

import tailspan
from tailspan.uq.risk import tail_estimate

FOLDER = Path(tailspan.__file__).parent / "examples" / "flame"
# By modes and interpolation points: the CVaR, the error in the risk region, and that region's probability.
PUBLISHED = {
    (1, 1): (361.40, 776.00, 0.2463),
    (2, 2): (44.80, 24.47, 0.1771),
    (3, 3): (49.91, 9.04, 0.0967),
    (4, 4): (53.87, 0.96, 0.0519),
    (4, 6): None,
    (5, 5): None,
}


def reference(seed):
    """The penalty rises with A and falls with E, so one corner of the inputs holds the whole tail."""
    fine = runpy.run_path(str(FOLDER / "flame.py"))["fine"]
    x = qmc.scale(qmc.Sobol(2, rng=seed).random_base2(12), [1.19e13, 1500], [1.5e13, 5600])
    corner = (1.5e13 - 1.19e13) / (1.5e13 - 5.5e11) * (5600 - 1500) / (9500 - 1500)
    return tail_estimate(np.array([fine(*point)["penalty"] for point in x]), 0.95, np.full(len(x), corner))


def reduced(modes, points):
    campaign = tailspan.Campaign.load(FOLDER / "reduced.toml")
    low = campaign.models["low"].model_copy(update={"parameters": {"modes": modes, "points": points}})
    method = campaign.method.model_copy(update={"high_runs": 0})
    campaign = campaign.replace(models=campaign.models | {"low": low}, method=method)
    (found,) = tailspan.run(campaign, engine="inline", store="sqlite://").details["reduced_model"]
    return found["cvar"], found["error_in_region"], found["region_probability"]


if __name__ == "__main__":
    for estimate in map(reference, (1, 2)):
        print(f"Full model: VaR {estimate.var:.3f}, CVaR {estimate.cvar:.3f}")
    print("| Modes | Points | CVaR (paper) | Error in the region (paper) | Region's probability (paper) |")
    print("|---|---|---|---|---|")
    for size, paper in PUBLISHED.items():
        cells = [f"{value:.4g}" for value in reduced(*size)]
        if paper:
            cells = [f"{cell} ({value:g})" for cell, value in zip(cells, paper, strict=True)]
        print(f"| {size[0]} | {size[1]} | {' | '.join(cells)} |")
