"""Choosing the solvers and estimating the memory, before anything large is allocated."""

from dataclasses import dataclass

import numpy as np

from gpuplast.backend import Backend
from gpuplast.errors import ResourceError
from gpuplast.linalg.costs import (
    MatrixSize,
    expected_iterations,
    iterations_per_factorisation,
    solver_memory,
)
from gpuplast.memory import free_host_memory, in_units, used_host_memory
from gpuplast.mesh.sparsity import factor_size, mean_neighbours
from gpuplast.model.model import Model, can_yield
from gpuplast.model.problem import kinematics_of

_PROGRAM = 175e6  # bytes of Python, its libraries and the kernels
_PLOTS = 45e6
_GPU_PROGRAM = 400e6  # bytes of CUDA on the host, and of temporaries on the device


@dataclass(frozen=True)
class Plan:
    assembly: str
    linear: str
    patience: int | None  # iterations per solve at which multigrid gives way to a direct solver
    host_memory: float  # bytes at the peak
    device_memory: float
    reserve: str = "direct"


def make_plan(model: Model, backend: Backend) -> Plan:
    size, on_gpu = _matrix_size(model), backend.name == "gpu"
    assembly = "fused" if model.solver.assembly == "auto" else model.solver.assembly
    near_collapse = any(each.can_yield and not each.hardens for each in model.materials)
    body, mesh = _model_memory(model, size, assembly)

    def planned(linear: str, patience: int | None = None) -> Plan:
        own, host = solver_memory(linear, size, near_collapse)
        host += _PROGRAM + mesh + _PLOTS * model.output.plots
        if not on_gpu:
            return Plan(assembly, linear, patience, host + body + own, 0.0)
        host += _GPU_PROGRAM + 13 * size.values * (linear == "multigrid-cg")
        return Plan(assembly, linear, patience, host, body + own + _GPU_PROGRAM)

    if model.solver.linear != "auto":
        return planned(model.solver.linear)
    worth = iterations_per_factorisation(size, on_gpu)
    if _shortfall(planned("direct"), backend, margin=1.3):
        return planned("multigrid-cg")
    if worth < expected_iterations(size, near_collapse):
        return planned("direct")
    return planned("multigrid-cg", patience=max(int(0.8 * worth), 20))


def require_memory(plan: Plan, model: Model, backend: Backend) -> None:
    if not (short := _shortfall(plan, backend)):
        return
    place, needed, free = short
    remedies = [f"about {int(model.mesh.cell_count * min(free / needed, 0.9)):,} cells would fit"]
    if plan.assembly == "sparse":
        remedies.append('solver.assembly = "fused" needs less')
    if plan.linear == "direct":
        remedies.append('solver.linear = "multigrid-cg" needs less')
    if place == "GPU":
        remedies.append("--backend cpu uses the host's memory")
    raise ResourceError(
        f"the model needs about {in_units(needed)} of {place} memory, and there is room for "
        f"{in_units(free)}. It has {model.mesh.cell_count:,} cells; {'; '.join(remedies)}."
    )


def _shortfall(
    plan: Plan, backend: Backend, margin: float = 1.0
) -> tuple[str, float, float] | None:
    if plan.device_memory and margin * plan.device_memory > backend.free_memory():
        return "GPU", plan.device_memory, backend.free_memory()
    room = free_host_memory() + min(used_host_memory(), _PROGRAM)
    return ("host", plan.host_memory, room) if margin * plan.host_memory > room else None


def _matrix_size(model: Model) -> MatrixSize:
    mesh, d = model.mesh, model.mesh.dimension
    wanted = model.solver.linear in ("auto", "direct")
    entries, operations = factor_size(mesh) if wanted else (0.0, 0.0)
    values = mean_neighbours(mesh) * mesh.node_count * d**2
    quadratic = mesh.blocks[0].type.linear_type is not None
    return MatrixSize(mesh.points.size, d, values, quadratic, entries * d**2, operations * d**3)


def _model_memory(model: Model, size: MatrixSize, assembly: str) -> tuple[float, float]:
    """Bytes of the body on the back end, and of the mesh and the output on the host."""
    mesh, kinematics, components = model.mesh, kinematics_of(model), 2 * model.mesh.dimension
    state = max(
        (sum(v.size for v in m.initial_state(np, components, 1).values()) for m in model.materials),
        default=0,
    )
    body = size.values * (8 * (1 + can_yield(model)) + 4 / mesh.dimension**2) + 130 * size.rows
    host = (250 if model.output.fields != "none" or model.output.plots else 100) * size.rows
    for block in mesh.blocks:
        nodes, points = block.type.node_count, len(block) * len(kinematics.rule(block.type))
        body += 8 * points * (3 * components + 2 * state + 1) + len(block) * 2 * nodes**2
        host += 8 * points + len(block) * (16 * nodes + 60)
        if assembly == "sparse":
            body += 24 * points * nodes * mesh.dimension**2
    return body, host
