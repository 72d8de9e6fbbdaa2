"""A mesh cut open between its materials, so that a field can jump there."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import InputError
from gpuplast.mesh.mesh import CellBlock, Mesh

_SIZED_BY = {
    **dict.fromkeys(["stress", *(f"principal_stress_{k}" for k in (1, 2, 3))], "mises"),
    **dict.fromkeys(["plastic_strain", "back_stress"], "equivalent_plastic_strain"),
}
"""The scalar that decides which material a field is taken from. Any other scalar decides itself."""


@dataclass(frozen=True, eq=False)
class SplitMesh:
    """A mesh in which each material has separate nodes.

    A shared node stays with the first of its materials. The others get copies, which come after all
    the original nodes.
    """

    mesh: Mesh
    originals: HostArray  # the node that each copy stands for
    materials: HostArray  # by cell

    @property
    def whole_count(self) -> int:
        return self.mesh.node_count - len(self.originals)

    @property
    def sources(self) -> HostArray:
        """For each node of the split mesh, the node of the whole mesh that it stands for."""
        return np.append(np.arange(self.whole_count), self.originals)

    @cached_property
    def whole(self) -> Mesh:
        if not len(self.originals):
            return self.mesh
        mesh, count, sources = self.mesh, self.whole_count, self.sources
        blocks = tuple(
            CellBlock(b.type, sources[b.nodes].astype(b.nodes.dtype)) for b in mesh.blocks
        )
        labels = None if mesh.node_labels is None else mesh.node_labels[:count]
        return replace(mesh, points=mesh.points[:count], blocks=blocks, node_labels=labels)

    def fields_at_nodes(
        self, fields: Mapping[str, HostArray], material: int | None
    ) -> dict[str, HostArray]:
        """The fields with a row for each node of the whole mesh.

        Where materials meet, a node has the stresses of the most stressed one, and the plastic
        strains of the one that has yielded most. With a `material`, the fields have that
        material's values, and NaN outside it.
        """
        found = {name: values[: self.whole_count] for name, values in fields.items()}
        if material is None:
            return self._largest_fields(fields) if len(self.originals) else found
        known = np.unique(self.materials).tolist()
        if isinstance(material, bool) or material not in known:
            raise InputError(
                f"give the place of a material that has cells, from {known[0]} to {known[-1]}.",
                "material",
            )
        nodes = self.mesh.nodes_of(np.flatnonzero(self.materials == material))
        places = self.sources[nodes]
        for name, values in fields.items():
            found[name] = np.full_like(found[name], np.nan)
            found[name][places] = values[places if name == "reaction" else nodes]
        return found

    def largest(self, values: HostArray, sizes: HostArray) -> HostArray:
        """A row of `values` for each node of the whole mesh: that of its copy of largest size."""
        count, originals = self.whole_count, self.originals
        if not len(originals):
            return values
        greatest = sizes[:count].copy()
        np.maximum.at(greatest, originals, sizes[count:])
        wins = (sizes[count:] == greatest[originals]) & (sizes[count:] > sizes[originals])
        found = values[:count].copy()
        found[originals[wins]] = values[count:][wins]
        return found

    def _largest_fields(self, fields: Mapping[str, HostArray]) -> dict[str, HostArray]:
        found = {}
        for name, values in fields.items():
            sizes = fields.get(_SIZED_BY.get(name, name), values)
            # The other vectors are the same in all materials, or stand at the first alone.
            is_by_material = sizes.ndim == 1
            found[name] = (
                self.largest(values, np.abs(sizes))
                if is_by_material
                else values[: self.whole_count]
            )
        return found


def split_by_material(mesh: Mesh, materials: HostArray, present: HostArray) -> SplitMesh:
    """Split the mesh between materials. Cells that are not `present` keep their nodes."""
    if materials.min() == materials.max():
        return SplitMesh(mesh, np.empty(0, dtype=np.int64), materials)
    count = int(materials.max()) + 1
    ranks = np.where(present, materials, count)
    by_block = [ranks[first : first + len(b), None] for first, b in mesh.numbered_blocks()]
    owners = np.full(mesh.node_count, count, dtype=materials.dtype)
    for block, block_ranks in zip(mesh.blocks, by_block, strict=True):
        np.minimum.at(owners, block.nodes.ravel(), np.repeat(block_ranks, block.type.node_count))
    is_copy = [
        (owners[block.nodes] != block_ranks) & (block_ranks < count)
        for block, block_ranks in zip(mesh.blocks, by_block, strict=True)
    ]
    keys = [
        (block.nodes * np.int64(count) + block_ranks)[copied]
        for block, block_ranks, copied in zip(mesh.blocks, by_block, is_copy, strict=True)
    ]
    copies, blocks = np.unique(np.concatenate(keys)), []
    for block, copied, block_keys in zip(mesh.blocks, is_copy, keys, strict=True):
        blocks.append(CellBlock(block.type, block.nodes.copy()))
        blocks[-1].nodes[copied] = mesh.node_count + copies.searchsorted(block_keys)
    sources = np.append(np.arange(mesh.node_count), copies // count)
    labels = None if mesh.node_labels is None else mesh.node_labels[sources]
    split = replace(
        mesh, points=mesh.points[sources], blocks=tuple(blocks), node_labels=labels, _copies=None
    )
    return SplitMesh(split, copies // count, materials)
