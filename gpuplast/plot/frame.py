"""The results of one step as pictures take them, and the quantities that they can show."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.materials import voigt
from gpuplast.mesh.seams import SplitMesh


class Quantity(NamedTuple):
    values: HostArray  # by node; of vectors and tensors, the norm is shown
    label: str = ""
    is_signed: bool = False  # whether zero should be the palest colour
    ceilings: HostArray | None = None  # by node: larger values are shown as these


class Frame(NamedTuple):
    """The `fields` at the nodes of `split`, which no solver holds."""

    split: SplitMesh
    fields: Mapping[str, HostArray]
    mises_limits: HostArray | None = None  # by material
    bars: Mapping[str, HostArray] | None = None
    contacts: Mapping[str, HostArray] = {}  # the nodes of the first surface of each, by its label

    def quantity(self, name: str, up: HostArray) -> Quantity:
        """A field, a component of the displacement or the stress, or the settlement."""
        fields, d = self.fields, self.split.mesh.dimension
        moved, stress = fields["displacement"], fields["stress"]
        if abs(moved).max() < 1e-14 * self.split.mesh.diagonal:  # round-off, in ground at rest
            fields = {**fields, "displacement": (moved := np.zeros_like(moved))}
        components = {f"u{axis}": moved[:, k] for k, axis in enumerate("xyz"[:d])}
        components |= {f"s{ij}": stress[:, k] for k, ij in enumerate(voigt.COMPONENTS[: 2 * d])}
        checks.choice(name, "name", [*fields, *components, "settlement"])
        if name == "settlement":
            return Quantity(-moved @ up, name, is_signed=True)
        if name in components:
            return Quantity(components[name], name, is_signed=True)
        ceilings = self._mises_ceilings() if name == "mises" else None
        is_signed = name.startswith("principal_stress")
        return Quantity(fields[name], name.replace("_", " "), is_signed, ceilings)

    def peak_mises(self) -> tuple[float, HostArray]:
        """The largest von Mises stress at a node, as a picture shows it, and its place."""
        mises, ceilings = self.fields["mises"], self._mises_ceilings()
        shown = mises if ceilings is None else np.minimum(mises, ceilings)
        node = shown.argmax()
        return float(shown[node]), self.split.mesh.points[node]

    def mises_ceilings_at(self, points: HostArray) -> HostArray:
        """The most that a picture may show at some points, by the node nearest to each."""
        from scipy.spatial import KDTree

        ceilings = self._mises_ceilings()
        if ceilings is None or ceilings.min() == ceilings.max():
            return np.full(len(points), np.inf if ceilings is None else ceilings[0])
        tree = KDTree(self.split.mesh.points, balanced_tree=False)
        # A node on a seam has a copy for each material, and the stronger one counts.
        distances, nodes = tree.query(points, k=2)
        return np.asarray((np.where(distances == distances[:, :1], ceilings[nodes], 0)).max(axis=1))

    def _mises_ceilings(self) -> HostArray | None:
        """Extrapolation to the nodes overshoots where stresses turn sharply, as at a notch."""
        if self.mises_limits is None:
            return None
        mesh, by_cell = self.split.mesh, self.mises_limits[self.split.materials]
        ceilings = np.full(mesh.node_count, by_cell.max())
        for first, block in mesh.numbered_blocks() if by_cell.min() < by_cell.max() else ():
            ceilings[block.nodes] = by_cell[first : first + len(block), None]
        return ceilings
