import numpy as np
import pytest
from scipy import stats

import tailspan

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
ANGLE = {"distribution": "uniform", "lower": -np.pi, "upper": np.pi}
MIXED = {
    "a": {"distribution": "normal", "mean": 2, "std": 0.5},
    "b": {"distribution": "uniform", "lower": 0, "upper": 6},
    "c": {"distribution": "exponential", "mean": 3, "lower": 2},
}


def campaign(function, inputs, risks=({"output": "y", "levels": []},), correlations=(), **method):
    return tailspan.Campaign(
        name="expansion",
        inputs=inputs,
        correlations=list(correlations),
        models={"high": {"function": function, "vectorized": True}},
        risks=list(risks),
        method={"name": "expansion", "high_runs": 400, "sensitivities": False} | method,
    )


def run(*arguments, store="sqlite://", **keys):
    return tailspan.run(campaign(*arguments, **keys), engine="inline", store=store)


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"high_runs": 30}, 1e-9),
        ({"degree": 2, "truncation": "tensor", "high_runs": 60}, 1e-9),
        ({"coefficients": "sampling", "degree": 2, "high_runs": 2048}, 0.02),
        ({"coefficients": "tensor", "degree": 2, "collocation": True}, 1e-9),
        ({"level": 2, "rule": "clenshaw-curtis"}, 1e-9),
        ({"level": 3, "rule": "gauss-patterson", "preference": {"a": 2, "b": 2}}, 1e-9),
        ({"exactness": 5}, 3e-3),
    ],
)
def test_every_scheme_finds_the_moments_and_covariance_of_a_quadratic(keys, error):
    risks = [{"output": name, "levels": []} for name in "yz"]
    result = run(lambda a, b, c: {"y": a * b + c, "z": 2 * b}, MIXED, risks, **keys)
    # Var(ab) = E[a^2] E[b^2] - 36 = 4.25 * 12 - 36, and Cov(ab, 2b) = 2 E[a] Var(b).
    assert (result.moments["y"].mean, result.moments["y"].std) == pytest.approx((9, 4), rel=error)
    assert result.details["covariance"]["y"]["z"] == pytest.approx(12, rel=error)


def test_ishigami_s_sobol_indices():
    def ishigami(a, b, c):
        return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2

    keys = {"coefficients": "tensor", "degree": 14, "preference": {"c": 0.3}, "high_runs": 1400}
    indices = run(ishigami, dict.fromkeys("abc", ANGLE), sensitivities=True, **keys).sensitivities["y"]
    parts = np.array([(1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500])
    a, b, ac = parts / parts.sum()
    assert indices.sobol_first == pytest.approx({"a": a, "b": b, "c": 0}, abs=1e-5)
    assert indices.sobol_total == pytest.approx({"a": a + ac, "b": b, "c": ac}, abs=1e-5)
    assert indices.shapley == pytest.approx({"a": a + ac / 2, "b": b, "c": ac / 2}, abs=1e-5)


def test_correlated_lognormals_by_the_nataf_transformation():
    inputs = {"x": {"distribution": "lognormal", "mean": 1, "cov": 0.3, "size": 2}}
    risks = [{"output": "y", "levels": 0.99, "threshold": 3}]
    result = run(lambda x: x.prod(axis=1), inputs, risks, [{"inputs": ["x"], "pearson": 0.6}], level=3)
    sigma, mean = np.sqrt(2 * np.log(1.09) + 2 * np.log(1.054)), 1.054
    cvar = mean * stats.norm.cdf(sigma + stats.norm.ppf(0.01)) / 0.01
    assert result.moments["y"].mean == pytest.approx(mean, rel=1e-5)
    assert result.risks[0].cvar == pytest.approx(cvar, rel=2e-3)
    assert result.risks[0].cvar_interval[0] < cvar < result.risks[0].cvar_interval[1]
    chance = stats.norm.sf(np.log(3 / mean) / sigma + sigma / 2)
    assert result.probabilities[0].value == pytest.approx(chance, rel=0.02)
    assert not result.warnings


def test_a_generated_basis_is_exact_where_a_mapped_one_is_not():
    inputs = {"x": {"distribution": "gumbel", "mean": 0, "std": 1}}
    own, mapped = (
        run(lambda x: x**2, inputs, coefficients="tensor", degree=2, basis=basis)
        for basis in ("generated", "askey")
    )
    assert own.moments["y"].std == pytest.approx(np.sqrt(5.4 - 1))
    assert mapped.moments["y"].std < 0.9 * np.sqrt(5.4 - 1)
    assert (own.details["polynomials"], mapped.details["polynomials"]) == (
        {"x": "generated"},
        {"x": "hermite"},
    )


def test_a_coarse_grid_warns_and_widens_its_interval():
    result = run(lambda x: np.exp(x), {"x": NORMAL}, [{"output": "y", "levels": 0.99}], level=1)
    cvar = np.exp(0.5) * stats.norm.cdf(1 + stats.norm.ppf(0.01)) / 0.01
    assert result.risks[0].cvar < 0.8 * cvar
    assert result.risks[0].cvar_interval[1] > 1.25 * result.risks[0].cvar
    assert "may not have converged" in result.warnings[0]
    additive = run(lambda x: x.sum(axis=1), {"x": NORMAL | {"size": 2}}, level=1)
    assert "no term for two inputs" in additive.warnings[0]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"level": 2, "rule": "gauss-patterson"}, {"level": 3, "rule": "gauss-patterson"}),
        ({"high_runs": 20}, {"high_runs": 30}),
    ],
)
def test_a_finer_expansion_reuses_every_run(first, second):
    def product(x):
        return x.prod(axis=1)

    coarse, fine = (run(product, {"x": ANGLE | {"size": 2}}, store=None, **keys) for keys in (first, second))
    assert fine.runs["high"].reused == coarse.runs["high"].solved


def test_regression_skips_a_failed_run_and_a_grid_stops():
    def fragile(x):
        return np.where(x > 1.5, np.nan, 2 * x)

    result = run(fragile, {"x": NORMAL}, high_runs=32)
    assert result.moments["y"].std == pytest.approx(2)
    assert "failed" in result.warnings[0]
    with pytest.raises(tailspan.CampaignFailed, match="1 of 3 runs"):
        run(fragile, {"x": NORMAL}, level=1)


@pytest.mark.parametrize(
    ("size", "keys", "complaint"),
    [
        (10, {"coefficients": "tensor", "degree": 4}, "has 9,765,625 points, and high_runs leaves 400"),
        (36, {"level": 2}, "has 2,737 points"),
        (500, {"level": 20}, r"has \d\.\d\de\+\d\d points"),
        (36, {"exactness": 5}, "has 2,593 points"),
        (36, {"degree": 5}, "has 749,398 terms"),
        (2, {"high_runs": 3}, "at least 4 runs"),
        (2, {"level": 2, "degree": 2}, "no way of finding coefficients takes all of degree, level"),
        (2, {"coefficients": "cubature", "level": 2}, "level does not apply"),
        (2, {"level": 2, "rule": "clenshaw-curtis"}, "serves bounded"),
        (2, {"preference": {"x_3": 2}}, "x_3 is not an input"),
    ],
)
def test_bad_settings_are_refused_before_any_solve(size, keys, complaint):
    calls = []
    with pytest.raises(tailspan.BadInput, match=complaint):
        run(lambda x: calls.append(x), {"x": NORMAL | {"size": size}}, **keys)
    assert not calls
