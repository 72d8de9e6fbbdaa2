"""What `Backend.fused` does, by running the array code itself, a chunk of points at a time."""

from typing import Any

from gpuplast.arrays import Array, chunks
from gpuplast.backend.base import Backend
from gpuplast.backend.tracing import Function, Sum, signature_of


def unfused(
    backend: Backend, function: Function, *arguments: Any, totals: Array = None, only: Array = None
) -> None:
    """Run `function` as plain array code. With `only`, it may change its last argument alone."""
    xp = backend.xp
    flagged = None if only is None else xp.flatnonzero(only)

    def run(chunk: slice) -> list[tuple[bool, Array]]:
        points = chunk if flagged is None else flagged[chunk]
        at_points = [_at(argument, points) for argument in arguments]
        results = function(xp, *at_points) or ()
        if flagged is not None:
            arguments[-1][..., points] = at_points[-1]
        return [
            (True, result.values.sum(axis=-1))
            if isinstance(result, Sum)
            else (False, result.values.max(axis=-1))
            for result in results
        ]

    count = signature_of(arguments)[2] if flagged is None else len(flagged)
    by_chunk, first = backend.each(run, chunks(count, backend.chunk_points)), 0
    for shares in zip(*by_chunk, strict=True):
        stacked = xp.stack([values.ravel() for _, values in shares])
        total = stacked.sum(axis=0) if shares[0][0] else stacked.max(axis=0)
        totals[first : first + len(total)] = total
        first += len(total)


def _at(argument: Any, points: Any) -> Any:
    if isinstance(argument, dict):
        return {name: _at(values, points) for name, values in argument.items()}
    if not getattr(argument, "ndim", 0):
        return argument
    return argument[..., points] if isinstance(points, slice) else argument.take(points, axis=-1)
