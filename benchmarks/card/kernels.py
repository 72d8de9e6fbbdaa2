"""Each kernel's time on a model's own arrays, and the bytes that it must move.

Those bytes count each input once and each output once. What a kernel moves beyond them, by reading
twice or in scattered pieces, shows as a lower share of the bandwidth.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import numpy as np

import gpuplast as gp
from benchmarks.plots import Row
from gpuplast.analysis.engine import Engine
from gpuplast.arrays import Array
from gpuplast.backend import Backend, BlockMatrix
from gpuplast.backend.base import Work
from gpuplast.backend.tracing import Function, signature_of, trace
from gpuplast.backend.vectors import combine, inner_product
from gpuplast.terms.body import Body

_SHEAR_STRAIN = 0.02  # far beyond yield, so that no kernel can skip a point


@dataclass(frozen=True)
class Kernel:
    """The launches of one kernel over the whole model."""

    name: str
    work: Work
    bytes_moved: int
    restore: Work | None = None  # puts back an input that `work` overwrites


class KernelTimer:
    """Times work by marks on the back end, which on a GPU are CUDA events."""

    def __init__(self, backend: Backend, vector_length: int, repeats: int) -> None:
        """A vector of `vector_length` doubles must be several times the cache."""
        self._backend, self._repeats = backend, repeats
        self.vectors = [backend.xp.arange(float(vector_length)) for _ in range(2)]
        self._total = backend.xp.empty(1)

    def seconds(self, work: Work, restore: Work | None = None) -> float:
        """The median time of `work`, after one run that is not counted."""
        backend, times = self._backend, []
        for _ in range(1 + self._repeats):
            if restore:
                restore()
            # Reading a long vector clears the cache. It also keeps the card busy while Python
            # queues the work, so that the time between the marks is the card's alone.
            backend.fused(inner_product, *self.vectors, totals=self._total)
            start = backend.mark()
            work()
            times.append(backend.seconds_between(start, backend.mark()))
        return median(times[1:])

    def copy_row(self) -> Row:
        """The bandwidth's measure: the array library's own copy, with bytes read and written."""
        source, target = self.vectors

        def copy() -> None:
            target[...] = source

        return {"kernel": "copy", "bytes": 2 * source.nbytes, "seconds": self.seconds(copy)}


def time_kernels(model: gp.Model, backend: Backend, timer: KernelTimer) -> Iterator[Row]:
    """A row for each kernel of a plastic step with multigrid, in a model of one material."""
    engine = Engine(model, backend)
    for kernels in (
        _matrix_kernels(engine),
        _point_kernels(engine.body),
        _cell_kernels(engine),
        _vector_kernels(backend, *timer.vectors),
    ):
        for kernel in kernels:
            seconds = timer.seconds(kernel.work, kernel.restore)
            yield {"kernel": kernel.name, "bytes": kernel.bytes_moved, "seconds": seconds}


def fused_bytes(function: Function, *arguments: Any) -> int:
    """The bytes of the rows of its arguments that a fused kernel reads, plus those it writes."""
    traced, (_, _, point_count) = trace(function, arguments), signature_of(arguments)
    read = [detail[0] for operation, _, detail, _ in traced.nodes if operation == "input"]
    slots = [traced.slots[slot] for slot in (*read, *(store.slot for store in traced.stores))]
    return point_count * sum(np.dtype(slot.dtype).itemsize for slot in slots if slot.step)


def _bytes(*arrays: Array) -> int:
    return sum(array.nbytes for array in arrays if array is not None)


def _recorded(backend: Backend, method: Callable[..., object], *arguments: Any) -> Work:
    """A call of a back end's method as one launch, as the solver replays it."""
    return backend.recorded(partial(method, *arguments))


def _fused(backend: Backend, name: str, function: Function, *arguments: Any) -> Kernel:
    total_count = len(trace(function, arguments).totals)
    totals = backend.xp.empty(total_count) if total_count else None
    work = _recorded(backend, partial(backend.fused, totals=totals), function, *arguments)
    return Kernel(name, work, fused_bytes(function, *arguments))


def _random(backend: Backend, size: int, dtype: Any) -> Array:
    return backend.to_device(np.random.default_rng(size).random(size).astype(dtype))


def _vector_kernels(backend: Backend, first: Array, second: Array) -> Iterator[Kernel]:
    yield _fused(backend, "inner product", inner_product, first, second)
    yield _fused(backend, "vector update", combine, second, 0.5, first, second)


def _matrix_kernels(engine: Engine) -> Iterator[Kernel]:
    backend, multigrid = engine.backend, engine.tangent_system.solver.multigrid
    levels, transfer = multigrid._levels, multigrid._transfers[0]
    matrix, precision = engine.tangent_system.stiffness.elastic, multigrid.fine.values.dtype

    def product(name: str, matrix: BlockMatrix, dtype: Any) -> Kernel:
        out, x = (_random(backend, size, dtype) for size in matrix.shape)
        floating = matrix.floating if dtype == np.float64 else None
        moved = _bytes(*matrix.arrays, floating, x, out)
        return Kernel(name, _recorded(backend, backend.multiply, matrix, x, out), moved)

    yield product("CG's product", matrix, np.float64)
    yield product("cycle's product", multigrid.fine, precision)
    for name, level in zip(("finest smoother", "second smoother"), levels, strict=False):
        rhs, x, out = (_random(backend, level.matrix.shape[0], precision) for _ in range(3))
        arguments = level.scaling.values, rhs, x, out
        work = _recorded(backend, backend.smooth, level.matrix, *arguments, (1.2, -0.2, 0.5))
        yield Kernel(name, work, _bytes(*level.matrix.arrays, *arguments, out))
    yield product("diagonal scaling", levels[0].scaling, precision)
    yield product("restriction", transfer.restriction, precision)
    yield product("prolongation", transfer.prolongation, precision)
    yield Kernel(
        "Galerkin product",
        partial(transfer.project, multigrid.fine),
        _bytes(*multigrid.fine.arrays, *transfer.prolongation.arrays, *transfer.coarse.arrays),
    )


def _sheared(body: Body) -> tuple[Array, Array]:
    """A displacement of simple shear, and its strain at every point."""
    backend, layout = body.backend, body.layout
    (block,), displacement = layout.blocks, np.zeros_like(layout.points)
    displacement[:, 0] = _SHEAR_STRAIN * layout.points[:, 1]
    displacement = backend.to_device(displacement.ravel())
    strain = backend.xp.empty((layout.components, block.point_count))
    backend.strain(block.cells, displacement, strain)
    return displacement, strain


def _triangles(body: Body) -> Array:
    """An array for the lower triangle of a tangent at every point."""
    components, (block,) = body.layout.components, body.layout.blocks
    return body.backend.xp.ones((components * (components + 1) // 2, block.point_count))


def _point_kernels(body: Body) -> Iterator[Kernel]:
    """The material's kernels, at all points at once."""
    backend, (block,), (points,) = body.backend, body.layout.blocks, body.solid.points
    _, kernels, first_batch, _ = next(body.solid.batches())
    inputs = first_batch._replace(volumes=block.volumes, state=points.state)
    _, strain = _sheared(body)
    stress, share = strain.copy(), backend.xp.ones(1)[0, ...]

    def restore_strain() -> None:
        backend.copy(strain, stress)

    def restore_state() -> None:
        for values in points.state.values():
            backend.fill(values, 0.0)

    update = _fused(
        backend, "stress update", kernels.update_stress, *inputs, points.plastic, stress
    )
    yield Kernel(update.name, update.work, update.bytes_moved, restore_strain)
    yield _fused(
        backend,
        "plastic tangent",
        kernels.plastic_tangent,
        *inputs,
        share,
        strain,
        _triangles(body),
    )
    if block.material._has_guide:
        moduli = backend.xp.zeros((len(strain), *strain.shape))
        yield _fused(
            backend,
            "unsymmetric part",
            kernels.unsymmetric_part,
            *inputs,
            share,
            share,
            strain,
            moduli,
        )
    commit = _fused(backend, "state update", kernels.commit, *inputs, strain, stress)
    yield Kernel(commit.name, commit.work, commit.bytes_moved, restore_state)


def _cell_kernels(engine: Engine) -> Iterator[Kernel]:
    backend, body = engine.backend, engine.body
    (block,), (displacement, strain) = body.layout.blocks, _sheared(body)
    cells, force = block.cells, backend.xp.zeros(body.layout.size)
    geometry = _bytes(cells.points, cells.nodes)
    yield Kernel(
        "strain",
        _recorded(backend, backend.strain, cells, displacement, strain),
        geometry + _bytes(displacement, strain),
    )
    yield Kernel(
        "internal force",
        _recorded(backend, backend.add_internal_force, cells, strain, force),
        geometry + _bytes(strain, force, force),
    )
    matrix = body.layout.zero_matrix(engine.tangent_system.stiffness.elastic.values.dtype)
    tangent, free = _triangles(body), body.solid.assembler.free
    yield Kernel(
        "stiffness",
        _recorded(backend, backend.add_stiffness, cells, tangent, free, matrix),
        geometry + _bytes(cells.slots, tangent, free, matrix.values, matrix.values),
    )
    recovery = engine.outputs.recovery
    nodal = backend.xp.empty((recovery.count, len(strain)))
    recovery.nodal([strain], nodal)  # its first call allocates, which recorded work may not
    yield Kernel(
        "recovery at nodes",
        _recorded(backend, recovery.nodal, [strain], nodal),
        _bytes(cells.nodes, block.volumes, strain, nodal),
    )
