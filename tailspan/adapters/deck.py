"""What the adapters of keyword decks share: the deck's files, and its cards before and during a run."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from tailspan.adapters.deck_cards import Card, read_cards, staged_text
from tailspan.adapters.deck_files import JOB, MAIN, NUMBER_WIDTH, gather
from tailspan.adapters.program import ProgramAdapter, Run
from tailspan.adapters.protocol import Context, RunFailed, extra_files
from tailspan.adapters.result_text import number
from tailspan.adapters.staging import Staged, name_inside
from tailspan.adapters.template import has_placeholders
from tailspan.campaign.models.program import DeckModel
from tailspan.errors import BadInput

_NUMERALS = bytes.maketrans(b"123456789+-.eEdD", b"0" * 16)
_LONG_NUMBER = re.compile(rf"(?<![^\s,])[-+.\deEdD]{{{NUMBER_WIDTH + 1},}}(?![^\s,])")
_STRUCTURE = ("NSET", "ELSET", "ELEMENT", "NODEPRINT", "ELPRINT", "NODEFILE", "ELFILE")


class DeckAdapter(ProgramAdapter):
    def __init__(self, model: DeckModel, context: Context, program: Sequence[str]) -> None:
        super().__init__(model, context, program)
        self.deck = gather(model.deck, context.root)
        listed = {name_inside(name) for name in extra_files(model.files, context.root)}
        for name, complaint in self.deck.missing.items():
            if model.prepare is None and name not in listed:
                raise BadInput(complaint)
        if stale := [name for name in listed if name.lower().startswith(f"{JOB}.") and name != MAIN]:
            raise BadInput(f"files: {stale[0]} would be taken for a result of the run. Rename it.")
        self._is_fixed = model.prepare is None and not self.deck.missing

    def stage_deck(
        self,
        settings: Mapping[str, Any],
        judged_by: Mapping[str, Any],
        edit: Callable[[str, str], str] = lambda name, text: text,
        further: Iterable[Staged] = (),
    ) -> None:
        self.stage([*self.deck.staged(edit), *further], settings, judged_by)

    def fixed_cards(self) -> list[Card] | None:
        """The cards, with their placeholders, if every run has the same steps, sets and requests."""
        texts = self.deck.texts
        if not self._is_fixed or any("{%" in template.text for template in texts.values()):
            return None
        try:
            cards = read_cards(lambda name: texts[name].text)
        except KeyError:  # The name of an include holds a placeholder.
            return None
        parts = (card.line + (card.data if card.keyword in _STRUCTURE else "") for card in cards)
        return None if any(map(has_placeholders, parts)) else cards

    def cards(self, run: Run) -> list[Card]:
        return read_cards(partial(staged_text, run.folder))


def refuse_long_numbers(cards: Iterable[Card]) -> None:
    """The solvers read 20 characters of a number and drop the rest, its exponent included."""
    for card in cards:
        if card.keyword in ("HEADING", "PARAMETER"):
            continue
        if b"0" * (NUMBER_WIDTH + 1) not in card.data.encode().translate(_NUMERALS):
            continue
        for text in _LONG_NUMBER.findall(card.data):
            meant, read = _value(text), _value(text[:NUMBER_WIDTH])
            if not math.isnan(meant) and not math.isclose(meant, read, rel_tol=1e-9):
                raise RunFailed(
                    f"{text}, under {card.line}, would be cut to {text[:NUMBER_WIDTH]}: the solver reads "
                    f"{NUMBER_WIDTH} characters of a number. Write numbers with the format %.12e."
                )


def _value(text: str) -> float:
    try:
        return number(text)
    except ValueError:
        return math.nan
