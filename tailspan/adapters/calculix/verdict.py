"""Whether a CalculiX run can be trusted. Its exit status and "Job finished" are not enough."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from tailspan.adapters.calculix.steps import Deck
from tailspan.adapters.fields import Columns
from tailspan.adapters.process import STDERR, STDOUT, Exit, tail
from tailspan.adapters.program import last_words
from tailspan.adapters.protocol import RunFailed
from tailspan.adapters.result_text import chunks, headings, last_bytes, number

UNCONSTRAINED = "unconstrained"
FAR = 1e5
"""A static displacement of this many times the model's size is rounding error divided by zero stiffness."""

_IGNORED_INPUT = re.compile(
    r"cannot be inter ?preted|parameter not recognized|does not exist|(?:is not|not yet|not been) defined"
    r"|no degrees of freedom in the model|no analysis option|no elastic constants|no tied MPC"
)
_HARMLESS = re.compile(r"parameter not recognized: NAME=")
_HOLDS_THE_MODEL = {"BOUNDARY", "SPRING", "EQUATION", "MPC", "SUBMODEL"}


def judge_log(folder: Path, ended: Exit, accept: Sequence[str], prefix: str = "") -> None:
    """Raise RunFailed if CalculiX reported an error, skipped part of the deck or did not finish."""
    log = folder / (prefix + STDOUT)
    errors, ignored = [], []
    for message in islice(_messages(log), 10_000):
        if message.startswith("*ERROR"):
            errors.append(message)
        elif _IGNORED_INPUT.search(message) and not _HARMLESS.search(message):
            # The data lines of a skipped keyword are skipped too, each with a warning of its own.
            if not re.search(r"inter ?preted.*Card image: [^*]", message):
                ignored.append(message)
            elif not any(_accepts(accept, earlier) for earlier in ignored[-1:]):
                ignored.append(message)
    if errors:
        raise RunFailed("CalculiX reported an error:\n" + "\n".join(list(dict.fromkeys(errors))[:5]))
    if ended.status or b"Job finished" not in last_bytes(log, 2000):
        reason = tail(folder / "spooles.out", 5)
        raise RunFailed(
            f"CalculiX {ended} before it finished."
            + (f" Its equation solver says:\n{reason}" if reason else last_words(folder, prefix))
        )
    if ignored := [message for message in ignored if not _accepts(accept, message)]:
        raise RunFailed(
            "CalculiX skipped part of the deck, so its results would be those of another model:\n"
            + "\n".join(ignored[:5])
            + "\nCorrect the deck or, if this is harmless, put some words of the warning in accept."
        )


def refuse_floating(deck: Deck, accept: Sequence[str]) -> None:
    if UNCONSTRAINED not in accept and not deck.keywords & _HOLDS_THE_MODEL:
        if any(step.is_static for step in deck.steps):
            raise RunFailed("the model is unconstrained: the deck has a *STATIC step and no *BOUNDARY.")


def refuse_far_displacements(deck: Deck, pieces: Iterable[Columns]) -> None:
    """An unconstrained model gets no word from CalculiX, only displacements near 1e13."""
    largest = np.max([np.abs(u).max(initial=0) for columns in pieces for u in columns.values()], initial=0)
    if not np.isfinite(largest):
        raise RunFailed(
            "CalculiX wrote NaN for the displacements. Look for a load or property that is not a number."
        )
    # A few nodes usually settle it, without parsing the whole mesh.
    if all(largest > FAR * _size(deck, characters) for characters in (2000, None)):
        raise RunFailed(
            f"CalculiX gave a displacement of {largest:.3g} in a model of size {_size(deck, None):.3g}, so the "
            "model is unconstrained or a mechanism. Add the missing *BOUNDARY or, if such a displacement is "
            f'meant, write accept = ["{UNCONSTRAINED}"].'
        )


def _size(deck: Deck, characters: int | None) -> float:
    points = []
    for card in deck.sets["NSET"].definitions:
        for line in card.data[:characters].split("\n")[: characters and -1]:
            try:
                points.append([*(number(entry.strip() or "0") for entry in line.split(",")[1:]), 0, 0, 0][:3])
            except ValueError:
                continue
            if not line.strip():
                points.pop()
    size = float(np.ptp(points, axis=0).max()) if points else 0.0
    return size or float(characters is None)


def _accepts(accept: Sequence[str], message: str) -> bool:
    return any("".join(words.lower().split()) in "".join(message.lower().split()) for words in accept)


def _messages(log: Path) -> Iterator[str]:
    """Each error and warning on one line, with the card that it is about."""
    message = ""
    for path in (log, log.with_name(log.name.replace(STDOUT, STDERR))):
        for line, start, end in headings(path, rb" *\*(?:ERROR|WARNING)"):
            following = next(chunks(path, start, min(end, start + 600)), b"").decode("latin-1")
            indented = re.match(r"(?:  +\S.*\n?)*", following)
            text = " ".join(f"{line} {indented[0] if indented else ''}".split())
            if message and line.endswith("Card image:") and "Card image:" not in message:
                message += " Card image:" + text.partition("Card image:")[2]
                continue
            if message:
                yield message
            message = text
    if message:
        yield message
