"""Strain, internal force and stiffness, on `LANES` cells at once. B is never stored.

For node a and point q, `operator[a, q]` holds the few distinct entries of B: the gradient of the
shape function, and for extended kinematics a few more (see `_slot`). Displacement component i
enters the strain through `len(terms)` of them.
"""

from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.blocks import load, store, zero_block
from gpuplast.backend.cpu.jit import Size, helper, inlined, parallel_range, threaded
from gpuplast.backend.cpu.simd import LANES, item, registers, scratch, with_item, zero

# points, nodes, shapes, weights, volume_modes, axisymmetric: as in `CellSet`
Geometry = tuple[HostArray, HostArray, HostArray, HostArray, HostArray, bool]


@inlined
def _component(dimension: int, i: int, term: int) -> int:
    """The strain component to which a term of displacement i belongs."""
    if term >= dimension:
        return term - dimension
    if i == term:
        return i
    return 3 if i + term == 1 else 4 if i + term == 3 else 5


@inlined
def _slot(dimension: int, i: int, term: int) -> int:
    """Where its factor is: d gradients, d volumetric corrections, then the first plus N / r."""
    if term < dimension:
        return term
    return 2 * dimension if i == 0 and term == dimension + 2 else dimension + i


@inlined
def _slot_count(axes: Size, terms: Size) -> int:
    return len(axes) if len(terms) == len(axes) else 2 * len(axes) + 1


@inlined
def _gather_nodal(
    axes: Size, vector: HostArray, nodes: HostArray, cells: HostArray, last: int, out: Any
) -> None:
    """out[a, i] = vector[node a, i] on `cells`. Lanes past `last` repeat it."""
    for a in range(nodes.shape[1]):
        for i in range(len(axes)):
            lanes = zero()
            for lane in range(LANES):
                lanes = with_item(lanes, lane, vector[nodes[cells[min(lane, last)], a], i])
            out[a, i] = lanes


@inlined
def _gather(values: HostArray, start: int, stride: int, last: int) -> Any:
    lanes = zero()
    for lane in range(LANES):
        lanes = with_item(lanes, lane, values[start + stride * min(lane, last)])
    return lanes


@inlined
def _invert(axes: Size, matrix: Any, inverse: Any) -> Any:
    """Fill `inverse` by cofactors, and return the determinant."""
    if len(axes) == 2:
        inverse[0, 0], inverse[0, 1] = matrix[1, 1], zero() - matrix[0, 1]
        inverse[1, 0], inverse[1, 1] = zero() - matrix[1, 0], matrix[0, 0]
    else:
        for i in range(3):
            for j in range(3):
                k, m, r, s = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
                inverse[j, i] = matrix[k, r] * matrix[m, s] - matrix[k, s] * matrix[m, r]
    determinant = zero()
    for j in range(len(axes)):
        determinant += matrix[0, j] * inverse[j, 0]
    reciprocal = 1.0 / determinant
    for i in range(len(axes)):
        for j in range(len(axes)):
            inverse[i, j] *= reciprocal
    return determinant


@helper
def _measure(
    axes: Size, terms: Size, geometry: Geometry, cells: HostArray, operator: Any, volumes: Any
) -> None:
    """Fill `operator` (nodes, points, slots) and `volumes` (points,) for the first few `cells`."""
    points, nodes, shapes, weights, _, axisymmetric = geometry
    d, node_count = len(axes), nodes.shape[1]
    position = scratch((node_count, d))
    _gather_nodal(axes, points, nodes, cells, len(cells) - 1, position)
    jacobian, inverse = registers((d, d)), registers((d, d))
    for q in range(len(weights)):
        for i in range(d):
            for j in range(d):
                jacobian[i, j] = zero()
        for a in range(1, node_count):
            for i in range(d):
                for j in range(d):
                    jacobian[i, j] += (position[a, i] - position[0, i]) * shapes[q, a, j]
        volumes[q] = _invert(axes, jacobian, inverse) * weights[q]
        for a in range(node_count):
            for i in range(d):
                gradient = zero()
                for j in range(d):
                    gradient += inverse[j, i] * shapes[q, a, j]
                operator[a, q, i] = gradient
        if len(terms) > d:
            curvature = zero()
            if axisymmetric:
                radius = zero()
                for a in range(node_count):
                    radius += position[a, 0] * shapes[q, a, d]
                volumes[q] *= radius
                curvature = 1.0 / radius
            for a in range(node_count):
                operator[a, q, 2 * d] = curvature * shapes[q, a, d]
    if len(terms) > d:
        _project_volume(axes, geometry[4], cells, operator, volumes)


@helper
def _project_volume(
    axes: Size, volume_modes: HostArray, cells: HostArray, operator: Any, volumes: Any
) -> None:
    """The corrections (projected divergence − divergence) / 3, which are 0 without modes."""
    d, mode_count, point_count = len(axes), len(volume_modes), len(volumes)
    modes, divergence = scratch((mode_count, point_count)), scratch((point_count,))
    for k in range(mode_count):
        for q in range(point_count):
            for lane in range(LANES):
                point = cells[min(lane, len(cells) - 1)] * point_count + q
                modes[k, q] = with_item(modes[k, q], lane, volume_modes[k, point])
    for a in range(len(operator)):
        for i in range(d):
            for q in range(point_count):
                divergence[q] = operator[a, q, i] + (operator[a, q, 2 * d] if i == 0 else zero())
                operator[a, q, d + i] = divergence[q] / -3.0 if mode_count else zero()
            for k in range(mode_count):
                amplitude = zero()
                for q in range(point_count):
                    amplitude += volumes[q] * modes[k, q] * divergence[q]
                for q in range(point_count):
                    operator[a, q, d + i] += amplitude * modes[k, q] / 3.0
        for q in range(point_count):
            operator[a, q, 2 * d] += operator[a, q, d]


@helper
def _strain(
    axes: Size, terms: Size, geometry: Geometry, cells: HostArray, u: HostArray, out: HostArray
) -> None:
    nodes, point_count = geometry[1], len(geometry[3])
    d, node_count = len(axes), nodes.shape[1]
    operator = scratch((node_count, point_count, _slot_count(axes, terms)))
    volumes, nodal = scratch((point_count,)), scratch((node_count, d))
    strain = registers((2 * d,))
    for start in range(0, len(cells), LANES):
        batch = cells[start : start + LANES]
        _measure(axes, terms, geometry, batch, operator, volumes)
        _gather_nodal(axes, u, nodes, batch, len(batch) - 1, nodal)
        for q in range(point_count):
            for r in range(2 * d):
                strain[r] = zero()
            for a in range(node_count):
                for i in range(d):
                    for t in range(len(terms)):
                        strain[_component(d, i, t)] += operator[a, q, _slot(d, i, t)] * nodal[a, i]
            for lane in range(len(batch)):
                for r in range(2 * d):
                    out[r, batch[lane] * point_count + q] = item(strain[r], lane)


@helper
def _add_internal_force(
    axes: Size, terms: Size, geometry: Geometry, cells: HostArray, stress: HostArray, out: HostArray
) -> None:
    nodes, point_count = geometry[1], len(geometry[3])
    d, node_count = len(axes), nodes.shape[1]
    operator = scratch((node_count, point_count, _slot_count(axes, terms)))
    volumes, weighted = scratch((point_count,)), scratch((point_count, 2 * d))
    force = registers((d,))
    for start in range(0, len(cells), LANES):
        batch = cells[start : start + LANES]
        _measure(axes, terms, geometry, batch, operator, volumes)
        for r in range(2 * d):
            for q in range(point_count):
                first = batch[0] * point_count + q
                weighted[q, r] = volumes[q] * _gather(stress[r], first, point_count, len(batch) - 1)
        for a in range(node_count):
            for i in range(d):
                force[i] = zero()
            for q in range(point_count):
                for i in range(d):
                    for t in range(len(terms)):
                        force[i] += (
                            operator[a, q, _slot(d, i, t)] * weighted[q, _component(d, i, t)]
                        )
            for lane in range(len(batch)):
                for i in range(d):
                    out[nodes[batch[lane], a], i] += item(force[i], lane)


@helper
def _add_stiffness(
    axes: Size,
    terms: Size,
    geometry: Geometry,
    cells: HostArray,
    tangent: HostArray,
    first_point: int,
    target: tuple[HostArray, HostArray, HostArray, HostArray],
) -> None:
    nodes, point_count = geometry[1], len(geometry[3])
    free, slots, row_starts, values = target
    d, node_count = len(axes), nodes.shape[1]
    operator = scratch((node_count, point_count, _slot_count(axes, terms)))
    volumes, is_free = scratch((point_count,)), scratch((node_count, d))
    weighted = scratch((point_count, 2 * d, 2 * d))  # w D
    stresses = scratch((point_count, 2 * d, d))  # w D B, for the columns of one node
    block = registers((d, d))
    varies = 1 if tangent.shape[2] > 1 else 0
    for start in range(0, len(cells), LANES):
        batch = cells[start : start + LANES]
        last = len(batch) - 1
        _measure(axes, terms, geometry, batch, operator, volumes)
        _gather_nodal(axes, free, nodes, batch, last, is_free)
        for r in range(2 * d):
            for s in range(r + 1):
                for q in range(point_count):
                    first = varies * (first_point + start * point_count + q)
                    entry = _gather(tangent[r, s], first, varies * point_count, last)
                    weighted[q, r, s] = weighted[q, s, r] = volumes[q] * entry
        for b in range(node_count):
            for q in range(point_count):
                for r in range(2 * d):
                    for k in range(d):
                        total = zero()
                        for t in range(len(terms)):
                            factor = operator[b, q, _slot(d, k, t)]
                            total += weighted[q, r, _component(d, k, t)] * factor
                        stresses[q, r, k] = total
            for a in range(b + 1):
                for i in range(d):
                    for k in range(d):
                        block[i, k] = zero()
                for q in range(point_count):
                    for i in range(d):
                        for t in range(len(terms)):
                            factor = operator[a, q, _slot(d, i, t)]
                            for k in range(d):
                                block[i, k] += factor * stresses[q, _component(d, i, t), k]
                for i in range(d):
                    for k in range(d):
                        block[i, k] *= is_free[a, i] * is_free[b, k]
                for lane in range(
                    LANES
                ):  # a fixed count, so that each lane is known when compiling
                    if lane > last:
                        continue
                    cell = np.uint64(batch[lane])
                    own = mirrored = zero_block(values, axes, axes)
                    for i in range(d):
                        for k in range(d):
                            own = with_item(own, i * d + k, item(block[i, k], lane))
                            mirrored = with_item(mirrored, k * d + i, item(block[i, k], lane))
                    upper = row_starts[np.uint32(nodes[cell, a])] + slots[cell, a, b]
                    store(values, upper, load(values, upper, axes, axes) + own)
                    if a != b:
                        lower = row_starts[np.uint32(nodes[cell, b])] + slots[cell, b, a]
                        store(values, lower, load(values, lower, axes, axes) + mirrored)


# Task t is cells[tasks[t] : tasks[t + 1]]. All tasks of one call run side by side.


@threaded
def strain(
    axes: Size,
    terms: Size,
    geometry: Geometry,
    cells: HostArray,
    tasks: HostArray,
    u: HostArray,
    out: HostArray,
) -> None:
    points, nodes, shapes, weights, modes, axisymmetric = geometry
    for t in parallel_range(len(tasks) - 1):
        own = (points, nodes, shapes, weights, modes, axisymmetric)
        _strain(axes, terms, own, cells[tasks[t] : tasks[t + 1]], u, out)


@threaded
def add_internal_force(
    axes: Size,
    terms: Size,
    geometry: Geometry,
    cells: HostArray,
    tasks: HostArray,
    stress: HostArray,
    out: HostArray,
) -> None:
    points, nodes, shapes, weights, modes, axisymmetric = geometry
    for t in parallel_range(len(tasks) - 1):
        own = (points, nodes, shapes, weights, modes, axisymmetric)
        _add_internal_force(axes, terms, own, cells[tasks[t] : tasks[t + 1]], stress, out)


@threaded
def add_stiffness(
    axes: Size,
    terms: Size,
    geometry: Geometry,
    cells: HostArray,
    tasks: HostArray,
    tangent: HostArray,
    target: tuple[HostArray, HostArray, HostArray, HostArray],
) -> None:
    # Numba cannot pass a tuple of arrays into a parallel loop, so they go in one by one.
    points, nodes, shapes, weights, modes, axisymmetric = geometry
    free, slots, row_starts, values = target
    for t in parallel_range(len(tasks) - 1):
        _add_stiffness(
            axes,
            terms,
            (points, nodes, shapes, weights, modes, axisymmetric),
            cells[tasks[t] : tasks[t + 1]],
            tangent,
            tasks[t] * len(weights),
            (free, slots, row_starts, values),
        )
