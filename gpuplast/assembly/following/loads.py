"""Loads that follow the body, as values at the points of facets, cells or reference points.

The load patterns keep each load's forces on the undeformed body. What is here gives the gain: the
forces on the deformed body, less those.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.following.rotations import conjugate_moment, cross
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.loads import values_at_points
from gpuplast.elements import CellType
from gpuplast.formula import Field
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.facets import facet_blocks
from gpuplast.mesh.geometry import point_volumes

Law = Callable[[Namespace, Array, Array], Array]
"""Gives the force (d, points) from the gauges (gauges, d, points) and the magnitudes there."""


@dataclass(frozen=True, eq=False)
class LoadAtPoints:
    """A kind of element whose load at each point is a `law` of some gauges of its nodes' places."""

    law: Law
    shapes: HostArray  # (points, nodes), which share out the forces
    gauges: HostArray  # (gauges, points, nodes)
    is_on_rotation: bool = False  # then it gauges a row of u, and no place
    thins: bool = False  # then its magnitudes grow with the volume of its cell


@dataclass(frozen=True, eq=False)
class Spin:
    """A kind of cell that spins. Its load grows with its displacement `across` the axis."""

    shapes: HostArray  # (points, nodes)
    across: HostArray  # the projector (d, d)


class LoadedElements(NamedTuple):
    """Elements of one `kind`, in the user's numbering. Equal kinds are the same object."""

    kind: LoadAtPoints | Spin
    rows: HostArray  # (elements, nodes)
    cells: HostArray  # −1 for an element that lies on no cell
    magnitudes: HostArray  # (values, elements, points), at factor 1


def pressed_facets(
    mesh: Mesh, kinematics: Kinematics, facets: HostArray, pressure: Field,
    scales: HostArray | None = None,
) -> Iterator[LoadedElements]:  # fmt: skip
    """The elements of a pressure. `scales` has a factor for each of `facets`."""
    for chosen, block in facet_blocks(mesh, facets):
        rule, cells = kinematics.load_rule(block.type), facets[chosen, 0]
        values = values_at_points(mesh, kinematics, block, [pressure])[..., 0]
        values = values * rule.weights * (kinematics.depth if mesh.dimension == 2 else 1)
        values *= 1 if scales is None else scales[chosen, None]
        if kinematics.kind == "plane-stress":
            first, whole = next(
                each for each in mesh.numbered_blocks() if cells[0] < each[0] + len(each[1])
            )
            kind = _thinning_edge(whole.type, int(facets[chosen[0], 1]), len(rule))
            nodes = whole.nodes[cells - first]
            values *= _spanned_area(gauged(kind, mesh.points[nodes]))
        else:
            kind, nodes = _facet(block.type, len(rule), kinematics.axisymmetric), block.nodes
        yield LoadedElements(kind, nodes, cells, values[None])


def spinning_cells(
    mesh: Mesh, kinematics: Kinematics, cells: HostArray, density: Field, axis: HostArray,
    scales: HostArray | None = None,
) -> Iterator[LoadedElements]:  # fmt: skip
    """The elements of a centrifugal load, at a speed of 1. `scales` are by cell."""
    d = mesh.dimension
    across = (np.eye(3) - np.outer(axis, axis))[:d, :d]
    for numbers, block in mesh.split(cells):
        rule = kinematics.load_rule(block.type)
        values = values_at_points(mesh, kinematics, block, [density])[..., 0]
        values = values * _volumes(mesh, kinematics, block)
        values *= 1 if scales is None else scales[numbers, None]
        kind = _spin(block.type, len(rule), tuple(across.ravel().tolist()))
        yield LoadedElements(kind, block.nodes, numbers, values[None])


def moment_about_fixed_axes(row: int, arm: float, force: HostArray) -> LoadedElements:
    """The element of a moment in 3D. `force` is its value on the `row` of the unturned point."""
    return LoadedElements(_moment(arm), np.array([[row]]), np.array([-1]), force[:, None, None])


def gauged(kind: LoadAtPoints, at_nodes: HostArray) -> HostArray:
    """The gauges (gauges, d, elements, points) of vectors (elements, nodes, d)."""
    return np.asarray(np.moveaxis(np.tensordot(at_nodes, kind.gauges, (1, 2)), (2, 1), (0, 1)))


def undeformed_gauges(kind: LoadAtPoints, places: HostArray) -> HostArray:
    """The gauges of elements whose nodes are at `places`, before any displacement."""
    if kind.is_on_rotation:
        return gauged(kind, 0 * places)
    # Relative coordinates keep their digits in a mesh far from the origin.
    firsts = places[:, :1]
    sums = kind.gauges.sum(axis=2).round()[:, None, None]
    return np.asarray(gauged(kind, places - firsts) + sums * firsts.transpose(2, 0, 1))


def _volumes(mesh: Mesh, kinematics: Kinematics, block: CellBlock) -> HostArray:
    rule = kinematics.load_rule(block.type)
    volumes = point_volumes(mesh.points, block.type, block.nodes, rule)
    return np.asarray(volumes * kinematics.extent(mesh.points, block, rule))


# The kinds


@cache
def _facet(facet: CellType, point_count: int, is_ring: bool) -> LoadAtPoints:
    points = facet.rule(point_count).points
    shapes, slopes = facet.values(points), np.moveaxis(facet.slopes(points), 2, 0)
    if is_ring:
        return LoadAtPoints(_on_ring, shapes, np.stack([slopes[0], shapes]))
    return LoadAtPoints(_on_face if facet.dimension == 2 else _on_edge, shapes, slopes)


@cache
def _thinning_edge(cell: CellType, side: int, point_count: int) -> LoadAtPoints:
    """An edge in plane stress. Its thickness follows from the slopes along it and across it."""
    edge, nodes = cell.facets[side]
    on_edge = edge.rule(point_count).points
    points = edge.values(on_edge) @ cell.nodes[nodes]
    along = edge.slopes(on_edge)[0, :, 0] @ cell.nodes[nodes]
    gauges = np.stack([cell.slopes(points) @ way for way in (along, along[::-1] * [-1, 1])])
    return LoadAtPoints(_on_thinning_edge, cell.values(points).round(15), gauges, thins=True)


@cache
def _spin(cell: CellType, point_count: int, across: tuple[float, ...]) -> Spin:
    shapes = cell.values(cell.rule(point_count).points)
    return Spin(shapes, np.reshape(across, (cell.dimension, cell.dimension)))


@cache
def _moment(arm: float) -> LoadAtPoints:
    gauges = np.full((1, 1, 1), 1 / arm)
    return LoadAtPoints(_on_rotation, np.ones((1, 1)), gauges, is_on_rotation=True)


# Their laws. A pressure's magnitude includes the weight of its point.


def _on_face(xp: Namespace, tangents: Array, pressure: Array) -> Array:
    return -pressure * cross(xp, tangents[0], tangents[1])


def _on_edge(xp: Namespace, tangents: Array, pressure: Array) -> Array:
    return pressure * xp.stack([-tangents[0, 1], tangents[0, 0]])


def _on_ring(xp: Namespace, gauges: Array, pressure: Array) -> Array:
    return _on_edge(xp, gauges, pressure * gauges[1, 0])


def _on_thinning_edge(xp: Namespace, slopes: Array, pressure: Array) -> Array:
    """The thickness is the volume over the area. The magnitude has the former."""
    return _on_edge(xp, slopes, pressure / _spanned_area(slopes))


def _on_rotation(xp: Namespace, turn: Array, about_axes: Array) -> Array:
    return conjugate_moment(xp, turn[0], about_axes)


def _spanned_area(slopes: Array) -> Array:
    return slopes[0, 0] * slopes[1, 1] - slopes[0, 1] * slopes[1, 0]
