"""What a model remembers of the deck that it was read from."""

from typing import NamedTuple


class DeckSource(NamedTuple):
    """Digests by which a checkpoint knows a deck, whatever model a later version makes of it."""

    model_data: str
    """Of the keywords that hold for all steps, with the dialect."""
    steps: tuple[tuple[int, str], ...]
    """For each step, its first leg of the path, and the digest of its keywords."""
    as_read: str
    """Of the model that the reader made. It tells whether a script has changed that model since."""
