import importlib
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import tailspan

EXAMPLES = Path(tailspan.__file__).parent / "examples"


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Copies an example, and makes its modules importable for the length of the test."""
    modules = []

    def copy(name):
        folder = shutil.copytree(EXAMPLES / name, tmp_path / name)
        monkeypatch.syspath_prepend(folder)
        importlib.invalidate_caches()
        modules.extend(path.stem for path in folder.glob("*.py"))
        return folder

    yield copy
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def sample():
    """Runs one of a campaign's models at a few random points. Keywords update its parameters."""

    def run(file, model, runs, outputs=None, **parameters):
        campaign = tailspan.Campaign.load(file)
        settings = campaign.models[model].model_dump(exclude_unset=True)
        settings["parameters"] |= parameters
        settings["outputs"] = settings.get("outputs", {}) | (outputs or {})
        method = {"name": "monte-carlo", "high_runs": runs}
        tailspan.run(campaign.replace(models={"high": settings}, method=method), engine="inline")
        return tailspan.open(campaign.name).runs()

    return run


@pytest.fixture
def nodal_results():
    """Reads a run's .frd file, without tailspan's reader: each block as {node: values}."""

    def read(folder):
        blocks, block = {}, None
        for line in next(folder.glob("*.frd")).read_text().splitlines():
            if line.startswith(("    2C", "    3C", " -4")):
                block = blocks[line.split()[1] if line.startswith(" -4") else line.split()[0]] = {}
            elif line.startswith(" -1") and block is not blocks.get("3C"):
                block[int(line[3:13])] = np.array([float(line[i : i + 12]) for i in range(13, len(line), 12)])
        return blocks | {"XYZ": blocks["2C"]}

    return read
