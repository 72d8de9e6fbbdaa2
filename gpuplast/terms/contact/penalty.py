"""The stiffnesses that contact chooses for itself, from the cells at its surfaces."""

from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.region import Region, young_moduli
from gpuplast.assembly.scatter import BlockScatter
from gpuplast.backend import BlockMatrix, Pattern
from gpuplast.linalg.small import by_entry
from gpuplast.terms.contact.checked import CheckedContact
from gpuplast.terms.contact.faces import Face
from gpuplast.terms.contact.laws import Behaviour
from gpuplast.terms.contact.pairing import Pairing

# Times E over the spacing of the nodes. More would slow multigrid, and less the multipliers.
_NORMAL, _SHEAR = 10.0, 3.0
_EVEN = 3.0  # within this factor of the usual stiffness, a node takes that
_ANCHOR = 1e-3  # of the normal stiffness
_LEFT = 1e-10  # the share of the anchors that stays in a tangent, so that it is never singular


class Penalty:
    """The stiffness per area of the augmented Lagrangian, at each node of the first surface."""

    def __init__(self, resolved: CheckedContact, regions: Sequence[Region]) -> None:
        self._resolved, mesh = resolved, resolved.on.mesh
        self._moduli = [np.zeros(len(face.facets)) for face in (resolved.on, resolved.to)]
        self._cell_count, self._regions = mesh.cell_count, list[Region]()
        self.enter(regions)

    def enter(self, regions: Sequence[Region]) -> None:
        """Take the moduli of the cells of `regions`. The other cells keep theirs."""
        for region in (each for each in regions if each not in self._regions):
            places = np.full(self._cell_count, -1)
            places[region.cells] = np.arange(len(region.cells))
            for moduli, face in zip(self._moduli, self._faces, strict=True):
                if (has := (found := places[face.facets[:, 0]]) >= 0).any():
                    moduli[has] = young_moduli(region)[found[has]]
        self._regions = list(regions)

    def stiffness(self, pairing: Pairing) -> HostArray:
        """The two bodies yield in series. One that is rigid does not count, unless both are."""
        surfaces, is_rigid = pairing.surfaces, self._resolved.is_rigid
        own, other = (
            face.at_nodes(1 / moduli)
            for moduli, face in zip(self._moduli, self._faces, strict=True)
        )
        weights = abs(pairing.partners)[:, surfaces.rows_to]
        totals = weights.sum(axis=1)
        other = np.where(totals > 0, weights @ other / np.maximum(totals, 1e-300), other.mean())
        if is_rigid[0] != is_rigid[1]:
            own = other = other if is_rigid[0] else own
        local = 2 * _NORMAL / (own + other) / surfaces.on.spacings
        # Where it is uniform, a uniform pressure is exact at every stage of the multipliers.
        return np.asarray(np.clip(np.median(local), local / _EVEN, local * _EVEN))

    def compliances(self, stiffness: HostArray, behaviour: Behaviour) -> HostArray:
        """The normal and shear compliances (nodes, 2) of the springs in series with the law.

        A law that is soft enough needs no spring.
        """
        normal = 1 / stiffness - 1 / behaviour.law.steepest
        shear = _NORMAL / _SHEAR / stiffness - 1 / behaviour.stick_stiffness
        return np.asarray(np.maximum(np.column_stack([normal, shear]), 0.0))

    @property
    def _faces(self) -> tuple[Face, Face]:
        return self._resolved.on, self._resolved.to


class Anchors:
    """Springs to the ground at the nodes of both surfaces, where a part is held only by contact.

    They make K_elast definite, which the solvers are built from. Each tangent takes them out again.
    """

    def __init__(self, layout: Layout, resolved: CheckedContact, penalty: Penalty) -> None:
        self._backend, surfaces, d = layout.backend, resolved.whole, layout.dimension
        at_first = _ANCHOR * penalty.stiffness(surfaces.in_mesh) * surfaces.in_mesh.whole_areas
        by_row = np.zeros(layout.row_count)
        by_row[layout.rows_of_user[resolved.to.nodes]] = at_first.mean()
        by_row[layout.rows_of_user[resolved.on.nodes]] = at_first
        rows = np.flatnonzero(by_row)
        pattern = Pattern.stored(np.append(0, np.cumsum(by_row != 0)), rows, layout.row_count)
        self._stiffness = self._backend.to_device(by_row[rows])
        self._blocks = self._backend.xp.zeros((len(rows), d, d))
        self._scatter = BlockScatter(layout, pattern)

    def add(self, share: float, free: Array, matrix: BlockMatrix) -> None:
        self._backend.fused(_springs, self._stiffness, share, 0.0, by_entry(self._blocks))
        self._scatter.add(self._blocks, free, matrix)

    def remove(self, memory: Array, free: Array, matrix: BlockMatrix) -> None:
        """Take them out of a matrix, of which the share `memory` is without them already."""
        self._backend.fused(_springs, self._stiffness, _LEFT - 1, memory, by_entry(self._blocks))
        self._scatter.add(self._blocks, free, matrix)


def _springs(xp: Namespace, stiffness: Array, share: Array, memory: Array, blocks: Array) -> None:
    for k in range(len(blocks)):
        blocks[k, k] = share * (1 - memory) * stiffness
