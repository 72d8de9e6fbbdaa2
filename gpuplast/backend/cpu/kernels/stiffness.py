"""The stiffness of a cell in each lane, in the precision of the matrix. Tasks are as in `cells`.

For node a and point q, `operator[a, q]` holds the few distinct entries of B: the gradient of the
shape function, and for extended kinematics a few more (see `_slot`). Displacement component i
enters the strain through `terms` of them.
"""

from typing import Any

from gpuplast.backend.cpu.compiler import Array, kernel, scratch
from gpuplast.backend.cpu.compiler.values import variable, vector_of
from gpuplast.backend.cpu.kernels.blocks import load, store, transposed
from gpuplast.backend.cpu.kernels.geometry import (
    Geometry,
    component,
    gather_cells,
    gather_nodal,
    gather_positions,
    invert,
    list_cells,
    radial_at,
    room_for,
    shapes_of,
    slopes_at,
    volume_gap,
)
from gpuplast.backend.cpu.kernels.simd import lanes_like, numbers_of
from gpuplast.backend.structures import MIRRORED


def _component(dimension: int, i: int, term: int) -> int:
    """The strain component to which a term of displacement i belongs."""
    return term - dimension if term >= dimension else component(i, term)


def _slot(dimension: int, i: int, term: int) -> int:
    """The place of a term's factor in `operator`.

    The slots are d gradients, d volumetric corrections, and then the first correction plus N / r.
    """
    if term < dimension:
        return term
    return 2 * dimension if i == 0 and term == dimension + 2 else dimension + i


@kernel
def _measure(
    d: int, terms: int, geometry: Geometry, cells: Array, operator: Any, volumes: Any
) -> None:
    """Fill `operator` (nodes, points, slots) and `volumes` (points,)."""
    _, nodes, tables, weights, volume_modes, axisymmetric, motion = geometry
    node_count, point_count = nodes.shape[1], len(weights)
    zero = lanes_like(volumes)
    position = scratch(zero, node_count, d)
    shapes = shapes_of(tables, cells, scratch(zero, *room_for(tables)))
    gather_positions(d, geometry, cells, zero, position)
    jacobian, inverse = scratch(zero, d, d), scratch(zero, d, d)
    for q in range(point_count):
        slopes_at(d, shapes, q, position, zero, jacobian)
        volumes[q] = invert(d, jacobian, inverse) * weights[q]
        for a in range(node_count):
            for i in range(d):
                gradient = zero
                for j in range(d):
                    gradient += inverse[j, i] * shapes[q, a, j]
                operator[a, q, i] = gradient
        if terms > d:
            curvature = zero
            if axisymmetric:
                radius = radial_at(shapes, q, position)
                volumes[q] *= radius
                curvature = 1.0 / radius
            for a in range(node_count):
                operator[a, q, 2 * d] = curvature * shapes[q, a, d]
    if len(motion):
        gather_cells(motion[1], cells, volumes)
    if terms > d:
        modes = scratch(zero, *volume_modes.shape[1:])
        divergence, gaps = scratch(zero, point_count), scratch(zero, point_count)
        gather_cells(volume_modes, cells, modes)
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
def _weigh(d: int, tangent: Array, flags: Array, cells: Array, volumes: Any, out: Any) -> None:
    """out[q] = w D, which is 0 at a point that is not flagged."""
    numbers, point_count, size = numbers_of(out), len(volumes), 2 * d
    for lane in range(variable(numbers.shape[3])):
        for q in range(point_count):
            point = cells[lane] * point_count + q
            counts = len(flags) == 0 or flags[point]
            column = point if tangent.shape[1] > 1 else 0
            for r in range(size):
                for s in range(r + 1):
                    numbers[q, r, s, lane] = tangent[r * (r + 1) // 2 + s, column] if counts else 0
    for q in range(point_count):
        for r in range(size):
            for s in range(r + 1):
                out[q, r, s] = out[q, s, r] = volumes[q] * out[q, r, s]


@kernel
def _weigh_stress(d: int, tangent: Array, cells: Array, volumes: Any, out: Any) -> None:
    """out[q] = w τ, from the rows of `tangent` that follow D."""
    numbers, point_count, first_row = numbers_of(out), len(volumes), d * (2 * d + 1)
    for lane in range(variable(numbers.shape[2])):
        for q in range(point_count):
            for r in range(2 * d):
                numbers[q, r, lane] = tangent[first_row + r, cells[lane] * point_count + q]
    for q in range(point_count):
        for r in range(2 * d):
            out[q, r] *= volumes[q]


@kernel
def _stress_factors(
    d: int, terms: int, factors: Any, stress: Any, stresses: Any, pulls: Any
) -> None:
    """What w τ gives for the columns of one node at one point, whose `factors` are those of B.

    `pulls` (slots,) gets what multiplies each factor of a row. B-bar also adds to `stresses`.
    """
    zero = lanes_like(stress)
    for i in range(d):
        total = zero
        for j in range(d):
            total += stress[component(i, j)] * factors[j]
        pulls[i] = total
    if terms > d:
        pulls[2 * d] = stress[2] * (factors[2 * d] - factors[d])
        for k in range(d):
            gap = factors[d + k]
            pulls[d + k] = 2.0 * (pulls[k] + (pulls[2 * d] if k == 0 else zero))
            for r in range(2 * d):
                stresses[r, k] += 2.0 * gap * stress[r]


@kernel
def _add_geometric(d: int, terms: int, factors: Any, pulls: Any, block: Any) -> None:
    """Add the geometric stiffness at one point, for a row's `factors` and a column's `pulls`."""
    total = lanes_like(block)
    for j in range(d):
        total += factors[j] * pulls[j]
    for i in range(d):
        block[i, i] += total
    if terms > d:
        block[0, 0] += (factors[2 * d] - factors[d]) * pulls[2 * d]
        for i in range(d):
            for k in range(d):
                block[i, k] += factors[d + i] * pulls[d + k]


@kernel
def add_stiffness(
    task: int, run: tuple[int, int, int], d: int, geometry: Geometry, flags: Array,
    terms: int, tangent: Array, free: Array, slots: Array,
    row_starts: Array, values: Array,
) -> None:  # fmt: skip
    nodes, point_count, is_deformed = geometry[1], len(geometry[3]), len(geometry[6]) > 0
    zero, node_count = lanes_like(values), nodes.shape[1]
    lanes, first = len(zero), run[0] + task * run[2]
    listed = scratch(0, run[2] + lanes)
    count = list_cells(first, min(first + run[2], run[1]), flags, point_count, lanes, listed)
    slot_count = d if terms == d else 2 * d + 1
    operator = scratch(zero, node_count, point_count, slot_count)
    stress, pulls = scratch(zero, point_count, 2 * d), scratch(zero, point_count, slot_count)
    volumes, is_free = scratch(zero, point_count), scratch(zero, node_count, d)
    weighted = scratch(zero, point_count, 2 * d, 2 * d)  # w D
    stresses = scratch(zero, point_count, 2 * d, d)  # w D B, for the columns of one node
    column, block = scratch(zero, node_count, d * d), scratch(zero, d, d)
    for start in range(0, count, lanes):
        cells = listed[start:]
        _measure(d, terms, geometry, cells, operator, volumes)
        _weigh(d, tangent, flags, cells, volumes, weighted)
        if is_deformed:
            _weigh_stress(d, tangent, cells, volumes, stress)
        gather_nodal(d, free, nodes, cells, False, zero, is_free)
        for b in range(node_count):
            for q in range(point_count):
                for r in range(2 * d):
                    for k in range(d):
                        total = zero
                        for t in range(terms):
                            factor = operator[b, q, _slot(d, k, t)]
                            total += weighted[q, r, _component(d, k, t)] * factor
                        stresses[q, r, k] = total
                if is_deformed:
                    _stress_factors(d, terms, operator[b, q], stress[q], stresses[q], pulls[q])
            for a in range(b + 1):
                for i in range(d):
                    for k in range(d):
                        block[i, k] = zero
                for q in range(point_count):
                    for i in range(d):
                        for t in range(terms):
                            factor = operator[a, q, _slot(d, i, t)]
                            for k in range(d):
                                block[i, k] += factor * stresses[q, _component(d, i, t), k]
                    if is_deformed:
                        _add_geometric(d, terms, operator[a, q], pulls[q], block)
                for i in range(d):
                    for k in range(d):
                        column[a, i * d + k] = block[i, k] * is_free[a, i] * is_free[b, k]
            numbers = numbers_of(column)
            for a in range(b + 1):
                for lane in range(min(lanes, count - start)):
                    cell, entries = (
                        cells[lane],
                        vector_of([numbers[a, e, lane] for e in range(d * d)]),
                    )
                    if slots[cell, a, b] != MIRRORED:
                        upper = row_starts[nodes[cell, a]] + slots[cell, a, b]
                        store(values, upper, load(values, upper, d * d) + entries)
                    if a != b and slots[cell, b, a] != MIRRORED:
                        lower = row_starts[nodes[cell, b]] + slots[cell, b, a]
                        store(values, lower, load(values, lower, d * d) + transposed(entries, d))
