import pytest

import tailspan


def beam(load, t):
    return {"sag": load / (t[:, 0] ** 2 * t[:, 1]), "strength": 50 * t[:, 0]}


@pytest.fixture
def run():
    """Runs a small campaign with some of its tables replaced, and returns the result."""

    def run(**tables):
        campaign = {
            "name": "beam",
            "inputs": {
                "load": {"distribution": "gumbel", "mean": 200, "std": 20, "unit": "N"},
                "t": {"distribution": "normal", "mean": 4, "std": 0.02, "size": 2, "unit": "mm"},
            },
            "models": {"high": {"function": beam, "vectorized": True}},
            "risks": [{"output": "sag", "levels": [0.9, 0.95], "threshold": 3.9, "unit": "mm"}],
            "method": {"name": "monte-carlo", "high_runs": 512},
        }
        return tailspan.run(tailspan.Campaign(**campaign | tables), engine="inline")

    return run
