"""The examples: each folder holds a campaign.toml, whose first sentence describes it, and its models."""

import shutil
from itertools import takewhile
from pathlib import Path

from tailspan.errors import BadInput, suggest

_HERE = Path(__file__).parent


def descriptions() -> dict[str, str]:
    found = {}
    for path in sorted(_HERE.glob("*/campaign.toml"), key=lambda path: path.parent.name):
        comment = takewhile(lambda line: line.startswith("#"), path.read_text("utf-8").splitlines())
        found[path.parent.name] = (
            " ".join(line[1:].strip() for line in comment).partition(". ")[0].rstrip(".")
        )
    return found


def copy(name: str, folder: Path) -> None:
    """Copy an example into `folder`. A file that is there already, and differs, is never replaced."""
    if name not in (names := descriptions()):
        raise BadInput(f"There is no example {name}.{suggest(name, names)}")
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder} is a file. Name a folder for the example.")
    sources = [
        path for path in (_HERE / name).rglob("*") if path.is_file() and "__pycache__" not in path.parts
    ]
    targets = {folder / source.relative_to(_HERE / name): source for source in sources}
    for target, source in targets.items():
        if target.exists() and (target.is_dir() or target.read_bytes() != source.read_bytes()):
            raise BadInput(f"{target} exists and differs from the example's. Name another folder.")
    for target, source in targets.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
