"""How runs are solved. The module named like a solver has `build(model, context) -> Adapter`."""

import importlib

from tailspan.adapters.protocol import Adapter, Context
from tailspan.campaign.models import Model


def build(model: Model, context: Context) -> Adapter:
    return importlib.import_module(f"{__name__}.{model.solver}").build(model, context)
