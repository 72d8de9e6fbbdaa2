"""The map from the reference cell, for a cell in each lane."""

from typing import Any, TypeAlias

import numpy as np
from numba.extending import overload

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.kernels.jit import Size, inlined
from gpuplast.backend.cpu.kernels.simd import lane_count, numbers_of, with_item

Geometry: TypeAlias = tuple[HostArray, HostArray, HostArray, HostArray, HostArray, bool]
"""points, nodes, shapes, weights, volume_modes and axisymmetric, as in `CellSet`."""


@inlined
def component(i: int, j: int) -> int:
    """That of the strain to which ∂u_i/∂x_j belongs."""
    return i if i == j else 3 if i + j == 1 else 4 if i + j == 3 else 5


@inlined
def list_cells(
    first: int, end: int, flags: HostArray, point_count: int, lanes: int, cells: HostArray
) -> int:
    """Count and list the cells that have a flagged point, or all if there are no flags.

    The last is repeated to fill the lanes, so `cells` needs that much more room.
    """
    count = 0
    for cell in range(first, end):
        is_wanted = len(flags) == 0
        for q in range(point_count if len(flags) else 0):
            is_wanted |= flags[np.uint64(cell * point_count + q)]
        cells[count] = cell
        count += is_wanted
    for k in range(count, count + lanes if count else 0):
        cells[k] = cells[count - 1]
    return count


@inlined
def gather_nodal(
    axes: Size,
    vector: HostArray,
    nodes: HostArray,
    cells: HostArray,
    relative: bool,
    zero: Any,
    out: Any,
) -> None:
    """out[a, i] = vector[node a, i]; if `relative`, less that of node 0 from a = 1 on."""
    for a in range(nodes.shape[1]):
        for i in range(len(axes)):
            lanes = zero
            for lane in range(lane_count(zero)):
                value = vector[
                    np.uint32(nodes[cells[lane], a]) * np.uint64(len(axes)) + np.uint64(i)
                ]
                if relative and a:
                    value -= vector[
                        np.uint32(nodes[cells[lane], 0]) * np.uint64(len(axes)) + np.uint64(i)
                    ]
                lanes = with_item(lanes, lane, value)
            out[a, i] = lanes


@inlined
def gather_modes(volume_modes: HostArray, cells: HostArray, out: Any) -> None:
    for k in range(volume_modes.shape[1]):
        for q in range(volume_modes.shape[2]):
            for lane in range(lane_count(out[0, 0])):
                out[k, q] = with_item(out[k, q], lane, volume_modes[cells[lane], k, q])


def shapes_of(tables: HostArray, cells: HostArray, room: Any) -> Any:
    """The table that all cells share, or else `room`, filled with that of the cell in each lane."""
    raise NotImplementedError("it exists only in kernels")


@inlined
def room_for(tables: HostArray) -> tuple[int, int, int]:
    """The shape of that room."""
    return tables.shape[-3] * (tables.ndim - 3), tables.shape[-2], tables.shape[-1]


@overload(shapes_of, jit_options={"forceinline": True, "_nrt": False})  # type: ignore[untyped-decorator]
def _shapes_of(tables: Any, cells: Any, room: Any) -> Any:
    def shared(tables: Any, cells: Any, room: Any) -> Any:
        return tables

    def gathered(tables: Any, cells: Any, room: Any) -> Any:
        numbers = numbers_of(room)
        for lane in range(numbers.shape[3]):
            for q in range(room.shape[0]):
                for a in range(room.shape[1]):
                    for j in range(room.shape[2]):
                        numbers[q, a, j, lane] = tables[cells[lane], q, a, j]
        return room

    return shared if tables.ndim == 3 else gathered


@inlined
def slopes_at(axes: Size, shapes: HostArray, q: int, nodal: Any, zero: Any, out: Any) -> None:
    """out[i, j] = ∂ nodal_i / ∂ξ_j, for values that are relative to node 0."""
    for i in range(len(axes)):
        for j in range(len(axes)):
            out[i, j] = zero
    for a in range(1, len(nodal)):
        for i in range(len(axes)):
            for j in range(len(axes)):
                out[i, j] += nodal[a, i] * shapes[q, a, j]


@inlined
def radial_at(shapes: HostArray, q: int, nodal: Any) -> Any:
    """The first component of such values."""
    value = nodal[0, 0]
    for a in range(1, len(nodal)):
        value += nodal[a, 0] * shapes[q, a, 2]
    return value


@inlined
def invert(axes: Size, matrix: Any, inverse: Any) -> Any:
    """Fill `inverse` by cofactors, and return the determinant."""
    if len(axes) == 2:
        inverse[0, 0], inverse[0, 1] = matrix[1, 1], 0.0 - matrix[0, 1]
        inverse[1, 0], inverse[1, 1] = 0.0 - matrix[1, 0], matrix[0, 0]
    else:
        for i in range(3):
            for j in range(3):
                k, m, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
                inverse[j, i] = matrix[k, r] * matrix[m, s] - matrix[k, s] * matrix[m, r]
    determinant = matrix[0, 0] * inverse[0, 0]
    for j in range(1, len(axes)):
        determinant += matrix[0, j] * inverse[j, 0]
    reciprocal = 1.0 / determinant
    for i in range(len(axes)):
        for j in range(len(axes)):
            inverse[i, j] *= reciprocal
    return determinant


@inlined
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
