"""CVaR from a reduced model with an error bound, alone or by importance sampling of the full model.

Heinkenschloss, Kramer, Takhtaganov and Willcox (2018), Algorithms 3.1, 4.1 and 4.2.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import ndtri

from tailspan.campaign.campaign import Campaign
from tailspan.campaign.methods.rom import Rom
from tailspan.campaign.result import Findings
from tailspan.campaign.risks import Risk
from tailspan.campaign.runs import Runs
from tailspan.errors import BadInput, CampaignFailed, suggest
from tailspan.methods.lab import Lab
from tailspan.methods.rom_estimates import from_bounds, from_mixture, from_region, risk_regions
from tailspan.methods.sensitivity import add_surrogates
from tailspan.methods.summary import SHOWN_POINTS
from tailspan.uq.arrays import Array, Index
from tailspan.uq.error_bound import FEWEST_PAIRS, Bounded, estimate_bound
from tailspan.uq.importance import sample_regions
from tailspan.uq.kriging import check_size
from tailspan.uq.sampling import Joint, draw, stream, unit_points
from tailspan.uq.tail_pool import Pool, draw_pool, fit_mixture

_MOST_IMPORTED = 1000
_FEW_IN_TAIL = 20


def plan(campaign: Campaign) -> dict[str, int]:
    method = cast(Rom, campaign.method)
    if "low" not in campaign.models:
        raise BadInput("The rom method needs a low-fidelity model. Add [models.low], or use adaptive.")
    low = campaign.models["low"]
    for output, bound in _given_bounds(campaign).items():
        if output not in campaign.outputs:
            raise BadInput(f"method.error_bound: no risk is on {output}.{suggest(output, campaign.outputs)}")
        if isinstance(bound, str) and low.declares_outputs and bound not in low.outputs:
            raise _no_such_bound(bound, list(low.outputs))
    if pairs := _pair_count(campaign):
        if not FEWEST_PAIRS <= pairs <= min(method.high_runs, method.low_runs):
            raise BadInput(
                f"Estimating the error bound takes at least {FEWEST_PAIRS} paired runs (here {pairs}), which "
                "count towards both high_runs and low_runs. Raise those, or give error_bound."
            )
        check_size(pairs, campaign.joint.dimension)
    elif method.paired_runs:
        raise BadInput("method.paired_runs has no use when every output has an error_bound. Remove one.")
    return {"high": method.high_runs, "low": method.low_runs}


def run(lab: Lab, campaign: Campaign) -> Findings:
    method, risks = cast(Rom, campaign.method), campaign.risks
    seed = stream(campaign.seed, "low sample")
    x = lab.step("draw sample", draw, campaign.joint, method.low_runs, seed)
    given = _given_bounds(campaign)
    if any(isinstance(bound, str) for bound in given.values()) and len(first := lab.solve("low", x[:1])):
        _read_bounds(campaign, first)  # a misspelt name should cost one run, not the whole sample
    low = lab.solve("low", x)
    bounds = _read_bounds(campaign, low)
    runs = []
    if _pair_count(campaign):
        estimated, paired, pairs = _estimate_bounds(lab, campaign, low, bounds)
        bounds |= estimated
        runs.append((paired, pairs))

    count, draws = method.high_runs - _pair_count(campaign), stream(campaign.seed, "biased sample")
    if count == 0:
        findings = lab.step("estimate CVaR", from_bounds, risks, low.x, bounds)
    elif method.sampler == "mixture":
        points, ratios = lab.step(
            "build biasing density", _mixture_sample, campaign.joint, risks, bounds, low.index, seed, count, draws
        )
        findings = lab.step("estimate CVaR", from_mixture, risks, bounds, lab.solve("high", points), ratios)
    else:
        rows, ratios = lab.step("build biasing density", _region_sample, risks, bounds, count, draws)
        high = lab.solve("high", low.x[rows])
        findings = lab.step("estimate CVaR", from_region, risks, bounds, high, rows, ratios)
        runs.append((rows[high.index], high))

    findings = _with_context(findings, risks, low, runs)
    return add_surrogates(lab, campaign, findings, low.x, {name: b.values for name, b in bounds.items()})


def _given_bounds(campaign: Campaign) -> dict[str, float | str]:
    bound = cast(Rom, campaign.method).error_bound
    if isinstance(bound, dict):
        return bound
    if len(campaign.outputs) > 1:
        example = f"error_bound.{campaign.outputs[0]} = {bound!r}"
        raise BadInput(f"method.error_bound: each of several outputs needs its own, as in {example}.")
    return {campaign.outputs[0]: bound}


def _pair_count(campaign: Campaign) -> int:
    method = cast(Rom, campaign.method)
    if set(campaign.outputs) <= set(_given_bounds(campaign)):
        return 0
    return method.paired_runs or max(min(method.high_runs // 4, method.low_runs, 200), FEWEST_PAIRS)


def _no_such_bound(name: str, outputs: Sequence[str]) -> BadInput:
    return BadInput(f"method.error_bound: models.low has no output {name}.{suggest(name, outputs)}")


def _read_bounds(campaign: Campaign, low: Runs) -> dict[str, Bounded]:
    bounds = {}
    for output, bound in _given_bounds(campaign).items():
        if isinstance(bound, str) and bound not in low.outputs:
            raise _no_such_bound(bound, list(low.outputs))
        epsilon = low[bound] if isinstance(bound, str) else np.full(len(low), bound)
        if campaign.models["low"].worst:  # a run counted at its worst value has no bound of its own
            epsilon = np.where(np.isnan(epsilon), np.nanmax(epsilon, initial=0), epsilon)
        if len(wrong := epsilon[~(np.isfinite(epsilon) & (epsilon >= 0))]):
            raise BadInput(
                f"method.error_bound: the low model gave {bound} = {wrong[0]:g}. "
                "A bound is a finite absolute error, zero or more, in every run."
            )
        bounds[output] = Bounded(low[output], epsilon)
    return bounds


def _estimate_bounds(
    lab: Lab, campaign: Campaign, low: Runs, given: Mapping[str, Bounded]
) -> tuple[dict[str, Bounded], Index, Runs]:
    """Bounds for the other outputs, the rows of `low` that were paired, and their high-fidelity runs.

    Half of the pairs are spread over the inputs. They show where the tail lies, and the rest go there.
    """
    count, brought = _pair_count(campaign), lab.imported("high").take(slice(_MOST_IMPORTED))
    brought_low = lab.solve("low", brought.x, training=True) if len(brought) else brought
    brought = brought.take(brought_low.index)
    risks = [risk for risk in campaign.risks if risk.output not in given]

    def fitted(rows: Index) -> tuple[dict[str, Bounded], Index, Runs]:
        high = lab.solve("high", low.x[rows], training=True)
        rows = rows[high.index]
        if len(rows) + len(brought) < FEWEST_PAIRS // 2:
            raise CampaignFailed(
                f"Only {len(rows)} paired runs succeeded, too few to estimate the error bound. "
                "See the failures with tailspan status, or raise paired_runs."
            )
        pairs = low.take(rows).join(brought_low), high.join(brought)
        return lab.step("fit surrogate", _fit_bounds, risks, *pairs, low), rows, high

    spread = np.arange(min(count - count // 2, len(low)))
    seed = stream(campaign.seed, "pairs")
    in_tail = lab.step("choose pairs", _tail_pairs, risks, fitted(spread)[0], len(spread), count // 2, seed)
    return fitted(np.append(spread, in_tail))


def _fit_bounds(risks: Sequence[Risk], paired_low: Runs, high: Runs, low: Runs) -> dict[str, Bounded]:
    return {
        name: estimate_bound(high.x, np.column_stack([paired_low[name], high[name]]), low.x, low[name])
        for name in dict.fromkeys(risk.output for risk in risks)
    }


def _tail_pairs(risks: Sequence[Risk], bounds: Mapping[str, Bounded], used: int, count: int, seed: int) -> Index:
    """Rows, past the first `used`, that the corrected values put in a tail."""
    exact = {name: Bounded(bound.values, 0 * bound.epsilon) for name, bound in bounds.items()}
    rows, _ = _region_sample(risks, exact, count + used, seed)
    return rows[rows >= used][:count]


def _region_sample(
    risks: Sequence[Risk], bounds: Mapping[str, Bounded], count: int, seed: int
) -> tuple[Index, Array]:
    """Acceptance-rejection whose candidates are the low-fidelity sample, so that it costs no further runs."""
    regions = risk_regions(risks, bounds)
    return sample_regions(np.full(len(regions[0]), 1 / len(regions[0])), regions, count, seed)


def _mixture_sample(
    joint: Joint,
    risks: Sequence[Risk],
    bounds: Mapping[str, Bounded],
    solved: Index,
    low_seed: int,
    count: int,
    seed: int,
) -> tuple[Array, Array]:
    """Points, (count, d), and their likelihood ratios. Half of them keep the rest of the inputs covered."""
    u = ndtri(unit_points(int(solved.max()) + 1, joint.dimension, low_seed)[solved])
    importance = np.sum([region / region.sum() for region in risk_regions(risks, bounds)], axis=0)
    mixture = fit_mixture(Pool(u, u, np.full(len(u), 1 / len(u)), solved), importance, seed)
    size = max(4096, 2 ** (count - 1).bit_length())
    pool = draw_pool(joint, mixture, size, seed)
    chosen = np.random.default_rng(seed).permutation(size)[:count]
    return pool.x[chosen], size * pool.weights[chosen]


def _with_context(
    findings: Findings, risks: Sequence[Risk], low: Runs, runs: Sequence[tuple[Index, Runs]]
) -> Findings:
    """Add what the low-fidelity sample shows. `runs` pairs rows of it with their high-fidelity runs."""
    evidence = {}
    for name, seen in findings.evidence.items():
        pairs = [np.column_stack([low[name][rows], high[name]]) for rows, high in runs]
        evidence[name] = replace(
            seen, body=low.x[:SHOWN_POINTS].copy(), fidelities=np.vstack(pairs)[:SHOWN_POINTS] if pairs else None
        )
    warnings = list(findings.warnings)
    level = max((level for risk in risks for level in risk.levels), default=0)
    if len(low) * (1 - level) < _FEW_IN_TAIL:
        warnings.append(
            f"Only {len(low) * (1 - level):.0f} low-fidelity runs lie beyond the level {level:g}, too few to "
            f"locate the tail. Raise low_runs to {100 / (1 - level):,.0f}, or use the adaptive method."
        )
    return replace(findings, evidence=evidence, warnings=warnings)
