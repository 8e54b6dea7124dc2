"""The keyword format that CalculiX and Abaqus share: cards, steps and sets."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from tailspan.adapters.deck_files import MAIN, MAX_DEPTH, REFERENCE
from tailspan.adapters.protocol import RunFailed
from tailspan.uq.arrays import Index

MAX_SET_SIZE = 200_000_000

_KEYWORD = re.compile(r"\n[ \t]*\*([^\n]*)")
_NODE_COUNT = re.compile(r"(?:D?[CF]3D|CPS|CPE|CAX|M3D|S)(\d+)")


@dataclass(frozen=True)
class Card:
    """A keyword, in upper case without blanks, with its options and its data lines."""

    keyword: str
    options: dict[str, str]
    data: str
    line: str

    def rows(self) -> Iterator[list[str]]:
        """The entries of each data line that has any."""
        for line in self.data.upper().replace(" ", "").replace("\t", "").split("\n"):
            if line := line.rstrip(","):
                yield line.split(",")

    @property
    def labels(self) -> set[str]:
        return {label for row in self.rows() for label in row}


def read_cards(load: Callable[[str], str]) -> list[Card]:
    """The cards of the deck `MAIN`, with its includes in place. `load` gives the text of a file."""
    parts: list[tuple[str, list[str]]] = []

    def add(name: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise RunFailed(f"{name} includes itself.")
        pieces = _KEYWORD.split("\n" + load(name).removesuffix("\n"))
        for line, data in zip(["*", *pieces[1::2]], pieces[::2], strict=True):
            if (reference := REFERENCE.match("*" + line)) and reference["include"]:
                add(reference["path"].strip("\"'"), depth + 1)
            elif not line.startswith("*"):
                parts.append((line, []))
            if parts:
                parts[-1][1].append(data)

    add(MAIN, 0)
    return [_card(line, "".join(data)) for line, data in parts]


def staged_text(folder: Path, name: str) -> str:
    """The text of a deck file in a run's folder, where a hook may have written it."""
    try:
        return (folder / name).read_text(encoding="utf-8", errors="replace")
    except OSError:
        raise RunFailed(
            f"the deck includes {name}, which is not in the run's folder. "
            "Correct the path, list the file in files, or have prepare write it."
        ) from None


def _card(line: str, data: str) -> Card:
    keyword, *options = (plain_name(part) for part in line.split(","))
    pairs = (option.partition("=") for option in options if option)
    return Card(keyword, {key: value for key, _, value in pairs}, data, "*" + line)


def plain_name(name: str) -> str:
    """A name as the solvers compare it."""
    return "".join(name.split()).upper().replace('"', "")


def split_steps(cards: Iterable[Card]) -> list[list[Card]]:
    """The cards from each *STEP to its *END STEP. A step that is never closed is never run."""
    steps: list[list[Card]] = []
    step: list[Card] = []
    for card in cards:
        if card.keyword == "STEP":
            step = [card]
        elif step:
            step.append(card)
            if card.keyword == "ENDSTEP":
                steps.append(step)
                step = []
    return steps


def elements(card: Card) -> Iterator[list[str]]:
    """The number and nodes of each element of an *ELEMENT card, which may run over several lines."""
    count = _NODE_COUNT.match(card.options.get("TYPE", ""))
    element: list[str] = []
    for row in card.rows():
        element += row
        if count is None or len(element) > int(count[1]):
            yield element
            element = []


class Sets:
    """The node sets (`kind` is "NSET") or element sets ("ELSET") of a deck, resolved when asked for."""

    def __init__(self, cards: Sequence[Card], kind: str) -> None:
        self._kind = kind
        self._cards = [
            card
            for card in cards
            if kind in card.options and card.keyword in (kind, "NODE" if kind == "NSET" else "ELEMENT")
        ]
        self._resolved: dict[str, Index] = {}

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(card.options[self._kind] for card in self._cards))

    def listed(self, name: str) -> Index:
        """The members in the order of the deck, with any repeats."""
        if name not in self._resolved:
            self._resolved[name] = np.empty(0, np.intp)  # a set may name itself, to be added to
            for card in self._cards:
                if card.options[self._kind] == name:
                    self._resolved[name] = np.concatenate([self._resolved[name], *self._added_by(card)])
        return self._resolved[name]

    def members(self, name: str) -> Index:
        """The members in ascending order."""
        return np.unique(self.listed(name))

    def _added_by(self, card: Card) -> Iterator[Index]:
        if card.keyword != self._kind:
            rows = card.rows() if card.keyword == "NODE" else elements(card)
            yield _numbers(row[0] for row in rows)
        elif "GENERATE" in card.options:
            for row in card.rows():
                first, last, step = [*_numbers(row).tolist(), 1, 1, 1][:3]
                if (last - first) // max(step, 1) > MAX_SET_SIZE:
                    raise RunFailed(f"{card.line} generates more than {MAX_SET_SIZE:,} members.")
                yield np.arange(first, last + 1, max(step, 1))
        else:
            entries = [entry for row in card.rows() for entry in row]
            yield _numbers(entries)
            yield from (self.listed(name) for entry in entries if (name := plain_name(entry)) in self.names)


def _numbers(entries: Iterable[str]) -> Index:
    return np.array([int(entry) for entry in entries if entry.isdecimal() and len(entry) < 19], np.intp)
