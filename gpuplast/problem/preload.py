"""What belongs to the initial state besides the stress: supports' values, and springs' forces."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import under_key
from gpuplast.mesh.facets import boundary_facets, facet_blocks
from gpuplast.mesh.geometry import area_vectors
from gpuplast.model.conditions import Support
from gpuplast.model.model import Model, has_loaded_start
from gpuplast.model.stages import Timeline
from gpuplast.problem.stages import ResolvedStages
from gpuplast.terms.springs import ResolvedSprings

# Of a node's stiffness. It makes the matrix regular, and each pass removes its error but for that.
_SHIFT, _PASSES = 1e-7, 3
_ACROSS = 0.01  # a squared cosine, below which a direction lies in the plane of a facet


class Preload(NamedTuple):
    stretches: dict[str, HostArray]  # (points, d) at time 0, by the key of their term
    forces: HostArray  # the internal force that they give, on u


def with_supports_from_time_zero(model: Model, timeline: Timeline) -> Model:
    """The model, with each support's path less what it has prescribed by time 0.

    Displacements count from the initial state, whose stress includes the effect of that part.
    """
    if not has_loaded_start(model):
        return model

    def shifted(index: int, support: Support) -> Support:
        path = timeline.leg_path if support.path is None else support.path
        with under_key(f"support[{index}]"):
            if not (checks.is_list(path) and timeline.acting(support.stages)[0]):
                return support
            factors = checks.number_list(path, "path")
        if not (factors and factors[0]):
            return support
        return replace(support, path=[factor - factors[0] for factor in factors])

    return model.replace(supports=[shifted(*each) for each in enumerate(model.supports)])


def preload_of(stages: ResolvedStages, unbalanced: HostArray) -> Preload:
    """The stretches at which springs carry the `unbalanced` force on q, as far as they can.

    The ends of the springs give way under that force as if the solid had no stiffness. So the solid
    keeps its stress, and springs at one node share the force by their stiffness.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    first, forces = stages.first, np.zeros(unbalanced.size)
    acting = {
        key: (term, term.stiffness * first.acting_elements[key][:, None])
        for key, term in stages.constraints.terms.items()
        if isinstance(term, ResolvedSprings) and first.acting_elements[key].any()
    }
    if not acting:
        return Preload({}, forces.reshape(unbalanced.shape))
    gauges, is_face_free = {}, first.free | _held_beside_faces(stages)
    for key, (term, _) in acting.items():
        to_nodes = diags_array(1.0 * (first.free if term.cells is None else is_face_free).ravel())
        if first.elimination:
            to_nodes = first.elimination.constraint_matrix @ to_nodes
        gauges[key] = term.gauges @ to_nodes
    matrix = sum(
        gauges[key].T @ diags_array(stiffness.ravel()) @ gauges[key]
        for key, (_, stiffness) in acting.items()
    ).tocsr()  # type: ignore[union-attr]
    by_node = matrix.diagonal().reshape(unbalanced.shape).sum(axis=1).repeat(unbalanced.shape[1])
    motion, sprung = np.zeros(unbalanced.size), np.flatnonzero(matrix.diagonal() > 0)
    if len(sprung):
        matrix = matrix[sprung][:, sprung]
        solve = splu((matrix + diags_array(_SHIFT * by_node[sprung])).tocsc()).solve
        for _ in range(_PASSES):
            motion[sprung] += solve(unbalanced.ravel()[sprung] - matrix @ motion[sprung])
    stretches = {}
    for key, (term, stiffness) in acting.items():
        stretch = (gauges[key] @ motion).reshape(stiffness.shape)
        force = term.term.law(np, stretch.T, stiffness.T).force.T
        stretches[key] = np.where(force == 0, 0.0, stretch)  # one that cannot pull has no gap
        forces += term.gauges.T @ force.ravel()
    return Preload(stretches, forces.reshape(unbalanced.shape))


def _held_beside_faces(stages: ResolvedStages) -> HostArray:
    """The mask of the held entries of q that are not across any supported facet.

    No stress bears on a support there. So where a wall on a foundation meets a fixed base, the
    horizontal force at the corner is the foundation's.
    """
    first, mesh, held = stages.first, stages.first.active.mesh, stages.supported_directions(0)
    supported = np.zeros(first.free.shape)  # at each node, the sum of those facets' unit normals
    for _, block in facet_blocks(mesh, boundary_facets(mesh)):
        normals = area_vectors(mesh.points, block.type, block.nodes, block.type.rule()).sum(axis=1)
        normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
        across = np.einsum("fi,faij,fj->fa", normals, held[block.nodes], normals)
        is_held = across.min(axis=1) > _ACROSS
        np.add.at(supported, block.nodes[is_held], normals[is_held, None])
    is_across = stages.gathered(supported) ** 2 > _ACROSS
    is_across[mesh.node_count :] = True  # the support of a reference point keeps its force
    return np.asarray(first.holds.fixed & ~first.is_eliminated & ~is_across)
