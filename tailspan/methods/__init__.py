"""The methods. The module named like a method has:

- `plan(campaign)`: the most runs that it will ask of each model, or BadInput before anything is solved;
- `run(lab, campaign)`: its findings;
- optionally `advice(campaign, seconds)`: lines for `tailspan check`, given each model's time for a run.

A campaign with a `[design]` table goes to the package `design`, which has the same functions.
"""

import importlib
from collections.abc import Mapping
from types import ModuleType

from tailspan.campaign.campaign import Campaign
from tailspan.campaign.result import Findings
from tailspan.methods.lab import Lab


def _module(campaign: Campaign) -> ModuleType:
    name = "design" if campaign.design else campaign.method.name.replace("-", "_")
    return importlib.import_module(f"{__name__}.{name}")


def plan(campaign: Campaign) -> dict[str, int]:
    return _module(campaign).plan(campaign)


def advice(campaign: Campaign, seconds: Mapping[str, float]) -> list[str]:
    module = _module(campaign)
    return module.advice(campaign, dict(seconds)) if hasattr(module, "advice") else []


def run(lab: Lab, campaign: Campaign) -> Findings:
    findings = _module(campaign).run(lab, campaign)
    # A design adds its own, for the inputs as they are where its search ends.
    if not campaign.method.sensitivities or campaign.design:
        return findings
    return importlib.import_module(f"{__name__}.sensitivity").add_sensitivities(lab, campaign, findings)
