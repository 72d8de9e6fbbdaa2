"""Finding the cell that holds a point."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements import CellType
from gpuplast.errors import InputError
from gpuplast.formula import position
from gpuplast.mesh.mesh import Mesh

# In reference coordinates. A point of a curved surface lies a little off its quadratic image.
_OUTSIDE_ALLOWED = 2e-3


def locate(mesh: Mesh, point: HostArray) -> tuple[HostArray, HostArray]:
    """The nodes of the cell that holds `point`, and their shape functions there."""
    least_outside, found = _OUTSIDE_ALLOWED, None
    for block in mesh.blocks:
        nodes = block.nodes
        for axis, coordinate in zip(mesh.points.T, point, strict=True):
            values = axis[nodes]
            low, high = values.min(axis=1), values.max(axis=1)
            margin = 0.3 * (high - low)  # a curved cell bulges beyond its nodes
            nodes = nodes[(low - margin <= coordinate) & (coordinate <= high + margin)]
        if len(nodes):
            reference, outside = invert_map(block.type, mesh.points[nodes] - point)
            best = outside.argmin()
            if outside[best] <= least_outside:
                least_outside = outside[best]
                found = nodes[best], block.type.values(reference[[best]])[0]
    if found is None:
        nearest = mesh.points[np.linalg.norm(mesh.points - point, axis=1).argmin()]
        raise InputError(
            f"{position(point)} is outside the body. Move it; "
            f"the nearest node is at {position(nearest)}."
        )
    return found


def invert_map(cell_type: CellType, coordinates: HostArray) -> tuple[HostArray, HostArray]:
    """Where the origin lies in each cell (cells, nodes, d), and how far outside it that is."""
    reference = np.repeat(cell_type.centre, len(coordinates), axis=0)
    for _ in range(20):
        miss = np.einsum("ca,cai->ci", cell_type.values(reference), coordinates)
        jacobian = np.einsum("caj,cai->cij", cell_type.slopes(reference), coordinates)
        change = np.einsum("cji,ci->cj", np.linalg.pinv(jacobian), miss)
        reference = np.clip(reference - change, -2, 2)
        if np.abs(change).max() < 1e-13:
            break
    outside = -cell_type.linear.values(reference).min(axis=1)
    missed = np.abs(miss).max(axis=1) > 1e-8 * np.abs(coordinates).max(axis=(1, 2))
    return reference, np.where(missed, np.inf, outside)
