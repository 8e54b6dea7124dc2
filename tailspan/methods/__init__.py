"""The methods. The module named like a method has:

- `plan(campaign)`: the most runs that it will ask of each model, or BadInput before anything is solved;
- `run(lab, campaign)`: its findings;
- optionally `advice(campaign, seconds)`: lines for `tailspan check`, given each model's time for a run.
"""

import importlib
from collections.abc import Mapping
from types import ModuleType

from tailspan.campaign.campaign import Campaign
from tailspan.campaign.result import Findings
from tailspan.methods.lab import Lab


def _module(campaign: Campaign) -> ModuleType:
    return importlib.import_module(f"{__name__}.{campaign.method.name.replace('-', '_')}")


def plan(campaign: Campaign) -> dict[str, int]:
    return _module(campaign).plan(campaign)


def advice(campaign: Campaign, seconds: Mapping[str, float]) -> list[str]:
    module = _module(campaign)
    return module.advice(campaign, dict(seconds)) if hasattr(module, "advice") else []


def run(lab: Lab, campaign: Campaign) -> Findings:
    return _module(campaign).run(lab, campaign)
