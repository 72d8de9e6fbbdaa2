"""The stiffness of a cell in each lane, in the precision of the matrix. Tasks are as in `cells`.

For node a and point q, `operator[a, q]` holds the few distinct entries of B: the gradient of the
shape function, and for extended kinematics a few more (see `_slot`). Displacement component i
enters the strain through `len(terms)` of them.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.kernels.blocks import load, store, transposed, zero_block
from gpuplast.backend.cpu.kernels.geometry import (
    Geometry,
    component,
    gather_modes,
    gather_nodal,
    invert,
    list_cells,
    radial_at,
    room_for,
    shapes_of,
    slopes_at,
    volume_gap,
)
from gpuplast.backend.cpu.kernels.jit import Size, inlined, kernel
from gpuplast.backend.cpu.kernels.simd import (
    lane_count,
    lanes_like,
    numbers_of,
    registers,
    scratch,
    with_item,
)
from gpuplast.backend.structures import MIRRORED


@inlined
def _component(dimension: int, i: int, term: int) -> int:
    """The strain component to which a term of displacement i belongs."""
    return term - dimension if term >= dimension else component(i, term)


@inlined
def _slot(dimension: int, i: int, term: int) -> int:
    """Where its factor is: d gradients, d volumetric corrections, then the first plus N / r."""
    if term < dimension:
        return term
    return 2 * dimension if i == 0 and term == dimension + 2 else dimension + i


@kernel
def _measure(
    axes: Size, terms: Size, geometry: Geometry, cells: HostArray, operator: Any, volumes: Any
) -> None:
    """Fill `operator` (nodes, points, slots) and `volumes` (points,)."""
    points, nodes, tables, weights, volume_modes, axisymmetric = geometry
    d, node_count, point_count = len(axes), nodes.shape[1], len(weights)
    zero = lanes_like(numbers_of(volumes))
    position = scratch(zero, (node_count, d))
    shapes = shapes_of(tables, cells, scratch(zero, room_for(tables)))
    gather_nodal(axes, points, nodes, cells, True, zero, position)
    jacobian, inverse = registers(zero, (d, d)), registers(zero, (d, d))
    for q in range(point_count):
        slopes_at(axes, shapes, q, position, zero, jacobian)
        volumes[q] = invert(axes, jacobian, inverse) * weights[q]
        for a in range(node_count):
            for i in range(d):
                gradient = zero
                for j in range(d):
                    gradient += inverse[j, i] * shapes[q, a, j]
                operator[a, q, i] = gradient
        if len(terms) > d:
            curvature = zero
            if axisymmetric:
                radius = radial_at(shapes, q, position)
                volumes[q] *= radius
                curvature = 1.0 / radius
            for a in range(node_count):
                operator[a, q, 2 * d] = curvature * shapes[q, a, d]
    if len(terms) > d:
        modes = scratch(zero, volume_modes.shape[1:])
        divergence, gaps = scratch(zero, (point_count,)), scratch(zero, (point_count,))
        gather_modes(volume_modes, cells, modes)
        for a in range(node_count):
            for i in range(d):
                for q in range(point_count):
                    divergence[q] = operator[a, q, i] + (operator[a, q, 2 * d] if i == 0 else zero)
                volume_gap(modes, volumes, divergence, gaps)
                for q in range(point_count):
                    operator[a, q, d + i] = gaps[q] if len(modes) else zero
            for q in range(point_count):
                operator[a, q, 2 * d] += operator[a, q, d]


@kernel
def _weigh(
    axes: Size, tangent: HostArray, flags: HostArray, cells: HostArray, volumes: Any, out: Any
) -> None:
    """out[q] = w D, which is 0 at a point that is not flagged."""
    numbers, point_count, size = numbers_of(out), len(volumes), 2 * len(axes)
    for lane in range(numbers.shape[3]):
        for q in range(point_count):
            point = cells[lane] * np.uint64(point_count) + np.uint64(q)
            counts = len(flags) == 0 or flags[point]
            column = point if tangent.shape[1] > 1 else np.uint64(0)
            for r in range(size):
                for s in range(r + 1):
                    numbers[q, r, s, lane] = tangent[r * (r + 1) // 2 + s, column] if counts else 0
    for q in range(point_count):
        for r in range(size):
            for s in range(r + 1):
                out[q, r, s] = out[q, s, r] = volumes[q] * out[q, r, s]


@kernel
def add_stiffness(
    task: int, run: tuple[int, int, int], axes: Size, geometry: Geometry, flags: HostArray,
    terms: Size, tangent: HostArray, free: HostArray, slots: HostArray,
    row_starts: HostArray, values: HostArray,
) -> None:  # fmt: skip
    nodes, point_count = geometry[1], len(geometry[3])
    zero, d, node_count = lanes_like(values), len(axes), nodes.shape[1]
    lanes, first = lane_count(zero), run[0] + task * run[2]
    listed = scratch(np.uint64(0), (run[2] + lanes,))
    count = list_cells(first, min(first + run[2], run[1]), flags, point_count, lanes, listed)
    operator = scratch(zero, (node_count, point_count, d if len(terms) == d else 2 * d + 1))
    volumes, is_free = scratch(zero, (point_count,)), scratch(zero, (node_count, d))
    weighted = scratch(zero, (point_count, 2 * d, 2 * d))  # w D
    stresses = scratch(zero, (point_count, 2 * d, d))  # w D B, for the columns of one node
    column, block = scratch(zero, (node_count, d * d)), registers(zero, (d, d))
    for start in range(0, count, lanes):
        cells = listed[start:]
        _measure(axes, terms, geometry, cells, operator, volumes)
        _weigh(axes, tangent, flags, cells, volumes, weighted)
        gather_nodal(axes, free, nodes, cells, False, zero, is_free)
        for b in range(node_count):
            for q in range(point_count):
                for r in range(2 * d):
                    for k in range(d):
                        total = zero
                        for t in range(len(terms)):
                            factor = operator[b, q, _slot(d, k, t)]
                            total += weighted[q, r, _component(d, k, t)] * factor
                        stresses[q, r, k] = total
            for a in range(b + 1):
                for i in range(d):
                    for k in range(d):
                        block[i, k] = zero
                for q in range(point_count):
                    for i in range(d):
                        for t in range(len(terms)):
                            factor = operator[a, q, _slot(d, i, t)]
                            for k in range(d):
                                block[i, k] += factor * stresses[q, _component(d, i, t), k]
                for i in range(d):
                    for k in range(d):
                        column[a, i * d + k] = block[i, k] * is_free[a, i] * is_free[b, k]
            numbers = numbers_of(column)
            for a in range(b + 1):
                for lane in range(min(lanes, count - start)):
                    cell, own = cells[lane], zero_block(values, axes, axes)
                    for entry in range(d * d):
                        own = with_item(own, entry, numbers[a, entry, lane])
                    if slots[cell, a, b] != MIRRORED:
                        upper = row_starts[np.uint32(nodes[cell, a])] + slots[cell, a, b]
                        store(values, upper, load(values, upper, axes, axes) + own)
                    if a != b and slots[cell, b, a] != MIRRORED:
                        lower = row_starts[np.uint32(nodes[cell, b])] + slots[cell, b, a]
                        store(
                            values, lower, load(values, lower, axes, axes) + transposed(own, axes)
                        )
