import math

import numpy as np
import pytest
from scipy import stats

import tailspan


def run(runs, sampling="sobol", **risk):
    campaign = tailspan.Campaign(
        name="sum",
        inputs={"t": {"distribution": "normal", "mean": 1, "std": 1, "size": 2}},
        correlations=[{"inputs": ["t"], "pearson": 0.5}],
        models={"high": {"function": lambda t: t.sum(axis=1), "vectorized": True}},
        risks=[{"output": "y", "levels": [0.9, 0.99], **risk}],
        method={"name": "monte-carlo", "high_runs": runs, "sampling": sampling},
    )
    return tailspan.run(campaign, engine="inline", store="sqlite://")


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_either_tail_of_a_sum_of_normals(tail, sign):
    std = math.sqrt(3)
    result = run(8192, tail=tail, threshold=2 + sign * 2 * std)
    for risk, level in zip(result.risks, (0.9, 0.99), strict=True):
        z = stats.norm.ppf(level)
        cvar = 2 + sign * std * stats.norm.pdf(z) / (1 - level)
        assert (risk.var, risk.cvar) == pytest.approx((2 + sign * std * z, cvar), abs=0.05)
        assert risk.cvar_interval[0] < cvar < risk.cvar_interval[1]
    assert result.probabilities[0].value == pytest.approx(stats.norm.sf(2), rel=0.05)
    assert (result.moments["y"].mean, result.moments["y"].std) == pytest.approx((2, std), rel=0.005)
    assert result.warnings == []


@pytest.mark.parametrize("runs", [1, 2, 40])
def test_too_few_runs_give_numbers_and_a_warning(runs):
    result = run(runs, "random")
    assert np.isfinite([[risk.var, risk.cvar, *risk.cvar_interval] for risk in result.risks]).all()
    assert any("too few" in warning for warning in result.warnings)
