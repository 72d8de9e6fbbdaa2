"""A back end's kernels and solvers on small problems, beside the same in dense NumPy."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpuplast.analysis.body import Body
from gpuplast.analysis.stopwatch import Stopwatch
from gpuplast.arrays import Array, HostArray
from gpuplast.assembly.assembler import Assembler, FusedAssembler
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.matrices import strain_matrix
from gpuplast.assembly.region import integration_volumes, regions_of
from gpuplast.assembly.sparse import SparseAssembler
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.linalg.choice import linear_solver
from gpuplast.materials import Elastic
from gpuplast.mesh import Mesh
from gpuplast.mesh.structured import distorted_box

_SINGLE_TO_DOUBLE = 1e-4  # scales errors in single precision, so that one tolerance judges both

Comparison = tuple[str, Array, HostArray]  # a name, what the back end gave, what it should give


def largest_errors(backend: Backend, comparisons: Sequence[Comparison]) -> dict[str, float]:
    errors: dict[str, float] = {}
    for name, given, wanted in comparisons:
        error = np.abs(backend.to_host(given) - wanted).max() / np.abs(wanted).max()
        error *= _SINGLE_TO_DOUBLE if given.dtype == np.float32 else 1
        errors[name] = float(np.maximum(error, errors.get(name, 0.0)))
    return errors


def cell_comparisons(
    backend: Backend, kind: type[Assembler], cell_type: CellType, kinematics: Kinematics
) -> Iterator[Comparison]:
    """An assembler against the dense B."""
    random, xp, to_device = np.random.default_rng(0), backend.xp, backend.to_device
    layout = _layout(backend, distorted_box(cell_type), kinematics)
    part, components = layout.parts[0], layout.components
    volumes = part.region.volumes[part.order]
    dense = strain_matrix(layout.points, part.block, volumes, kinematics).toarray()
    dense = dense.reshape(part.point_count, components, layout.size)
    free, displacement = 1.0 * (random.random(layout.size) < 0.9), random.normal(size=layout.size)
    assembler = kind(layout, to_device(free))

    strain = xp.empty((components, part.point_count))
    assembler.strain(part, to_device(displacement), strain)
    yield "strain", strain, (dense @ displacement).T

    stress, force = random.normal(size=strain.shape), to_device(displacement.copy())
    assembler.add_internal_force(part, to_device(stress), force)
    yield "internal force", force, displacement + np.tensordot((stress * volumes.ravel()).T, dense)

    chosen = np.flatnonzero(np.arange(len(volumes)) % 3 != 1)
    points = np.arange(part.point_count).reshape(volumes.shape)[chosen].ravel()
    for count in (1, len(points)):
        tangent, matrix = random.normal(size=(count, components, components)), layout.zero_matrix()
        tangent = tangent + tangent.transpose(0, 2, 1)
        assembler.add_stiffness(part, to_device(chosen), to_device(tangent.T), matrix)
        weighted = volumes.ravel()[points, None, None] * tangent @ dense[points]
        wanted = np.tensordot(dense[points], weighted, ((0, 1), (0, 1))) * free * free[:, None]
        yield "stiffness", to_device(matrix.moved(backend.to_host).to_scipy().toarray()), wanted


def matrix_comparisons(
    backend: Backend, shape: tuple[int, int], dtype: Any
) -> Iterator[Comparison]:
    random, to_device, count = np.random.default_rng(0), backend.to_device, 141
    stored = random.random((count, count)) < np.linspace(0, 0.4, count)[:, None]
    values = random.normal(size=(stored.sum(), *shape)).astype(dtype)
    starts, columns = np.append(0, np.cumsum(stored.sum(axis=1))), np.nonzero(stored)[1]
    host = BlockMatrix(starts, columns.astype(np.int32), values, count)
    matrix, dense = host.moved(to_device), host.to_scipy().toarray().astype(float)
    x = random.normal(size=dense.shape[1]).astype(dtype)
    base, previous = random.normal(size=(2, len(dense))).astype(dtype)
    out = to_device(base.copy())
    yield (
        "matrix product",
        backend.multiply(matrix, to_device(x), out, -2.0, out),
        base - 2 * dense @ x,
    )
    yield "matrix product", backend.multiply(matrix, to_device(x), out.copy()), dense @ x
    if shape[0] == shape[1]:
        inverse, out = random.normal(size=(count, *shape)).astype(dtype), to_device(previous.copy())
        backend.smooth(matrix, to_device(inverse), to_device(base), to_device(x), out, 0.3, 0.7)
        correction = (inverse @ (base - dense @ x).reshape(count, -1, 1)).ravel()
        yield "smoother", out, x + 0.3 * (x - previous) + 0.7 * correction


def vector_comparisons(backend: Backend, length: int = 5003) -> Iterator[Comparison]:
    rows = p, q, x, r = np.random.default_rng(0).normal(size=(4, length))
    own, dots = backend.to_device(rows.copy()), backend.xp.empty(4)
    backend.dots(own, own[0], dots)
    yield "vector updates", dots, rows @ p
    combined = own[0].copy()
    backend.add_rows(own, dots, combined)
    yield "vector updates", combined, p + rows @ p @ rows
    scalars = backend.to_device(np.array([3.0, 2.0, -1.0]))
    backend.advance(scalars[:1], scalars[2:], own[0], own[1], own[2], own[3])  # must not move
    backend.advance(scalars[:1], scalars[1:2], own[0], own[1], own[2], own[3])
    backend.redirect(scalars[:1], scalars[1:2], own[1], own[0])
    yield "vector updates", own, np.array([q + 1.5 * p, q, x + 1.5 * p, r - 1.5 * q])


def solver_comparisons(backend: Backend) -> Iterator[Comparison]:
    """The sparse assembler, and each linear solver on an elastic block."""
    cell_type = CELL_TYPES["hex20"]
    for _, given, wanted in cell_comparisons(backend, SparseAssembler, cell_type, Kinematics()):
        yield "sparse assembly", given, wanted
    layout = _layout(backend, distorted_box(cell_type), Kinematics())
    free = np.repeat(layout.points[:, :1] > np.median(layout.points[:, 0]) / 2, 3, axis=1)
    body = Body(FusedAssembler(layout, backend.to_device(1.0 * free.ravel())), Stopwatch())
    dense = body.elastic_matrix.moved(backend.to_host).to_scipy().toarray()
    for name in ("direct", "jacobi-cg", "multigrid-cg"):
        solver = linear_solver(body.system(free), name)
        solver.prepare(body.elastic_matrix)
        yield name, solver.solve(body.free, 1e-13).x, np.linalg.solve(dense, 1.0 * free.ravel())


def _layout(backend: Backend, mesh: Mesh, kinematics: Kinematics) -> Layout:
    material, cells = Elastic(young=1.0, poisson=0.3), np.arange(mesh.cell_count)
    regions = regions_of(mesh, kinematics, integration_volumes(mesh, kinematics), material, cells)
    return Layout(backend, mesh, list(regions), kinematics)
