"""A back end's kernels and solvers on small problems, beside the same in dense NumPy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.analysis.tangent_system import TangentSystem
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.assembly.assembler import Assembler, FusedAssembler
from gpuplast.assembly.formulation import CellFormulations, Formulation
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.layout import Layout
from gpuplast.assembly.matrices import strain_matrix
from gpuplast.assembly.recovery import Recovery
from gpuplast.assembly.region import regions_of_one_material
from gpuplast.backend import Backend, BlockMatrix, Pattern, graphs
from gpuplast.backend.stopwatch import Stopwatch
from gpuplast.backend.tracing import Max, Sum
from gpuplast.backend.vectors import combine
from gpuplast.elements import CELL_TYPES
from gpuplast.materials import voigt
from gpuplast.materials.elastic import Elastic
from gpuplast.mesh import Mesh
from gpuplast.mesh.builders.structured import distorted_box
from gpuplast.terms.body import Body
from gpuplast.terms.solid import Solid

_SINGLE_TO_DOUBLE = 1e-4  # scales errors in single precision, so that one tolerance judges both

Comparison = tuple[str, Array, HostArray]  # a name, what the back end gave, what it should give


def largest_errors(backend: Backend, comparisons: Sequence[Comparison]) -> dict[str, float]:
    errors: dict[str, float] = {}
    for name, given, wanted in comparisons:
        on_host = given if isinstance(given, np.ndarray) else backend.to_host(given)
        error = np.abs(on_host - wanted).max() / np.abs(wanted).max()
        error *= _SINGLE_TO_DOUBLE if given.dtype == np.float32 else 1
        errors[name] = float(np.maximum(error, errors.get(name, 0.0)))
    return errors


def cell_comparisons(
    backend: Backend, kind: type[Assembler], formulation: Formulation
) -> Iterator[Comparison]:
    """An assembler against the dense B, and recovery against its own sampler."""
    random, xp, to_device = np.random.default_rng(0), backend.xp, backend.to_device
    layout = elastic_layout(backend, mesh := distorted_box(formulation.cell_type), formulation)
    block, components = layout.blocks[0], layout.components
    volumes = block.region.volumes[block.order].ravel()
    by_cell = volumes.reshape(len(block.order), -1)
    dense = strain_matrix(layout.points, block.connectivity, by_cell, formulation, block.nodes)
    dense = dense.toarray().reshape(block.point_count, components, layout.size)
    free, displacement = 1.0 * (random.random(layout.size) < 0.9), random.normal(size=layout.size)
    assembler = kind(layout, to_device(free))
    (batch,) = assembler.batches

    strain = xp.empty((components, block.point_count))
    assembler.strain(batch, to_device(displacement), strain)
    yield "strain", strain, (dense @ displacement).T

    stress, force = random.normal(size=strain.shape), to_device(displacement.copy())
    assembler.add_internal_force(batch, to_device(stress), force)
    yield "internal force", force, displacement + np.tensordot((stress * volumes).T, dense)

    recovery = Recovery(layout, mesh, "extrapolate")
    nodal = xp.empty((layout.node_count, components))
    recovery.nodal([to_device(stress)], nodal)
    shares = random.normal(size=layout.node_count)
    ((points, weights),) = recovery.sampler(np.arange(layout.node_count), shares)
    yield "recovery", shares @ backend.to_host(nodal), stress[:, points] @ weights

    flags = (np.arange(block.point_count) // block.points_per_cell % 3 != 1) & (
        random.random(len(volumes)) < 0.7
    )
    for count, precision in ((1, np.float64), (len(flags), np.float64), (len(flags), np.float32)):
        tangent, matrix = (
            random.normal(size=(count, components, components)),
            layout.zero_matrix(precision),
        )
        tangent = tangent + tangent.transpose(0, 2, 1)
        only = to_device(flags) if count > 1 else None
        assembler.add_stiffness(batch, to_device(voigt.triangle(np, tangent.T)), matrix, only)
        weighted = (volumes * (flags | (count == 1)))[:, None, None] * tangent @ dense
        wanted = np.tensordot(dense, weighted, ((0, 1), (0, 1))) * free * free[:, None]
        name = "stiffness" if precision == np.float64 else "rounded stiffness"
        yield name, matrix.dense(backend.to_host).astype(precision), wanted


def matrix_comparisons(
    backend: Backend, shape: tuple[int, int], dtype: Any
) -> Iterator[Comparison]:
    """Compare products with a matrix P of blocks of that shape: P, Pᵀ, A = P Pᵀ, and Pᵀ A.

    A card has kernels for short rows, for long ones, and for a row far longer than the rest, such
    as a rigid body's reference has. The two patterns of P between them reach all of those.
    """
    random = np.random.default_rng(0)
    short_rows = random.random((141, 141)) < np.linspace(0, 0.02, 141)[:, None]
    short_rows[3] = True
    long_rows = random.random((29, 29)) < np.linspace(0.3, 1, 29)[:, None]
    for stored in (short_rows, long_rows):
        yield from _pattern_comparisons(
            backend, stored | np.eye(len(stored), dtype=bool), shape, dtype
        )


def _pattern_comparisons(
    backend: Backend, stored: HostArray, shape: tuple[int, int], dtype: Any
) -> Iterator[Comparison]:
    """`matrix_comparisons` for a P that has the blocks flagged in the square mask `stored`."""
    random, count = np.random.default_rng(0), len(stored)
    to_device, to_host = backend.to_device, backend.to_host

    def filled(pattern: Pattern, block_shape: tuple[int, int]) -> BlockMatrix:
        values = random.normal(size=(len(pattern.columns), *block_shape))
        # Rows of equal norm, or the longest would hide the errors of all others.
        values /= np.sqrt(np.diff(pattern.row_starts)[pattern.block_rows(), None, None])
        return BlockMatrix(pattern.moved(to_device), to_device(values.astype(dtype)))

    pattern = Pattern.stored(
        np.append(0, np.cumsum(stored.sum(axis=1))), np.nonzero(stored)[1], count
    )
    plain, turned_pattern = filled(pattern, shape), graphs.transposed(pattern)
    turned = BlockMatrix(turned_pattern.moved(to_device), plain.values, is_transposed=True)
    square = filled(
        graphs.product(pattern, turned_pattern, backend.tile(count)), (shape[0], shape[0])
    )
    backend.multiply_matrices(plain, turned, square)
    dense = plain.dense(to_host)
    yield "product of matrices", square.dense(to_host).astype(dtype), dense @ dense.T
    halfway = filled(graphs.product(turned_pattern, square.pattern.host), shape[::-1])
    backend.multiply_matrices(turned, square, halfway)
    yield "product of matrices", halfway.dense(to_host).astype(dtype), dense.T @ dense @ dense.T

    for matrix, wanted in ((plain, dense), (turned, dense.T), (square, dense @ dense.T)):
        base, x = (np.asarray(random.normal(size=size), dtype) for size in wanted.shape)
        out = to_device(base.copy())
        yield (
            "matrix product",
            backend.multiply(matrix, to_device(x), out, -2.0, out),
            base - 2 * wanted @ x,
        )
    exact = backend.multiply(square, to_device(x.astype(float)), backend.xp.empty(len(x)))
    yield "matrix product", exact, square.dense(to_host) @ x
    if dtype == np.float32:
        floating = 1.0 * (random.random((count, shape[0])) < 0.7)
        sums = square.dense(to_host).reshape(count, shape[0], count, shape[0]).sum(axis=2)
        shift = (sums @ (floating * x.reshape(count, -1))[..., None]).ravel()
        with_floating = replace(square, floating=to_device(floating))
        shifted = backend.multiply(
            with_floating, to_device(x.astype(float)), backend.xp.empty(len(x))
        )
        yield "matrix product", shifted, square.dense(to_host) @ x - shift

    scaling = random.normal(size=(count, shape[0], shape[0])).astype(dtype)
    scaling, other = scaling + scaling.swapaxes(1, 2), random.normal(size=len(x)).astype(dtype)
    out = to_device(other.copy())
    backend.smooth(square, to_device(scaling), to_device(base), to_device(x), out, (1.3, -0.3, 0.7))
    correction = (scaling @ (base - wanted @ x).reshape(count, -1, 1)).ravel()
    yield "smoother", out, 1.3 * x - 0.3 * other + 0.7 * correction


def vector_comparisons(backend: Backend, length: int = 5003) -> Iterator[Comparison]:
    """Fused array code, with sums and maxima."""
    host = np.random.default_rng(0).normal(size=(length, 3))
    on_device, totals = backend.to_device(host.copy()), backend.xp.empty(4)
    backend.fused(_mix, on_device.T, 0.3, totals=totals)
    sums, largest = _mix(np, host.T, 0.3)
    yield "fused array code", on_device, host
    yield "fused array code", totals, np.append(sums.values.sum(axis=1), largest.values.max())


def reduction_comparisons(backend: Backend) -> Iterator[Comparison]:
    """Reductions in array code that is not traced, which CuPy compiles in a separate way."""
    host = np.random.default_rng(0).normal(size=(3, 500))
    on_device = backend.to_device(host)
    yield "reductions", on_device.sum(axis=-1), host.sum(axis=-1)
    yield "reductions", on_device.max(axis=0), host.max(axis=0)


def replay_comparisons(backend: Backend, length: int = 5003) -> Iterator[Comparison]:
    """Launches that depend on one another, recorded once and replayed twice."""
    a, b = np.random.default_rng(0).normal(size=(2, length))
    vectors = backend.to_device(np.array([a, b]))

    def work() -> None:
        backend.fused(combine, vectors[0], 2.0, vectors[1], vectors[0])
        backend.fused(combine, vectors[1], -1.0, vectors[0], vectors[1])

    replay = backend.recorded(work)
    for _ in range(2):
        replay()
        a, b = a + 2 * b, -a - b
    yield "replay", vectors, np.array([a, b])


def solver_comparisons(
    backend: Backend, names: Sequence[str], cells: str = "hex20"
) -> Iterator[Comparison]:
    """Linear solvers on an elastic block."""
    layout, clock = (
        elastic_layout(backend, distorted_box(CELL_TYPES[cells])),
        Stopwatch(backend),
    )
    free = np.repeat(
        layout.points[:, :1] > np.median(layout.points[:, 0]) / 2, layout.dimension, axis=1
    )
    body = Body(Solid(FusedAssembler(layout, backend.to_device(1.0 * free.ravel()))), clock)
    for name in names:
        tangent_system = TangentSystem(body, free, name, clock)
        tangent_system.use_elastic()
        x = tangent_system.solve(body.free, 1e-13).x
        wanted = np.linalg.solve(
            tangent_system.stiffness.elastic.dense(backend.to_host), 1.0 * free.ravel()
        )
        solver = tangent_system.solver
        solved_itself = solver.name == name and not getattr(solver, "host_solves", 0)
        yield name, x if solved_itself else x * np.nan, wanted


def _mix(xp: Namespace, rows: Array, factor: Array) -> tuple[Sum, Max]:
    rows[2] = xp.where(rows[0] > factor, xp.exp(rows[1]), rows[2] / xp.sqrt(1 + rows[0] ** 2))
    return Sum(rows * rows[2]), Max(abs(rows[2]))


def elastic_layout(backend: Backend, mesh: Mesh, formulation: Formulation | None = None) -> Layout:
    formulation = formulation or Formulation.of(mesh.blocks[0].type, Kinematics())
    formulations = CellFormulations(mesh, [formulation], np.zeros(mesh.cell_count, dtype=int))
    regions = regions_of_one_material(formulations, Elastic(young=1.0, poisson=0.3))
    return Layout(backend, formulations, regions)
