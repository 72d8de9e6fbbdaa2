"""Strain, gradient and internal force, on a cell in each lane. B is never stored.

A task is `run[2]` cells out of those from `run[0]` to `run[1]`.
"""

from gpuplast.backend.cpu.compiler import Array, kernel, scratch
from gpuplast.backend.cpu.compiler.values import vector_of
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
from gpuplast.backend.structures import GRADIENT_AXES


@kernel
def strain(
    task: int, run: tuple[int, int, int], d: int, geometry: Geometry,
    flags: Array, u: Array, out: Array,
) -> None:  # fmt: skip
    _, nodes, tables, weights, volume_modes, axisymmetric, motion = geometry
    zero, point_count = lanes_like(out), len(weights)
    lanes, first = len(zero), run[0] + task * run[2]
    listed = scratch(0, run[2] + lanes)
    count = list_cells(first, min(first + run[2], run[1]), flags, point_count, lanes, listed)
    position, nodal = scratch(zero, nodes.shape[1], d), scratch(zero, nodes.shape[1], d)
    modes, result = scratch(zero, *volume_modes.shape[1:]), scratch(zero, 2 * d, point_count)
    volumes, traces, gaps = (
        scratch(zero, point_count), scratch(zero, point_count), scratch(zero, point_count)
    )  # fmt: skip
    slopes, inverse, point_strain = (
        scratch(zero, d, d),
        scratch(zero, d, d),
        scratch(zero, 2 * d),
    )
    room = scratch(zero, *room_for(tables))
    for start in range(0, count, lanes):
        cells = listed[start:]
        shapes = shapes_of(tables, cells, room)
        gather_positions(d, geometry, cells, zero, position)
        gather_nodal(d, u, nodes, cells, True, zero, nodal)
        for q in range(point_count):
            slopes_at(d, shapes, q, position, zero, slopes)
            volumes[q] = invert(d, slopes, inverse) * weights[q]
            slopes_at(d, shapes, q, nodal, zero, slopes)
            for r in range(2 * d):
                point_strain[r] = zero
            for i in range(d):
                for k in range(d):
                    for j in range(d):
                        point_strain[component(i, k)] += slopes[i, j] * inverse[j, k]
            if d == 2 and axisymmetric:
                radius = radial_at(shapes, q, position)
                point_strain[2] = radial_at(shapes, q, nodal) / radius
                volumes[q] *= radius
            traces[q] = point_strain[0] + point_strain[1] + point_strain[2]
            for r in range(2 * d):
                result[r, q] = point_strain[r]
        if len(modes):
            if len(motion):
                gather_cells(motion[1], cells, volumes)
            gather_cells(volume_modes, cells, modes)
            volume_gap(modes, volumes, traces, gaps)
            for r in range(3):
                for q in range(point_count):
                    result[r, q] += gaps[q]
        numbers = numbers_of(result)
        for lane in range(min(lanes, count - start)):
            for q in range(point_count):
                point = cells[lane] * point_count + q
                for r in range(2 * d):
                    out[r, point] = numbers[r, q, lane]


@kernel
def gradient(
    task: int, run: tuple[int, int, int], d: int, geometry: Geometry,
    flags: Array, u: Array, out: Array,
) -> None:  # fmt: skip
    _, nodes, tables, weights, _, axisymmetric, _ = geometry
    zero, point_count, rows = lanes_like(out), len(weights), 4 * d - 3
    lanes, first = len(zero), run[0] + task * run[2]
    listed = scratch(0, run[2] + lanes)
    count = list_cells(first, min(first + run[2], run[1]), flags, point_count, lanes, listed)
    position, nodal = scratch(zero, nodes.shape[1], d), scratch(zero, nodes.shape[1], d)
    slopes, inverse = scratch(zero, d, d), scratch(zero, d, d)
    result, room = scratch(zero, rows, point_count), scratch(zero, *room_for(tables))
    for start in range(0, count, lanes):
        cells = listed[start:]
        shapes = shapes_of(tables, cells, room)
        gather_positions(d, geometry, cells, zero, position)
        gather_nodal(d, u, nodes, cells, True, zero, nodal)
        for q in range(point_count):
            slopes_at(d, shapes, q, position, zero, slopes)
            invert(d, slopes, inverse)
            slopes_at(d, shapes, q, nodal, zero, slopes)
            for r in range(rows):
                (i, k), total = GRADIENT_AXES[r], zero
                for j in range(d if i < d else 0):
                    total += slopes[i, j] * inverse[j, k]
                result[r, q] = total
            if d == 2 and axisymmetric:
                result[2, q] = radial_at(shapes, q, nodal) / radial_at(shapes, q, position)
        numbers = numbers_of(result)
        for lane in range(min(lanes, count - start)):
            for q in range(point_count):
                for r in range(rows):
                    out[r, cells[lane] * point_count + q] = numbers[r, q, lane]


@kernel
def add_internal_force(
    task: int, run: tuple[int, int, int], d: int, geometry: Geometry,
    flags: Array, stress: Array, out: Array,
) -> None:  # fmt: skip
    _, nodes, tables, weights, volume_modes, axisymmetric, motion = geometry
    zero, point_count = lanes_like(out), len(weights)
    lanes, first = len(zero), run[0] + task * run[2]
    listed = scratch(0, run[2] + lanes)
    count = list_cells(first, min(first + run[2], run[1]), flags, point_count, lanes, listed)
    position, forces = scratch(zero, nodes.shape[1], d), scratch(zero, nodes.shape[1], d)
    modes, stresses = scratch(zero, *volume_modes.shape[1:]), scratch(zero, point_count, 2 * d)
    volumes, traces, gaps = (
        scratch(zero, point_count), scratch(zero, point_count), scratch(zero, point_count)
    )  # fmt: skip
    inverses = scratch(zero, point_count, d, d)
    flux = scratch(zero, point_count, d, d + 1)  # what multiplies `shapes`
    slopes, force = scratch(zero, d, d), scratch(zero, d)
    room = scratch(zero, *room_for(tables))
    for start in range(0, count, lanes):
        cells = listed[start:]
        shapes = shapes_of(tables, cells, room)
        gather_positions(d, geometry, cells, zero, position)
        if len(motion):
            gather_cells(motion[1], cells, volumes)
        for q in range(point_count):
            at = [cells[lane] * point_count + q for lane in range(lanes)]
            for r in range(2 * d):
                stresses[q, r] = vector_of([stress[r, point] for point in at])
            slopes_at(d, shapes, q, position, zero, slopes)
            determinant = invert(d, slopes, inverses[q])
            flux[q, 0, d], gaps[q] = zero, zero
            if len(motion):
                if d == 2 and axisymmetric:
                    flux[q, 0, d] = volumes[q] / radial_at(shapes, q, position)
            else:
                volumes[q] = determinant * weights[q]
                if d == 2 and axisymmetric:
                    flux[q, 0, d] = volumes[q]
                    volumes[q] *= radial_at(shapes, q, position)
            traces[q] = stresses[q, 0] + stresses[q, 1] + stresses[q, 2]
        if len(modes):  # projecting the strain's trace is the same as projecting the stress's
            gather_cells(volume_modes, cells, modes)
            volume_gap(modes, volumes, traces, gaps)
        for q in range(point_count):
            for r in range(3):
                stresses[q, r] += gaps[q]
            flux[q, 0, d] *= stresses[q, 2]
            for i in range(d):
                for j in range(d):
                    total = zero
                    for k in range(d):
                        total += stresses[q, component(i, k)] * inverses[q, j, k]
                    flux[q, i, j] = total * volumes[q]
        for a in range(nodes.shape[1]):
            for j in range(d):
                for i in range(d):
                    slopes[i, j] = zero
            force[0] = zero
            for q in range(point_count):
                for i in range(d):
                    for j in range(d):
                        slopes[i, j] += flux[q, i, j] * shapes[q, a, j]
                if d == 2:
                    force[0] += flux[q, 0, d] * shapes[q, a, d]
            for i in range(d):
                forces[a, i] = slopes[i, 0] + slopes[i, 1] + (slopes[i, d - 1] if d == 3 else zero)
            forces[a, 0] += force[0]
        numbers = numbers_of(forces)
        for lane in range(min(lanes, count - start)):
            for a in range(nodes.shape[1]):
                entry = nodes[cells[lane], a] * d
                for i in range(d):
                    out[entry + i] += numbers[a, i, lane]
