"""Where things are kept on this machine."""

import os
from pathlib import Path


def workspace() -> Path:
    return Path(os.environ.get("TAILSPAN_HOME") or ".tailspan").expanduser().absolute()
