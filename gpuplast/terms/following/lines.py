"""Springs that follow their lines at finite strain: they stretch as their ends draw apart.

A spring's linear gauge reads the motion of its ends along the undeformed line. What is here adds
the rest of the change in length, turns the force, and gives the geometric stiffness.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.following.products import Congruence, by_point, gauges_of
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import transposed
from gpuplast.assembly.scatter import BlockScatter
from gpuplast.backend import BlockMatrix


class TurningLines:
    """The lines of the springs with those `numbers`. Only the first spring at a point has one."""

    def __init__(
        self, layout: Layout, gauges: Any, lines: tuple[Any, HostArray, HostArray],
        numbers: HostArray,
    ) -> None:  # fmt: skip
        """`gauges` and `lines` are those of `ResolvedSprings`."""
        from scipy.sparse import eye_array, kron, vstack

        backend = self._backend = layout.backend.alone()
        d, (ends, vectors, scales) = layout.dimension, lines
        apart = kron(ends, eye_array(d), "csr")
        self._apart = gauges_of(layout, apart, numbers, 1)
        self._apart_back = transposed(backend, self._apart)
        self._lines = backend.to_device(vectors[numbers].T), backend.to_device(scales[numbers])
        self._motions, self._pulls = (backend.xp.zeros((len(numbers), d)) for _ in range(2))
        self._forces = backend.xp.zeros(len(numbers))  # of the trial
        # The stiffness is that of two gauges at each point: the linear one, and the motion apart.
        order = np.arange(2 * apart.shape[0]).reshape(2, -1, d).swapaxes(0, 1).ravel()
        both = gauges_of(layout, vstack([gauges, apart], "csr")[order], numbers, 2)
        moduli, self._moduli = by_point(backend, len(numbers), 2, 2, d)
        self._stiffness = Congruence(backend, both, moduli)
        self._into_body = BlockScatter(layout, self._stiffness.product.pattern)

    def add_lengthening(self, nodal: Array, stretches: Array) -> None:
        """Complete the linear `stretches` (points, d)."""
        self._backend.multiply(self._apart, nodal, self._motions.reshape(-1))
        self._backend.fused(_lengthen, *self._lines, self._motions.T, stretches.T)

    def add_turning(self, forces: Array, force: Array) -> None:
        """Complete the nodal force, for the springs' `forces` at the last `add_lengthening`."""
        given = *self._lines, self._motions.T, forces.T, self._forces, self._pulls.T
        self._backend.fused(_turn_force, *given)
        self._backend.multiply(self._apart_back, self._pulls.reshape(-1), force, 1.0, force)

    def add_stiffness(
        self, change: Array, elastic: Array, share: Array, free: Array, matrix: BlockMatrix
    ) -> None:
        """Complete the tangent. `change` is `share` times the springs' less their `elastic` one."""
        given = *self._lines, self._motions.T, self._forces, change, elastic, share
        self._backend.fused(_moduli, *given, self._moduli)
        self._stiffness.update()
        self._into_body.add(self._stiffness.product.values, free, matrix)


def _lengths(xp: Namespace, line: Array, motion: Array) -> tuple[Array, Array]:
    """The undeformed and the present length, or ones where there is no line."""
    squares = (line * line).sum(axis=0), ((line + motion) ** 2).sum(axis=0)
    first, second = (xp.sqrt(xp.where(squares[0] > 0, each, 1.0)) for each in squares)
    return first, second


def _lengthen(xp: Namespace, line: Array, scale: Array, motion: Array, stretches: Array) -> None:
    before, now = _lengths(xp, line, motion)
    along = (line * motion).sum(axis=0)
    lengthening = (2 * along + (motion * motion).sum(axis=0)) / (before + now)  # keeps its digits
    stretches[0] += scale * (lengthening - along / before)


def _turn_force(
    xp: Namespace, line: Array, scale: Array, motion: Array, forces: Array, kept: Array, out: Array
) -> None:
    before, now = _lengths(xp, line, motion)
    kept[...] = forces[0]
    out[...] = scale * forces[0] * ((line + motion) / now - line / before)


def _moduli(
    xp: Namespace, line: Array, scale: Array, motion: Array, force: Array, change: Array,
    elastic: Array, share: Array, out: Array,
) -> None:  # fmt: skip
    before, now = _lengths(xp, line, motion)
    along, tangent = (line + motion) / now, change + share * elastic
    turn = scale * (along - line / before)
    across = np.eye(len(line))[..., None] - along[:, None] * along[None]
    out[...] = 0.0
    out[0, 0, 1] = out[1, :, 0, 0] = tangent * turn
    out[1, :, 1] = tangent * turn[:, None] * turn[None] + share * scale * force / now * across
