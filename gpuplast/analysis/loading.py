"""Forces and prescribed displacements on the back end, as functions of time."""

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.layout import Layout
from gpuplast.model.actions import Actions, Path


def factor_at(path: Path, time: float) -> float:
    leg = min(int(time), len(path) - 2)
    return (leg + 1 - time) * path[leg] + (time - leg) * path[leg + 1]


class Loading:
    def __init__(self, actions: Actions, layout: Layout) -> None:
        acting = {
            path: action
            for path, action in actions.by_path.items()
            if action.force.any() or action.displacement.any()
        }
        self._layout = layout
        self._paths = list(acting)
        self._forces = [layout.from_user(action.force) for action in acting.values()]
        self._displacements = [layout.from_user(action.displacement) for action in acting.values()]

    def factors(self, time: float) -> HostArray:
        """One for each distinct path."""
        return np.array([factor_at(path, time) for path in self._paths])

    def force(self, factors: HostArray) -> Array:
        return self._combine(self._forces, factors)

    def prescribed(self, factors: HostArray) -> Array:
        return self._combine(self._displacements, factors)

    def _combine(self, vectors: list[Array], factors: HostArray) -> Array:
        total = self._layout.backend.xp.zeros(self._layout.size)
        for vector, factor in zip(vectors, factors.tolist(), strict=True):
            total += factor * vector
        return total
