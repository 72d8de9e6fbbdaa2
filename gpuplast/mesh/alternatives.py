"""The warning that an alternative of a condition, as in "x == 0 or x == 101", selects nothing.

A load is selected anew in each stage, and an alternative may rightly miss the cells of some. So the
warnings wait until all selections of a model are made.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from gpuplast.errors import log

_Idle = dict[tuple[object, str], list[str]]  # by selection, and by what it is to select
_idle: ContextVar[_Idle | None] = ContextVar("idle", default=None)


@contextmanager
def watching_alternatives() -> Iterator[None]:
    """A context that ends by warning of each alternative that has never selected anything in it.

    It warns before an error too, as a lost support may be the cause of that.
    """
    idle: _Idle = {}
    token = _idle.set(idle)
    try:
        yield
    finally:
        _idle.reset(token)
        for (selection, noun), alternatives in idle.items():
            for alternative in alternatives:
                log.warning(
                    "In %r, the alternative %r selects no %s. Change it to lie on the mesh, or "
                    "remove it.",
                    selection,
                    alternative,
                    noun,
                )


def note_idle(selection: object, noun: str, alternatives: Sequence[str]) -> None:
    """Note the `alternatives` of a selection that have just selected no `noun`."""
    if (idle := _idle.get()) is not None:
        so_far = idle.get((selection, noun), dict.fromkeys(alternatives))
        idle[selection, noun] = [each for each in so_far if each in alternatives]
