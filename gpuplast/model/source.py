"""What a model remembers of the deck that it was read from."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class DeckReading(NamedTuple):
    """What it takes to read a deck again, under the rules of a stored run."""

    path: Path
    dialect: str
    small_strain: bool = False
    is_searched: bool = False
    """Whether the loads of its last step are left for a limit-load search to scale."""
    model: Any = None
    """The model that the reader made, which shows what a script has replaced since."""


class DeckSource(NamedTuple):
    """Digests by which a checkpoint knows a deck, whatever model a later version makes of it."""

    model_data: str
    """The digest of the keywords that hold for all steps, with the dialect."""
    steps: tuple[tuple[int, str], ...]
    """For each step, its leg of the path, and the digest of its keywords."""
    as_read: str
    """The digest of the model that the reader made. It shows if a script has changed that."""
    parts: tuple[object, ...] = ()
    """The supports, loads and constraints that the reader made. A script has added any others."""
    reading: DeckReading | None = None
    wording: Callable[[Any, str], str] | None = None
    """Puts a message about a model into the deck's words."""
