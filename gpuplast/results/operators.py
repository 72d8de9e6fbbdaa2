"""The paper's matrices, for those who want to work with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.matrices import matrix_on, strain_matrix, tangent_matrix
from gpuplast.errors import InputError
from gpuplast.materials.mixed.wrapper import with_own_pressure
from gpuplast.materials.temperature.heated import as_at_present
from gpuplast.problem.active_cells import ActiveCells
from gpuplast.problem.problem import Problem
from gpuplast.terms.body import Body


@dataclass(frozen=True, eq=False)
class Operators:
    """Sparse matrices of the back end, with K = Bᵀ D B.

    Columns of B run node by node. Its rows run cell by cell, point by point, and then through the
    components xx, yy, zz, xy, yz, zx (the first four in 2D). D includes the points' volumes.
    """

    B: Any
    D: Any
    """The consistent tangent of the last step. `D_elast` is the elastic one, at its temperature."""
    D_elast: Any
    points: HostArray
    """The coordinates of the integration points: (points, d)."""
    volumes: HostArray
    free: HostArray
    """A mask of the unknowns among the columns of B."""


def operators_of(problem: Problem, body: Body, active: ActiveCells) -> Operators:
    """The operators of the last accepted step. The body must have kept its earlier states."""
    from scipy.sparse import vstack

    if problem.kinematics.is_finite:
        raise InputError(
            "the operators B and D are those of small strain: at finite strain, Bᵀ D B is not the "
            "stiffness. Remove this key, or do without them.",
            "model.strain",
        )
    backend, mesh, components = body.backend, problem.mesh, body.layout.components
    if any(each.has_corner_pressures for each in problem.formulations.listed):
        raise InputError(
            "the stiffness of mixed cells with pressures at their corners is no Bᵀ D B. Give them "
            "another formulation."
        )
    xp, tangents, moduli = backend.xp, [], []
    states = body.solid.earlier_states or [values.state for values in body.solid.points]
    factor = body.solid.strength_factor
    regions = active.assigned_regions
    for block, state in zip(body.layout.blocks, states, strict=True):
        if block.region not in regions:  # its cells have another material now
            continue
        material = block.material if factor is None else block.material.weakened(float(factor))
        material = with_own_pressure(material)._in_step(body.solid.accepted_time_step)
        strain = xp.empty((components, block.point_count))
        backend.strain(block.cells, body.nodal(body.accepted.displacement), strain)
        strain -= body.solid.eigenstrains.get(block, 0.0)
        back = backend.to_device(block.to_region(np.arange(block.point_count)).ravel())
        tangent = material.update(xp, strain, state).tangent()
        volumes = block.volumes * (block in body.solid.present)
        tangents.append((tangent * volumes).take(back, axis=2))
        elastic = as_at_present(material).elastic_tangent(xp, components)
        moduli.append((elastic * volumes).take(back, axis=2))
    cells = np.concatenate([np.repeat(region.cells, len(region.rule)) for region in regions])
    order = np.argsort(cells, kind="stable")
    rows = (order[:, None] * components + np.arange(components)).ravel()
    strains = [
        strain_matrix(problem.nodes.points, r.block, r.volumes, r.formulation, r.nodes)
        for r in regions
    ]

    def diagonal(blocks: list[Any]) -> Any:
        ordered = xp.concatenate(blocks, axis=2).take(backend.to_device(order), axis=2)
        return tangent_matrix(backend, ordered, xp.arange(len(order)), len(order))

    return Operators(
        matrix_on(backend, vstack(strains, format="csr")[rows]),
        diagonal(tangents),
        diagonal(moduli),
        np.vstack([region.positions(mesh.points) for region in regions])[order],
        np.concatenate([region.volumes.ravel() for region in regions])[order],
        backend.to_host(body.layout.in_user_order(body.free)).ravel() > 0,
    )
