"""The map from the reference cell, for a cell in each lane."""

from typing import Any, TypeAlias

from gpuplast.backend.cpu.compiler import Array, kernel, scratch
from gpuplast.backend.cpu.compiler.values import vector_of
from gpuplast.backend.cpu.kernels.simd import numbers_of

Geometry: TypeAlias = tuple[Array, Array, Array, Array, Array, bool, tuple[Array, ...]]
"""The points, nodes, shapes, weights, volume_modes and axisymmetric of a `CellSet`, and its motion.

That is empty, or holds the displacement and the volumes (cells, points) of deformed cells.
"""


def component(i: int, j: int) -> int:
    """The strain component to which ∂u_i/∂x_j belongs."""
    return i if i == j else 3 if i + j == 1 else 4 if i + j == 3 else 5


@kernel
def list_cells(
    first: int, end: int, flags: Array, point_count: int, lanes: int, cells: Array
) -> int:
    """Count and list the cells that have a flagged point, or all if there are no flags.

    The last is repeated to fill the lanes, so `cells` needs that much more room.
    """
    count = 0
    for cell in range(first, end):
        is_wanted = len(flags) == 0
        for q in range(point_count if len(flags) else 0):
            is_wanted |= flags[cell * point_count + q]
        cells[count] = cell
        count += is_wanted
    for k in range(count, count + lanes if count else 0):
        cells[k] = cells[count - 1]
    return count


@kernel
def gather_nodal(
    d: int,
    vector: Array,
    nodes: Array,
    cells: Array,
    relative: bool,
    zero: Any,
    out: Any,
) -> None:
    """out[a, i] = vector[node a, i]; if `relative`, less that of node 0 from a = 1 on."""
    origin = _at_node(d, vector, nodes, cells, 0, len(zero))
    for i in range(d):
        out[0, i] = origin[i]
    for a in range(1, nodes.shape[1]):
        value = _at_node(d, vector, nodes, cells, a, len(zero))
        for i in range(d):
            out[a, i] = value[i] - origin[i] if relative else value[i]


@kernel
def gather_positions(d: int, geometry: Geometry, cells: Array, zero: Any, out: Any) -> None:
    """The nodes' places, relative as in `gather_nodal`, so that a far origin costs no digits."""
    points, nodes, motion = geometry[0], geometry[1], geometry[6]
    gather_nodal(d, points, nodes, cells, True, zero, out)
    if len(motion):
        _add_nodal(d, motion[0], nodes, cells, zero, out)


@kernel
def _add_nodal(d: int, vector: Array, nodes: Array, cells: Array, zero: Any, out: Any) -> None:
    nodal = scratch(zero, nodes.shape[1], d)
    gather_nodal(d, vector, nodes, cells, True, zero, nodal)
    for a in range(nodes.shape[1]):
        for i in range(d):
            out[a, i] += nodal[a, i]


def _at_node(d: int, vector: Array, nodes: Array, cells: Array, a: int, lanes: int) -> list[Any]:
    entries = [nodes[cells[lane], a] * d for lane in range(lanes)]
    return [vector_of([vector[entry + i] for entry in entries]) for i in range(d)]


@kernel
def gather_cells(table: Array, cells: Array, out: Array) -> None:
    """Each lane of `out` gets the row of its cell."""
    numbers, lanes = numbers_of(out), out.kind.lanes
    for k in range(out.size * lanes):
        numbers.flat[k] = table[cells[k % lanes]].flat[k // lanes]


@kernel
def shapes_of(tables: Array, cells: Array, room: Array) -> Array:
    """The shape functions that all cells share, or else `room`, filled with each lane's."""
    if tables.ndim == 4:
        gather_cells(tables, cells, room)
    return room if tables.ndim == 4 else tables


def room_for(tables: Array) -> tuple[int, ...]:
    """The shape of the `room` that `shapes_of` needs."""
    return tables.shape[1:] if tables.ndim == 4 else (0,)


@kernel
def slopes_at(d: int, shapes: Array, q: int, nodal: Any, zero: Any, out: Any) -> None:
    """out[i, j] = ∂ nodal_i / ∂ξ_j, for values that are relative to node 0."""
    for i in range(d):
        for j in range(d):
            out[i, j] = zero
    for a in range(1, len(nodal)):
        for i in range(d):
            for j in range(d):
                out[i, j] += nodal[a, i] * shapes[q, a, j]


@kernel
def radial_at(shapes: Array, q: int, nodal: Any) -> Any:
    """The radial component at point q, of nodal values that are relative to node 0."""
    value = nodal[0, 0]
    for a in range(1, len(nodal)):
        value += nodal[a, 0] * shapes[q, a, 2]
    return value


def invert(d: int, matrix: Any, inverse: Any) -> Any:
    """Fill `inverse` by cofactors, and return the determinant."""
    if d == 2:
        inverse[0, 0], inverse[0, 1] = matrix[1, 1], 0.0 - matrix[0, 1]
        inverse[1, 0], inverse[1, 1] = 0.0 - matrix[1, 0], matrix[0, 0]
    else:
        for i in range(3):
            for j in range(3):
                k, m, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
                inverse[j, i] = matrix[k, r] * matrix[m, s] - matrix[k, s] * matrix[m, r]
    determinant = matrix[0, 0] * inverse[0, 0]
    for j in range(1, d):
        determinant += matrix[0, j] * inverse[j, 0]
    reciprocal = 1.0 / determinant
    for i in range(d):
        for j in range(d):
            inverse[i, j] *= reciprocal
    return determinant


@kernel
def volume_gap(modes: Any, volumes: Any, values: Any, out: Any) -> None:
    """B-bar's correction: a third of what projecting `values` onto the `modes` adds to them."""
    for q in range(len(volumes)):
        out[q] = values[q] / -3.0
    for k in range(len(modes)):
        amplitude = volumes[0] * modes[k, 0] * values[0]
        for q in range(1, len(volumes)):
            amplitude += volumes[q] * modes[k, q] * values[q]
        for q in range(len(volumes)):
            out[q] += amplitude * modes[k, q] / 3.0
