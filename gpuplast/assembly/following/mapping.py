"""The map u = g(q) of a stage whose reference points may turn by any angle.

It is the linear map of small strain, and then some layers of offsets. So q keeps its unknowns and
its supports, and T = dg/dq keeps its pattern.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.following.laws import Offsets, fit_offsets
from gpuplast.assembly.following.layers import layer_of
from gpuplast.assembly.following.rotations import conjugate_moment, moment_about_axes
from gpuplast.assembly.following.tangent import TurningTangent
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import Mapping


class TurningMapping(Mapping):
    """`forward` and `backward` stay those of the unturned body, as K_elast does."""

    def __init__(
        self, layout: Layout, constraint_matrix: Any, frames: Any, has_stiffness: HostArray,
        gaps: Any, offsets: Sequence[Offsets], arm: float,
    ) -> None:  # fmt: skip
        """A row of a rotation holds its angles times `arm`."""
        has_stiffness = has_stiffness.copy()
        first = layout.whole_row_count - len(layout.term_rows) - len(layout.references)
        turns = first + np.arange(1, len(layout.references), 2)
        # A moment has a stiffness. It stays out of the matrix where it would fill a whole face.
        is_own = abs(constraint_matrix).diagonal().reshape(-1, layout.dimension)[turns].any(axis=1)
        has_stiffness[turns[is_own]] = True
        self._is_fitted = np.zeros(layout.whole_row_count, dtype=bool)
        for each in (each for each in offsets if each.law is fit_offsets):
            self._is_fitted[each.homes + 1] = True
            has_stiffness[np.append(each.homes, each.homes + 1)] |= each.is_in_matrix
        super().__init__(layout, constraint_matrix, frames, has_stiffness, gaps)
        self.has_fits, self._arm = bool(self._is_fitted.any()), arm
        self._layers = [layer for each in offsets if (layer := layer_of(layout, each))]
        self._is_turning = np.zeros(layout.row_count, dtype=bool)  # the rows that offsets move
        for layer in self._layers:
            self._is_turning |= np.diff(layer.spread.pattern.host.row_starts) > 0
        rows = layout.references[1::2]
        self._turn_rows = self._backend.to_device(rows[rows >= 0].astype(np.int64))

    # Displacements

    def displace(self, unknowns: Array, out: Array, fitted: Array = None) -> Array:
        super().displace(unknowns, out)
        for layer in self._layers:
            layer.displace(out, fitted)
        return out

    def linearise(self) -> None:
        for layer in self._layers:
            layer.linearise()

    def change(self, direction: Array, out: Array) -> Array:
        super().change(direction, out)
        for layer in self._layers:
            layer.change(out)
        return out

    def commit(self, fitted: Array) -> None:
        if self.has_fits:
            self._backend.fill(fitted, 0.0)
        for layer in self._layers:
            layer.commit(fitted)

    def without_offsets(self, nodal: Array, fitted: Array, earlier: Mapping) -> Array:
        """A fit that the `earlier` map lacked starts from the rotation of its reference."""
        assert isinstance(earlier, TurningMapping)
        is_new = (self._is_fitted & ~earlier._is_fitted)[self._layout.user_nodes]
        new = self._backend.to_device(np.repeat(1.0 * is_new, self._layout.dimension))
        fitted[...] = fitted + new * (nodal / self._arm - fitted)
        nodal = nodal.copy()
        for layer in reversed(self._layers):
            layer.undo(nodal, fitted)
        return nodal

    # Forces

    def pass_on(
        self, force: Array, out: Array, loads: Array = None, is_trial: bool = False
    ) -> Array:
        for layer in reversed(self._layers):
            layer.pass_on(force, loads, is_trial)
        return super().pass_on(force, out)

    def pass_on_remainder(self, force: Array, out: Array) -> Array:
        for layer in reversed(self._layers):
            layer.pass_on(force)
            if not layer.is_in_matrix:
                layer.add_geometric_force(force)
        return super().pass_on(force, out)

    def with_true_moments(self, forces: Array, held: Array, nodal: Array) -> Array:
        """Those forces, with the rotations' rows as moments about x, y and z.

        `held` has the supports' forces along those axes. On a rotation vector, they are no moments.
        """
        backend, layout = self._backend, self._layout
        if layout.dimension == 2:
            return forces
        known = backend.xp.zeros(layout.size)
        for layer in self._layers:
            layer.add_moments(known)
        known = layout.halo.collect(known) if layout.halo else known
        if len(rows := self._turn_rows):
            given = [backend.take_rows(each.reshape(-1, 3), rows) for each in (nodal, known, held)]
            backend.fused(_true_moments, self._arm, *(each.T for each in given))
            backend.put_rows(given[2], rows, forces.reshape(-1, 3))
        return forces

    # Stiffness

    def turning_tangent(self, free: HostArray, precision: Any) -> TurningTangent | None:
        if not self._layers:
            return None
        from scipy.sparse import diags_array

        on_unknowns = self._constraint_matrix @ diags_array(1.0 * free.ravel())
        return TurningTangent(self._layout, self._layers, on_unknowns, self.in_matrix, precision)

    def translating(self, free: HostArray) -> HostArray:
        return np.asarray(super().translating(free) & ~self._is_turning[:, None])

    def reaching(self, free: HostArray, marked: HostArray) -> HostArray:
        """A rotation reaches all that it may come to move."""
        reached, rows = super().reaching(free, marked), self._layout.references
        reached[rows[rows >= 0]] = True
        return np.asarray(reached | self._is_turning[:, None])


def _true_moments(xp: Namespace, arm: Array, nodal: Array, known: Array, held: Array) -> None:
    """Any `known` moment gives the same result, but for a whole turn. There it is all we have."""
    turn = nodal / arm
    held[...] = known + moment_about_axes(xp, turn, held - conjugate_moment(xp, turn, known))
