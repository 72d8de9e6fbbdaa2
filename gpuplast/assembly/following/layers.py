"""One step of the constraint map at finite strain, on a back end: u += P φ(G u).

The tracer finds the derivatives of φ. The first changes the values of T, and the second gives the
geometric stiffness of the constraints.
"""

from functools import cache

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace, entries_of
from gpuplast.assembly.following import laws
from gpuplast.assembly.following.laws import Constants, OffsetLaw, Offsets
from gpuplast.assembly.following.products import by_point, gauges_of
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.mapping import block_matrix, transposed
from gpuplast.backend.tracing import Function
from gpuplast.backend.tracing.derivatives import jacobian, variables
from gpuplast.linalg.small import by_entry

_FIT_ITERATIONS = 6  # enough for a face that has turned by a radian since the last step


class Layer:
    """The `points` that one rank has of some offsets. It changes vectors of u in place."""

    def __init__(self, layout: Layout, offsets: Offsets, points: HostArray) -> None:
        backend = self._backend = layout.backend.alone()
        xp, d, count = backend.xp, layout.dimension, len(points)
        self._law, self.is_in_matrix = offsets.law, offsets.is_in_matrix
        width, height = (
            size // d // len(offsets.homes)
            for size in (offsets.gauges.shape[0], offsets.spread.shape[1])
        )
        self.gauge = gauges_of(layout, offsets.gauges, points, width)
        spread = offsets.spread.tocsr()[entries_of(layout.user_nodes, d)]
        self.spread = block_matrix(layout, spread[:, entries_of(points, height * d)])
        self.slopes, self._slopes = by_point(backend, count, height, width, d)
        self.curvatures, self._curvatures = by_point(backend, count, width, width, d)
        self._gauge_back, self._spread_back, self._slopes_back = (
            transposed(backend, each) for each in (self.gauge, self.spread, self.slopes)
        )
        self._constants = {
            name: backend.to_device(values[..., points])
            for name, values in offsets.constants.items()
        }
        self._trial_constants = self._constants
        # Each has room for the work in hand, and for what is kept of the trial.
        self._gauges, self._trial_gauges, self._moved, self._pulls = (
            xp.zeros((count, width, d)) for _ in range(4)
        )
        self._offsets, self._trial_forces = (xp.zeros((count, height, d)) for _ in range(2))

    # Displacements

    def displace(self, nodal: Array, fitted: Array) -> None:
        self._add_offsets(self._law, nodal, 1.0)

    def undo(self, nodal: Array, fitted: Array) -> None:
        """The inverse of `displace`."""
        self._add_offsets(laws.frame_offset_in, nodal, -1.0)

    def linearise(self) -> None:
        """Make the last `displace` the trial."""
        self._backend.copy(self._gauges, self._trial_gauges)
        given = by_entry(self._gauges), self._constants, self._slopes
        self._backend.fused(_slopes_of(self._law), *given)

    def change(self, direction: Array) -> None:
        """Apply the derivative of `displace`, at the trial."""
        multiply, offsets = self._backend.multiply, self._offsets.reshape(-1)
        multiply(self.slopes, multiply(self.gauge, direction, self._moved.reshape(-1)), offsets)
        multiply(self.spread, offsets, direction, 1.0, direction)

    def commit(self, fitted: Array) -> None:
        """Add the rotations of the last `displace` to `fitted`, if it has fitted any."""

    # Forces

    def pass_on(self, force: Array, loads: Array = None, is_trial: bool = False) -> None:
        """Apply the transpose of `change` to force − loads, and add the `loads` again."""
        multiply = self._backend.multiply
        at_points = (self._trial_forces if is_trial else self._offsets).reshape(-1)
        multiply(self._spread_back, force, at_points)
        if loads is not None:
            multiply(self._spread_back, loads, at_points, -1.0, at_points)
        pulls = multiply(self._slopes_back, at_points, self._pulls.reshape(-1))
        multiply(self._gauge_back, pulls, force, 1.0, force)

    def find_curvatures(self, share: Array) -> None:
        """Fill `curvatures` with `share` times the second derivative of the trial forces' work."""
        given = by_entry(self._trial_gauges), self._trial_constants, by_entry(self._trial_forces)
        self._backend.fused(_curvatures_of(self._law), *given, share, self._curvatures)

    def add_geometric_force(self, force: Array) -> None:
        """Add what the geometric stiffness gives for the last `change`."""
        pulls = self._pulls.reshape(-1)
        self._backend.multiply(self.curvatures, self._moved.reshape(-1), pulls)
        self._backend.multiply(self._gauge_back, pulls, force, 1.0, force)

    def add_moments(self, out: Array) -> None:
        """Add the moments of the trial's forces to the rows of the rotations."""
        given = by_entry(self._trial_gauges), self._constants, by_entry(self._trial_forces)
        self._backend.fused(_frame_moments, *given, by_entry(self._pulls))
        self._backend.multiply(self._gauge_back, self._pulls.reshape(-1), out, 1.0, out)

    def _add_offsets(self, law: OffsetLaw, nodal: Array, sign: float) -> None:
        self._backend.multiply(self.gauge, nodal, self._gauges.reshape(-1))
        self._prepare()
        given = by_entry(self._gauges), self._constants, by_entry(self._offsets)
        self._backend.fused(_offsets_of(law), *given)
        self._backend.multiply(self.spread, self._offsets.reshape(-1), nodal, sign, nodal)

    def _prepare(self) -> None:
        """Find what the law needs beside its gauges."""


class FitLayer(Layer):
    """Fits, whose rotations are found by iteration. They start from those that are `fitted`.

    That vector has the accepted ones in the rows of the rotations. So angles pass π with no jump.
    """

    def __init__(self, layout: Layout, offsets: Offsets, points: HostArray) -> None:
        from scipy.sparse import eye_array

        super().__init__(layout, offsets, points)
        d, xp = layout.dimension, self._backend.xp
        rows = layout.rows_of_user[offsets.homes[points] + 1]
        self._pick = block_matrix(layout, eye_array(layout.size, format="csr")[entries_of(rows, d)])
        self._put = transposed(self._backend, self._pick)
        self._turns, self._trial_turns = (xp.zeros((len(points), d)) for _ in range(2))
        self._constants["turn"] = self._turns.T
        self._trial_constants = self._constants | {"turn": self._trial_turns.T}

    def displace(self, nodal: Array, fitted: Array) -> None:
        self._backend.multiply(self._pick, fitted, self._turns.reshape(-1))
        self._add_offsets(self._law, nodal, 1.0)

    def undo(self, nodal: Array, fitted: Array) -> None:
        """Its offsets do not move its faces, so they can be found from u."""
        self._backend.multiply(self._pick, fitted, self._turns.reshape(-1))
        self._add_offsets(self._law, nodal, -1.0)

    def linearise(self) -> None:
        self._backend.copy(self._turns, self._trial_turns)
        super().linearise()

    def commit(self, fitted: Array) -> None:
        self._backend.multiply(self._put, self._turns.reshape(-1), fitted, 1.0, fitted)

    def add_moments(self, out: Array) -> None:
        """No support holds the rotation of a fit."""

    def _prepare(self) -> None:
        for kernel in [laws.improve_fit] * _FIT_ITERATIONS + [laws.judge_fit]:
            self._backend.fused(kernel, by_entry(self._gauges), self._constants)


def layer_of(layout: Layout, offsets: Offsets) -> Layer | None:
    """This rank's layer, unless it has none of the points."""
    points = np.flatnonzero(layout.rows_of_user[offsets.homes] >= 0)
    kind = FitLayer if offsets.law is laws.fit_offsets else Layer
    return kind(layout, offsets, points) if len(points) else None


@cache
def _offsets_of(law: OffsetLaw) -> Function:
    def offsets(xp: Namespace, gauges: Array, constants: Constants, out: Array) -> None:
        out[...] = law(xp, gauges, constants)

    return offsets


@cache
def _slopes_of(law: OffsetLaw) -> Function:
    def slopes(xp: Namespace, gauges: Array, constants: Constants, out: Array) -> None:
        free = variables(gauges.reshape(-1, gauges.shape[-1]))
        out[...] = jacobian(law(xp, free.reshape(gauges.shape), constants), free).reshape(out.shape)

    return slopes


@cache
def _curvatures_of(law: OffsetLaw) -> Function:
    def curvatures(
        xp: Namespace, gauges: Array, constants: Constants, forces: Array, share: Array, out: Array
    ) -> None:
        free = variables(gauges.reshape(-1, gauges.shape[-1]))
        work = (share * forces * law(xp, free.reshape(gauges.shape), constants)).sum(axis=(0, 1))
        out[...] = jacobian(jacobian(work, free), free).reshape(out.shape)

    return curvatures


def _frame_moments(
    xp: Namespace, gauges: Array, constants: Constants, forces: Array, out: Array
) -> None:
    out[0], out[1] = laws.frame_moment(xp, gauges, constants, forces[0]), 0.0
