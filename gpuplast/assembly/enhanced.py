"""Linear quadrilaterals and bricks that do not lock in bending: each has gradients of its own.

"reduced" takes the mean strain at one point, after Flanagan and Belytschko (1981). "incompatible"
adds the modes 1 − ξ² of Wilson and Taylor (1976), as the displacements of inner nodes.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.formulation import Formulation
from gpuplast.mesh import CellBlock
from gpuplast.mesh.geometry import determinants, gradients, jacobians

_HOURGLASS = 5e-4  # times E V Σ |∇N|², as measured on one brick in CalculiX 2.20


def cell_shapes(
    points: HostArray, block: CellBlock, formulation: Formulation
) -> tuple[HostArray, HostArray]:
    """Shape gradients (cells, points, nodes, d), and shape values (cells or 1, points, nodes)."""
    rule = block.type.rule() if formulation.name == "reduced" else formulation.rule
    slopes = gradients(points, block.type, block.nodes, rule.points)
    values = block.type.values(rule.points)[None]
    if not formulation.is_enhanced:
        return slopes, values
    areas = determinants(points, block.type, block.nodes, rule.points) * rule.weights
    volumes = areas * formulation.kinematics.extent(points, block, rule)
    if formulation.name == "reduced":
        mean = np.einsum("cq,cqai->cai", volumes / volumes.sum(axis=1, keepdims=True), slopes)
        return mean[:, None], (areas @ values[0] / areas.sum(axis=1, keepdims=True))[:, None]
    # The centre's Jacobian, and weights that cancel the volumes, leave a mode no mean strain.
    central = jacobians(points, block.type.slopes(block.type.centre), block.nodes)[..., 0]
    inverse = np.linalg.inv(np.moveaxis(central, 2, 0))
    shares = rule.weights / rule.weights.sum() * volumes.sum(axis=1, keepdims=True) / volumes
    modes = -2 * (shares[..., None] * rule.points)[..., None] * inverse[:, None]
    # A mode is its inner node's displacement less the mean of the corners'.
    slopes -= modes.sum(axis=2, keepdims=True) / block.type.node_count
    padding = (0, 0), (0, 0), (0, block.type.dimension)
    return np.concatenate([slopes, modes], axis=2), np.pad(values, padding)


def shape_tables(
    points: HostArray, block: CellBlock, volumes: HostArray, formulation: Formulation
) -> HostArray:
    """`CellSet.shapes`. An enhanced cell's are scaled so that each Jacobian gives its volume."""
    rule, kinematics = formulation.rule, formulation.kinematics
    if not formulation.is_enhanced:
        return np.dstack([block.type.slopes(rule.points), block.type.values(rule.points)])
    slopes, values = cell_shapes(points, block, formulation)
    values = np.broadcast_to(values, slopes.shape[:3])
    measures = volumes / (rule.weights * kinematics.depth)
    if kinematics.axisymmetric:
        measures /= np.einsum("cqa,ca->cq", values[..., :4], points[block.nodes, 0])
    slopes *= (measures ** (1 / block.type.dimension))[..., None, None]
    return np.concatenate([slopes, values[..., None]], axis=3)


def hourglass_gauges(
    points: HostArray, block: CellBlock, stiffness: HostArray, formulation: Formulation
) -> Any:
    """A weak spring on each motion that the mean strain misses. `stiffness` is E V, by cell.

    Returns G (cells × modes, nodes), such that Gᵀ G is their stiffness along each axis.
    """
    from scipy.sparse import csr_array

    corners, d = block.type.nodes, block.type.dimension
    pairs = [corners[:, i] * corners[:, j] for i, j in zip(*np.triu_indices(d, 1), strict=True)]
    patterns = np.array(pairs + [corners.prod(axis=1)] * (d == 3))
    slopes = cell_shapes(points, block, formulation)[0][:, 0]
    arms = points[block.nodes] - points[block.nodes[:, :1]]
    rows = patterns - patterns @ arms @ slopes.swapaxes(1, 2)  # blind to every linear field
    rows *= np.sqrt(_HOURGLASS * stiffness * (slopes**2).sum(axis=(1, 2)))[:, None, None]
    columns = np.repeat(block.nodes, len(patterns), axis=0)
    starts = np.arange(len(columns) + 1) * len(corners)
    return csr_array((rows.ravel(), columns.ravel(), starts), shape=(len(columns), len(points)))
