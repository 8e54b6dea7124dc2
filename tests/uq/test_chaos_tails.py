"""On a + b x + c z, with derivatives along a and b, every tail statistic has a closed form."""

import numpy as np
import pytest
from scipy import stats

from tailspan.uq import chaos_tails
from tailspan.uq.standard_space import NORMAL

AXES, INDICES = (NORMAL, NORMAL), np.array([[0, 0], [1, 0], [0, 1]])
COEFFICIENTS = np.array([[1.0, 1, 0], [3, 0, 1], [4, 0, 0]])


@pytest.mark.parametrize("level", [0.5, 0.99, 0.999999])
def test_cvar(level):
    factor = stats.norm.pdf(stats.norm.ppf(level)) / (1 - level)
    found = chaos_tails.cvar(AXES, INDICES, COEFFICIENTS, level, seed=1)
    assert found == pytest.approx([1 + 5 * factor, 1, 0.6 * factor], rel=2e-3)


@pytest.mark.parametrize("index", [-4, 0.5, 3, 7])
def test_both_indices(index):
    expected = [index, -1 / 5, -index * 3 / 25]
    assert chaos_tails.reliability_index(COEFFICIENTS, 1 + 5 * index) == pytest.approx(expected)
    found = chaos_tails.probability_index(AXES, INDICES, COEFFICIENTS, 1 + 5 * index, seed=1)
    assert found[0] == pytest.approx(index, abs=3e-3)
    assert found[1:] == pytest.approx(expected[1:], rel=0.03)


@pytest.mark.parametrize("beyond", [0.9, 0.3, 1e-6])
def test_quantile(beyond):
    found, factor = chaos_tails.quantile(AXES, INDICES, COEFFICIENTS, beyond, seed=1), stats.norm.isf(beyond)
    assert found == pytest.approx([1 + 5 * factor, 1, 0.6 * factor], rel=0.02)
