"""The centrifugal load's gain on a back end. It is linear: ω² M u, across the axis."""

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.following.loads import Spin
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.scatter import BlockScatter
from gpuplast.backend import BlockMatrix
from gpuplast.linalg.small import by_entry
from gpuplast.terms.following.sums import WeightedSums, pairs_of


class SpinningCells:
    """The cells of one kind on one rank, with the methods of `PointLoads`."""

    def __init__(self, layout: Layout, kind: Spin, rows: HostArray) -> None:
        self._backend, d = layout.backend.alone(), layout.dimension
        xp, to_device, point_count = self._backend.xp, self._backend.to_device, len(kind.shapes)
        self.magnitudes = xp.zeros((1, len(rows) * point_count))
        pattern, places = pairs_of(layout.row_count, rows, layout.pattern.tile)
        count = len(pattern.columns)
        self._to_pairs = WeightedSums(self._backend, places, count, point_count)
        weights = np.einsum("pa,pb->abp", kind.shapes, kind.shapes)
        self._weights = to_device(weights.reshape(-1, point_count))
        self._across = {str(k): value for k, value in enumerate(kind.across.ravel().tolist())}
        self._masses = xp.zeros((count, 1))
        self._softening = BlockMatrix(pattern.moved(to_device), xp.zeros((count, d, d)))
        self._into_body = BlockScatter(layout, pattern)
        self.grounded_rows = np.unique(rows)

    def refresh(self) -> None:
        self._backend.fill(self._masses, 0.0)
        self._to_pairs.add(self._weights, self.magnitudes, self._masses)
        blocks = by_entry(self._softening.values)
        self._backend.fused(_softening, self._masses.reshape(-1), self._across, blocks)

    def add_force(self, nodal: Array, force: Array) -> None:
        self._backend.multiply(self._softening, nodal, force, 1.0, force)

    def add_stiffness(self, nodal: Array, share: Array, free: Array, matrix: BlockMatrix) -> None:
        self._into_body.add(self._softening.values, free, matrix, share)

    def update_skew_part(self, nodal: Array, share: Array, memory: Array) -> None:
        """Its stiffness is symmetric."""

    def add_skew_product(self, nodal: Array, force: Array) -> None:
        """Its stiffness is symmetric."""


def _softening(xp: Namespace, masses: Array, across: dict[str, Array], blocks: Array) -> None:
    for place, share in zip(np.ndindex(blocks.shape[:2]), across.values(), strict=True):
        blocks[place] = -share * masses
