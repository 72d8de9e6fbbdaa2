"""Choosing the solvers and estimating the memory, before anything large is allocated."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.assembly.merging import LARGE_SHARE
from gpuplast.backend import Backend
from gpuplast.errors import InputError, ResourceError, notices
from gpuplast.linalg.costs import (
    MatrixSize,
    expected_iterations,
    hierarchy_memory,
    iterations_per_factorisation,
    petsc_memory,
    solver_memory,
)
from gpuplast.linalg.gmres import VECTORS as GMRES_VECTORS
from gpuplast.memory import free_host_memory, in_units, used_host_memory
from gpuplast.mesh.selection import select_cells
from gpuplast.mesh.sparsity import factor_size, mean_neighbours
from gpuplast.model.formulation import formulations_of
from gpuplast.model.model import Model, can_yield
from gpuplast.parallel.library import start_petsc

_PROGRAM = 115e6  # bytes of Python, its libraries and the kernels
_SEEPAGE_ITERATIONS = 400  # a solve, counting the cost of its levels
_PLOTS = 40e6
_PETSC_PROGRAM = 60e6  # with MPI
_PETSC_PATIENCE = 40  # iterations a solve, at least: several times what hardening needs
_GPU_PROGRAM = 400e6  # bytes of CUDA on the host, and of its context on the device


@dataclass(frozen=True)
class Plan:
    """The assembler and the linear solver that a run will use, and the memory they need."""

    assembly: str
    linear: str
    host_memory: float  # bytes at the peak
    device_memory: float
    doubling: float  # more bytes on the back end, should single precision not do
    patience: int | None = None  # iterations a solve at which multigrid gives way to `reserve`
    reserve: str = "direct"


def make_plan(model: Model, backend: Backend) -> Plan:
    size, on_gpu, linear = _matrix_size(model), backend.name == "gpu", model.solver.linear
    assembly = "fused" if model.solver.assembly == "auto" else model.solver.assembly
    ranks = backend.ranks
    near_collapse = any(each.can_yield and not each.hardens for each in model.materials)
    body, mesh = _model_memory(model, size, assembly, backend)
    is_turned = any(each.axes is not None or each.cylinder is not None for each in model.supports)
    matrices = (
        8 * size.stored * (1 + can_yield(model)) * (2 if model.constraints or is_turned else 1)
    )

    def planned(linear: str) -> Plan:
        solver, host = solver_memory(linear, size, near_collapse)
        if linear == "petsc" or (ranks.size > 1 and linear == "jacobi-cg"):
            solver, host = 0.0, petsc_memory(size, linear)
        on_backend, doubling = (solver + body + matrices) / ranks.size, 0.0
        host = host / ranks.size + _PROGRAM + mesh
        host += _PETSC_PROGRAM * (linear == "petsc" or ranks.size > 1)
        if linear == "multigrid-cg":
            rounding = (
                -matrices / 2 if can_yield(model) and assembly == "fused" else 4 * size.stored
            )
            on_backend, doubling = on_backend + rounding, hierarchy_memory(size) - rounding
        host += (_PLOTS + 500 * model.mesh.cell_count) * bool(model.output.plots)
        if not on_gpu:
            return Plan(assembly, linear, host + on_backend, 0.0, doubling)
        # The host keeps the patterns, and takes a copy of the points' values for a checkpoint.
        host += _GPU_PROGRAM + (size.values + body) / ranks.size
        return Plan(assembly, linear, host, on_backend + _GPU_PROGRAM, doubling)

    if ranks.size > 1 and linear in ("cudss", "multigrid-cg"):
        linear = "direct" if linear == "cudss" else "petsc"
        notices.warning('Among ranks, "%s" stands in for "%s".', linear, model.solver.linear)
    if linear == "petsc" or ranks.size > 1 or (linear == "auto" and ranks.communicator):
        start_petsc(ranks.communicator)
    elif model.solver.petsc_options:
        notices.warning('solver.petsc_options has no effect without solver.linear = "petsc".')
    if linear == "auto" and ranks.communicator:
        fits = ranks.reduce(int(not _shortfall(planned("direct"), backend, margin=1.3)), "min")
        worth_direct = ranks.broadcast(iterations_per_factorisation(size, "direct", False))
        patience = max(int(worth_direct), _PETSC_PATIENCE)
        return replace(planned("petsc"), patience=patience if fits else None)
    if linear == "cudss" and linear not in backend.extras:
        notices.warning(
            'cuDSS needs a GPU and the extra "cudss12", or "cudss13" if CuPy is that for CUDA 13. '
            "Direct solves run on the host."
        )
        linear = "direct"
    if linear != "auto":
        return planned(linear)
    worth = {
        name: iterations_per_factorisation(size, name, on_gpu)
        for name in ("direct", *backend.extras & {"cudss"})
        if not _shortfall(planned(name), backend, margin=1.3)
    }
    if not worth:
        return planned("multigrid-cg")
    direct = min(worth, key=worth.__getitem__)
    if worth[direct] < expected_iterations(size, near_collapse):
        return planned(direct)
    patience = max(int(0.8 * worth[direct]), 20)
    return replace(planned("multigrid-cg"), patience=patience, reserve=direct)


def seepage_solver(model: Model, backend: Backend, plan: Plan) -> str:
    """The linear solver for seepage.

    With one unknown a node, a factor is far cheaper. Dry ground makes multigrid slow.
    """
    if model.solver.linear != "auto" or not (model.water and model.water.head):
        return plan.linear
    size, d = _matrix_size(model), model.mesh.dimension
    factor = size.factor_entries / d**2, size.factor_operations / d**3
    heads = MatrixSize(size.rows // d, 1, size.values / d**2, size.has_coarse_space, *factor)
    fits = 1.3 * solver_memory("direct", heads, False)[1] < free_host_memory()
    worth = iterations_per_factorisation(heads, "direct", backend.name == "gpu")
    iterative = "petsc" if plan.linear == "petsc" else "multigrid-cg"
    return backend.ranks.broadcast("direct" if fits and worth < _SEEPAGE_ITERATIONS else iterative)


def require_memory(plan: Plan, model: Model, backend: Backend) -> None:
    if not (short := _shortfall(plan, backend)):
        place = "device_memory" if plan.device_memory else "host_memory"
        doubled: dict[str, Any] = {place: getattr(plan, place) + plan.doubling}
        if plan.doubling > 0 and _shortfall(replace(plan, **doubled), backend):
            notices.warning(
                "Memory is tight. A slender body or a great contrast of stiffness would need "
                "double precision, and so %s more than the estimate, which would not fit.",
                in_units(plan.doubling),
            )
        return
    place, needed, free = short
    remedies = [f"about {int(model.mesh.cell_count * min(free / needed, 0.9)):,} cells would fit"]
    if plan.assembly == "sparse":
        remedies.append('solver.assembly = "fused" needs less')
    if plan.linear in ("direct", "cudss"):
        remedies.append('solver.linear = "multigrid-cg" needs less')
    if backend.ranks.size > 1:
        remedies.append("those figures are for each rank, so more hosts would help")
    if place == "GPU":
        remedies.append("--backend cpu uses the host's memory")
    raise ResourceError(
        f"the model needs about {in_units(needed)} of {place} memory, and there is room for "
        f"{in_units(free)}. It has {checks.counted(model.mesh.cell_count, 'cell')}; "
        f"{'; '.join(remedies)}."
    )


def fits_instead(model: Model, backend: Backend, present: Plan) -> bool:
    """Whether a model fits once the run with the `present` plan has made room."""
    plan, kept = make_plan(model, backend), _PROGRAM + _GPU_PROGRAM * bool(present.device_memory)
    host, device = (
        plan.host_memory - present.host_memory,
        plan.device_memory - present.device_memory,
    )
    return not _shortfall(
        replace(plan, host_memory=host + kept, device_memory=max(device, 0)), backend
    )


def _shortfall(
    plan: Plan, backend: Backend, margin: float = 1.0
) -> tuple[str, float, float] | None:
    if plan.device_memory and margin * plan.device_memory > backend.free_memory():
        return "GPU", plan.device_memory, backend.free_memory()
    room = free_host_memory() / backend.ranks.size_on_host + min(used_host_memory(), _PROGRAM)
    return ("host", plan.host_memory, room) if margin * plan.host_memory > room else None


def _matrix_size(model: Model) -> MatrixSize:
    mesh, d = model.mesh, model.mesh.dimension
    wanted = model.solver.linear in ("auto", "direct", "cudss")
    entries, operations = factor_size(mesh) if wanted else (0.0, 0.0)
    values = mean_neighbours(mesh) * mesh.node_count * d**2
    quadratic = any(block.type.linear_type for block in mesh.blocks)
    inner = d * len(formulations_of(model).cells_with("incompatible"))
    rows, added = mesh.points.size + d * inner, inner * (2 * 2**d + d) * d**2
    entries, has_coarse_space = entries * d**2 + added / 2, quadratic or bool(inner)
    return MatrixSize(rows, d, values + added, has_coarse_space, entries, operations * d**3)


def _model_memory(
    model: Model, size: MatrixSize, assembly: str, backend: Backend
) -> tuple[float, float]:
    """Bytes of the body without its matrices, and of the mesh and the output on the host."""
    mesh, components = model.mesh, 2 * model.mesh.dimension
    samples = (  # a law's state may start from a parameter that is not evaluated yet
        each.with_parameters(lambda _, given: given if isinstance(given, int | float) else 1.0)
        for each in model.materials
    )
    state = max(
        (sum(v.size for v in m.initial_state(np, components, 1).values()) for m in samples),
        default=0,
    )
    body, all_points = 11 * size.stored / mesh.dimension**2 + 150 * size.rows, 0
    host = (250.0 if model.output.fields != "none" or model.output.plots else 60.0) * size.rows
    blocks_per_cell = _materials_per_cell(model)
    for formulation, cell_count in formulations_of(model).cell_counts.items():
        cells = round(cell_count * blocks_per_cell)
        nodes, points = formulation.cell_type.node_count, cells * formulation.point_count
        body += 8 * points * (components + state + 1) + cells * 2 * nodes**2
        host += (8 * points + 4 * cells * nodes) / backend.ranks.size  # in regions
        host += cells * (8 * nodes + 60)
        all_points += points
        if formulation.is_enhanced:  # shapes by cell, or the hourglass matrix
            body += cells * 110 * 3**mesh.dimension
        if assembly == "sparse":
            body += 24 * points * nodes * mesh.dimension**2
    if len(model.materials) > 1 / LARGE_SHARE:  # they are merged, with parameters by point
        by_point = 8 * all_points * max(len(material.ranges()) for material in model.materials)
        body, host = body + by_point, host + by_point / backend.ranks.size
    body += 8 * components * all_points * bool(model.initial or model.stages)
    if any(material._on_path()._has_guide for material in model.materials):
        body += 8 * (components**2 * all_points + (GMRES_VECTORS + 3) * size.rows)
    in_a_batch = min(backend.batch_points(all_points), all_points)
    return body + 4 * components * (components + 3) * in_a_batch, host


def _materials_per_cell(model: Model) -> float:
    """How many materials a cell has in turn, on average. Each takes an element block."""
    if any(material.stages is not None for material in model.materials):
        with suppress(InputError):  # the problem raises it, with its key
            count = sum(len(select_cells(model.mesh, each.region)) for each in model.materials)
            return max(count / model.mesh.cell_count, 1.0)
    return 1.0
