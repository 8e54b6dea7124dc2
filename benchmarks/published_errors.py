"""The papers' methods at the papers' run counts, beside the errors that the papers report.

    python benchmarks/published_errors.py [--seeds 20] [--only cvar|probabilities] [--match TEXT]

The CVaR rows are from Lee and Kramer's two papers, the probabilities from Table 4 of Lee and Rahman (2020).
MRD is the mean over seeds of |estimate - converged| / |converged|.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np

import tailspan

EXAMPLES = Path(tailspan.__file__).parent / "examples"
CVAR = {
    ("truss36", "displacement"): 7.4297,
    ("truss36", "tension"): 14571,
    ("rastrigin", "y"): 18.8788,
    ("cross-in-tray", "y"): -10.002,
}
PROBABILITY = {"drop": (1.7, 1.146e-2), "stress": (10800, 7.23e-4)}

CUBIC, QUARTIC = {"degree": 3, "interaction": 1}, {"degree": 4, "interaction": 1}
# The paper takes whichever of these two suits a problem, and does not say which.
SMOOTH, ROUGH = ({"kernel": kernel, "criterion": "leave-one-out"} for kernel in ("gaussian", "exponential"))
# Example, low-fidelity function, method, high and low runs, its other keys, and the paper's MRD by output.
CVAR_ROWS = [
    ("truss36", None, "surrogate", 111, 0, {"degree": 1}, ["0.88", "1.72"]),
    ("truss36", None, "surrogate", 219, 0, {"degree": 2, "interaction": 1}, ["0.085", "0.63"]),
    ("truss36", None, "surrogate", 327, 0, CUBIC, ["0.027", "1.46"]),
    ("truss36", None, "surrogate", 2109, 0, {"degree": 2}, ["0.061", "0.14"]),
    ("truss36", None, "bifidelity", 16, 327, CUBIC | {"map_degree": 1}, ["", ""]),
    ("rastrigin", None, "surrogate", 300, 0, CUBIC, ["45.9"]),
    ("rastrigin", None, "surrogate", 300, 0, CUBIC | SMOOTH, ["0.20"]),
    ("rastrigin", None, "mfis", 300, 0, CUBIC | SMOOTH, ["0.84"]),
    ("rastrigin", "offset", "mfis", 150, 150, CUBIC | SMOOTH, ["0.81"]),
    ("rastrigin", "magnified", "mfis", 150, 150, CUBIC | SMOOTH, ["0.85"]),
    ("rastrigin", "shifted", "mfis", 150, 150, CUBIC | SMOOTH, ["14.3"]),
    ("rastrigin", "stretched", "mfis", 150, 150, CUBIC | SMOOTH, ["2.87"]),
    ("cross-in-tray", None, "surrogate", 400, 0, QUARTIC, ["44.6"]),
    ("cross-in-tray", None, "surrogate", 400, 0, QUARTIC | ROUGH, ["5.70"]),
    ("cross-in-tray", None, "mfis", 400, 0, QUARTIC | ROUGH, ["3.16"]),
]
PARTITIONED = {"degree": 3, "regression": "partitioned-d-morph"}
# Runs, keys, and the paper's one estimate of each probability.
PROBABILITY_ROWS = [
    (50, PARTITIONED, [1.08e-2, 4.69e-4]),
    (50, {}, [None, None]),
    (150, {"degree": 2}, [9.58e-3, 2.22e-4]),
    (150, PARTITIONED, [1.21e-2, 5.40e-4]),
    (150, {}, [None, None]),
    (350, {"degree": 3}, [1.11e-2, 5.56e-4]),
    (350, PARTITIONED, [1.08e-2, 5.38e-4]),
    (350, {}, [None, None]),
]


def results(campaign, seeds):
    return [tailspan.run(campaign, engine="inline", store="sqlite://", seed=seed) for seed in range(seeds)]


def spelt(keys):
    return ", ".join(f"{key} {value}" for key, value in keys.items()) or "defaults"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def mrd(estimates, converged):
    return f"{100 * np.mean(np.abs(np.array(estimates) / converged - 1)):.2g}"


def covered(intervals, converged):
    return sum(lower <= converged <= upper for lower, upper in intervals)


def cvar_table(seeds, match):
    row("Problem", "Method", "Runs", "MRD, %", "Paper, %", f"Covered, of {seeds}", "Half-width, %", "Warned")
    row(*["---"] * 8)
    for name, low, method, high_runs, low_runs, keys, published in CVAR_ROWS:
        if match not in f"{name} {low} {method} {spelt(keys)}":
            continue
        campaign, outputs = tailspan.Campaign.load(EXAMPLES / name), [o for n, o in CVAR if n == name]
        function = {"low": {"function": f"{name}.py:{low}", "vectorized": True}} if low else {}
        campaign = campaign.replace(
            models=campaign.models | function,
            risks=[{"output": output, "levels": [0.99]} for output in outputs],
            method={"name": method, "high_runs": high_runs, "low_runs": low_runs} | keys,
        )
        found = results(campaign, seeds)
        for place, (output, paper) in enumerate(zip(outputs, published, strict=True)):
            risks, converged = [result.risks[place] for result in found], CVAR[name, output]
            intervals = [risk.cvar_interval for risk in risks]
            row(
                ", ".join(part for part in (name, low, output if len(outputs) > 1 else None) if part),
                f"{method}: {spelt(keys)}",
                f"{high_runs} + {low_runs}" if low_runs else high_runs,
                mrd([risk.cvar for risk in risks], converged),
                paper,
                covered(intervals, converged),
                f"{50 * np.median(np.diff(intervals)) / abs(converged):.2g}",
                sum(any(f" {output} " in line for line in result.warnings) for result in found),
            )


def probability_table(seeds, match):
    row("Output", "Runs", "Keys", "Mean estimate", "MRD, %", "Paper", "Its error, %", f"Covered, of {seeds}")
    row(*["---"] * 8)
    risks = [{"output": name, "levels": [], "threshold": limit} for name, (limit, _) in PROBABILITY.items()]
    campaign = tailspan.Campaign.load(EXAMPLES / "truss10").replace(risks=risks)
    for runs, keys, published in PROBABILITY_ROWS:
        if match not in f"truss10 {spelt(keys)}":
            continue
        found = results(campaign.replace(method={"name": "surrogate", "high_runs": runs} | keys), seeds)
        for place, (output, (_, converged)) in enumerate(PROBABILITY.items()):
            chances, paper = [result.probabilities[place] for result in found], published[place]
            values = [chance.value for chance in chances]
            row(
                output,
                runs,
                spelt(keys),
                f"{np.mean(values):.2e}",
                mrd(values, converged),
                f"{paper:.2e}" if paper else "",
                mrd([paper], converged) if paper else "",
                covered([chance.interval for chance in chances], converged),
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--only", choices=["cvar", "probabilities"])
    parser.add_argument("--match", default="", help="only the rows whose problem or method holds this text")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        os.environ["TAILSPAN_HOME"] = home
        if options.only != "probabilities":
            cvar_table(options.seeds, options.match)
        if options.only != "cvar":
            probability_table(options.seeds, options.match)
