"""Whether a back end can be trusted: for the first run on a card, and for `gpuplast doctor`."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, product

import numpy as np

from gpuplast.assembly.assembler import FusedAssembler
from gpuplast.assembly.formulation import FORMULATIONS, Formulation, applies_to
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.assembly.sparse import SparseAssembler
from gpuplast.backend import Backend, select_backend
from gpuplast.elements import CELL_TYPES, CellType
from gpuplast.errors import ResourceError, notices
from gpuplast.health.ahead import compile_usual_kernels
from gpuplast.health.comparisons import (
    Comparison,
    cell_comparisons,
    largest_errors,
    matrix_comparisons,
    reduction_comparisons,
    replay_comparisons,
    solver_comparisons,
    vector_comparisons,
)
from gpuplast.health.deformed import deformed_comparisons
from gpuplast.model.formulation import formulations_of
from gpuplast.model.model import Model

TOLERANCE = 1e-9

_Check = Callable[[], Iterable[Comparison]]
_SHAPES = {1: [(1, 1)], 2: [(2, 2), (2, 3), (3, 3)], 3: [(3, 3), (3, 6), (6, 6)]}
_WITHOUT = {"graphs": "Kernels are launched one by one", "cudss": "Direct solves run on the host"}


def verified_backend(model: Model, name: str, device: int | None, place: int = 0) -> Backend:
    """Select a back end, and check the kernels that the model needs if they are new on a card."""
    backend = select_backend(name, device, place)
    due = [pair for pair in _checks(backend, model) if not backend.is_verified(pair[0])]
    if due:
        notices.warning(
            "First run of its kind on %s: compiling and checking the kernels.", backend.description
        )
        compile_usual_kernels(backend, model.mesh.dimension)
    for number, (subject, check) in enumerate(due, start=1):
        notices.warning("  %d of %d: %s", number, len(due), subject.partition(",")[0])
        try:
            errors = errors_of(backend, check())
            if failed := [kernel for kernel, error in errors.items() if not error <= TOLERANCE]:
                raise ResourceError(
                    f"the GPU gives wrong results in {', '.join(failed)}. Update its driver, and "
                    "run gpuplast doctor."
                )
        except ResourceError as reason:
            if subject in backend.extras:
                backend.extras.remove(subject)
                notices.warning("%s, which is slower: %s", _WITHOUT[subject], reason)
                continue
            if name == "gpu" or device is not None:
                raise
            notices.warning("Using the CPU: %s", reason)
            return select_backend("cpu")
        backend.set_verified(subject)
    return backend


def errors_of(backend: Backend, comparisons: Iterable[Comparison]) -> dict[str, float]:
    """The largest relative error of each kernel."""
    with backend.running():
        return largest_errors(backend, list(comparisons))


def kernel_errors(backend: Backend, types: Sequence[CellType], thorough: bool) -> dict[str, float]:
    variants = [("solid", name) for name in FORMULATIONS] + [("axisymmetric", "displacement")]
    cells = [
        compare(backend, FusedAssembler, Formulation.of(cell_type, Kinematics(kind), name))
        for compare in (cell_comparisons, deformed_comparisons)[: 1 + thorough]
        for cell_type, (kind, name) in product(types, variants if thorough else variants[:1])
        if applies_to(name, cell_type) and (cell_type.dimension == 2 or kind == "solid")
    ]
    matrices = [_matrices(backend, dimension) for dimension in {kind.dimension for kind in types}]
    return errors_of(
        backend, chain(vector_comparisons(backend), replay_comparisons(backend), *matrices, *cells)
    )


def solver_errors(backend: Backend) -> dict[str, float]:
    """The largest relative error of reductions, the sparse assembler and each linear solver."""
    names = ["direct", "jacobi-cg", "multigrid-cg", *backend.extras & {"cudss"}]
    return errors_of(
        backend,
        chain(reduction_comparisons(backend), _sparse(backend), solver_comparisons(backend, names)),
    )


def _checks(backend: Backend, model: Model) -> Iterator[tuple[str, _Check]]:
    dimension, formulations = model.mesh.dimension, formulations_of(model)
    yield "array code", partial(vector_comparisons, backend)
    if not all(type(material).__module__.startswith("gpuplast.") for material in model.materials):
        yield "reductions", partial(reduction_comparisons, backend)
    if "graphs" in backend.extras:
        yield "graphs", partial(replay_comparisons, backend)
    yield f"matrices in {dimension}D", partial(_matrices, backend, dimension)
    if model.water and model.water.head:
        yield "matrices of seepage", partial(_matrices, backend, 1)
    for formulation in formulations.listed:
        of_unit_depth = replace(formulation, kinematics=Kinematics(formulations.kinematics.kind))
        subject = f"{formulation.cell_type} cells, {of_unit_depth}"  # users see up to the comma
        yield subject, partial(cell_comparisons, backend, FusedAssembler, of_unit_depth)
        if formulations.kinematics.is_finite:
            check = partial(deformed_comparisons, backend, FusedAssembler, of_unit_depth)
            yield f"deformed {subject}", check
    # A whole solve also meets those of CuPy's own kernels that a run needs.
    solve = partial(solver_comparisons, backend, cells="hex8" if dimension == 3 else "quad4")
    yield f"solvers in {dimension}D", partial(solve, ["jacobi-cg", "multigrid-cg"])
    if model.solver.assembly == "sparse":
        yield "sparse assembly", partial(_sparse, backend)
        if formulations.kinematics.is_finite:
            yield (
                "sparse assembly of deformed cells",
                partial(_sparse, backend, deformed_comparisons),
            )
    if "cudss" in backend.extras and model.solver.linear in ("auto", "cudss"):
        yield "cudss", partial(solve, ["cudss"])


def _matrices(backend: Backend, dimension: int) -> Iterator[Comparison]:
    for shape, precision in product(_SHAPES[dimension], (np.float32, np.float64)):
        yield from matrix_comparisons(backend, shape, precision)


def _sparse(
    backend: Backend, compare: Callable[..., Iterator[Comparison]] = cell_comparisons
) -> Iterator[Comparison]:
    brick = Formulation.of(CELL_TYPES["hex8"], Kinematics())
    for _, *both in compare(backend, SparseAssembler, brick):
        yield "sparse assembly", both[0], both[1]
