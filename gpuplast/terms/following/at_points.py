"""A load that is a law at the points of elements, on a back end: a pressure or a moment.

Its stiffness is the law's derivative, which the tracer finds.
"""

from functools import cache
from typing import Any

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.following.loads import Law, LoadAtPoints, undeformed_gauges
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.scatter import BlockScatter
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.backend.tracing import Function
from gpuplast.backend.tracing.derivatives import jacobian, variables
from gpuplast.linalg.small import by_entry
from gpuplast.terms.following.sums import WeightedSums, pairs_of


class PointLoads:
    """The elements of one kind on one rank. Their force is the gain, with the other sign."""

    def __init__(self, layout: Layout, kind: LoadAtPoints, rows: HostArray, values: int) -> None:
        """`rows` are in the layout's numbering. Each point has that many `values`."""
        self._backend, self._kind, d = layout.backend.alone(), kind, layout.dimension
        backend, xp, to_device = self._backend, layout.backend.xp, layout.backend.to_device
        (count, node_count), (gauge_count, point_count, _) = rows.shape, kind.gauges.shape
        self._shape = count, point_count
        self.magnitudes = xp.zeros((values, count * point_count))
        self.swelling: Array = xp.ones(count * point_count) if kind.thins else None
        """The present volume over the undeformed one, in the cell of each point."""
        start = undeformed_gauges(kind, layout.points[rows])
        self._start = to_device(start.reshape(gauge_count, d, -1))
        self._gauges, self._forces = xp.zeros_like(self._start), xp.zeros(self._start.shape[1:])
        self._at_nodes = xp.zeros((count, node_count, d))
        picking = Pattern.stored(np.arange(rows.size + 1), rows.ravel(), layout.row_count)
        units = to_device(np.tile(np.eye(d), (rows.size, 1, 1)))
        self._picking = BlockMatrix(picking.moved(to_device), units)
        self._to_nodes = WeightedSums(backend, rows, layout.row_count, point_count)
        self._shapes = to_device(kind.shapes.T)

        # K_ab = Σ shape_a gauge_b D, over the points and the gauges, for the law's derivative D.
        pattern, places = pairs_of(layout.row_count, rows, tile=1)
        is_used = np.zeros(len(pattern.columns), dtype=bool)
        is_used[places] = True
        numbers = np.append(0, np.cumsum(is_used))
        pairs = Pattern.stored(
            numbers[pattern.row_starts], pattern.columns[is_used], len(layout.points)
        )
        blocks = len(pairs.columns), d, d
        self._to_pairs = WeightedSums(
            backend, numbers[places], blocks[0], gauge_count * point_count
        )
        weights = np.einsum("pa,gpb->abpg", kind.shapes, kind.gauges)
        self._weights = [
            to_device(each.reshape(node_count**2, -1)) for each in (weights, weights.swapaxes(0, 1))
        ]
        self._slopes = xp.zeros((d, d, count * point_count, gauge_count))
        self._blocks = xp.zeros((2, *blocks))  # K_ab and K_ba, at the place of (a, b)
        self._skew = BlockMatrix(pairs.moved(to_device), xp.zeros(blocks))
        self._into_body = BlockScatter(layout, pairs)
        self._is_left_out = xp.zeros(blocks[0])
        self.grounded_rows = np.unique(rows)

    def refresh(self) -> None:
        """Called when the `magnitudes` have changed."""

    def leave_out(self, rows: HostArray) -> None:
        """Take the whole stiffness of the rows in that mask as its skew part."""
        by_block = rows[self._skew.pattern.block_rows()]
        self._is_left_out[...] = self._backend.to_device(1.0 * by_block)

    def add_force(self, nodal: Array, force: Array) -> None:
        given = *self._at_points(nodal), self._forces
        self._backend.fused(_resistance(self._kind.law), *given)
        self._to_nodes.add(self._shapes, self._forces, force.reshape(-1, len(self._forces)))

    def add_stiffness(self, nodal: Array, share: Array, free: Array, matrix: BlockMatrix) -> None:
        """Add `share` times the symmetric part of the load stiffness."""
        self._backend.fused(_symmetric_part, share, *self._stiffness_and_mirror(nodal))
        self._into_body.add(self._blocks[0], free, matrix)

    def update_skew_part(self, nodal: Array, share: Array, memory: Array) -> None:
        given = share, memory, *self._stiffness_and_mirror(nodal), by_entry(self._skew.values)
        self._backend.fused(_skew_part, *given, self._is_left_out)

    def add_skew_product(self, nodal: Array, force: Array) -> None:
        self._backend.multiply(self._skew, nodal, force, 1.0, force)

    def pulls(self, nodal: Array) -> tuple[HostArray, HostArray, HostArray]:
        """The force at rest, the present force and the motion, where a pressure pulls.

        Each is (d, points), on the host.
        """
        start, change, magnitudes = map(self._backend.to_host, self._at_points(nodal)[:3])
        is_pull = (magnitudes[0] < 0) & (not self._kind.is_on_rotation)
        moved = self._kind.shapes @ self._backend.to_host(self._at_nodes)
        return (
            self._kind.law(np, start, magnitudes)[:, is_pull],
            self._kind.law(np, start + change, magnitudes)[:, is_pull],
            moved.reshape(len(is_pull), -1)[is_pull].T,
        )

    def _at_points(self, nodal: Array) -> tuple[Array, ...]:
        self._backend.multiply(self._picking, nodal, self._at_nodes.reshape(-1))
        by_element = self._gauges.reshape(*self._gauges.shape[:2], *self._shape)
        given = by_entry(self._at_nodes), by_element.transpose(0, 1, 3, 2)
        self._backend.fused(_gauging(self._kind), *given)
        return self._start, self._gauges, self.magnitudes, self.swelling

    def _stiffness_and_mirror(self, nodal: Array) -> tuple[Array, Array]:
        backend, entries = self._backend, len(self._slopes) ** 2
        given = *self._at_points(nodal), self._slopes.transpose(0, 1, 3, 2)
        backend.fused(_derivative(self._kind.law), *given)
        backend.fill(self._blocks, 0.0)
        for weights, blocks in zip(self._weights, self._blocks, strict=True):
            self._to_pairs.add(
                weights, self._slopes.reshape(entries, -1), blocks.reshape(-1, entries)
            )
        return by_entry(self._blocks[0]), by_entry(self._blocks[1])


@cache
def _gauging(kind: LoadAtPoints) -> Function:
    def gauge(xp: Namespace, at_nodes: Array, out: Array) -> None:
        for which, point in np.ndindex(kind.gauges.shape[:2]):
            weights = enumerate(kind.gauges[which, point].tolist())
            out[which, :, point] = sum(weight * at_nodes[a] for a, weight in weights if weight)

    return gauge


def _swollen(magnitudes: Array, swelling: Array) -> Any:
    return magnitudes if swelling is None else magnitudes * swelling


@cache
def _resistance(law: Law) -> Function:
    def resist(
        xp: Namespace, start: Array, change: Array, magnitudes: Array, swelling: Array, out: Array
    ) -> None:
        present = law(xp, start + change, _swollen(magnitudes, swelling))
        out[...] = law(xp, start, magnitudes) - present

    return resist


@cache
def _derivative(law: Law) -> Function:
    def differentiate(
        xp: Namespace, start: Array, change: Array, magnitudes: Array, swelling: Array, out: Array
    ) -> None:
        count, d = start.shape[:2]
        gauges = variables((start + change).reshape(count * d, -1))
        force = law(xp, gauges.reshape(count, d, -1), _swollen(magnitudes, swelling))
        out[...] = -jacobian(force, gauges).reshape(d, count, d, -1).swapaxes(1, 2)

    return differentiate


def _symmetric_part(xp: Namespace, share: Array, blocks: Array, mirror: Array) -> None:
    blocks[...] = share / 2 * (blocks + mirror.swapaxes(0, 1))


def _skew_part(
    xp: Namespace, share: Array, memory: Array, blocks: Array, mirror: Array, skew: Array,
    is_left_out: Array,
) -> None:  # fmt: skip
    in_matrix = (1 - is_left_out) / 2 * (blocks + mirror.swapaxes(0, 1))
    skew[...] = share * (blocks - in_matrix) + memory * skew
