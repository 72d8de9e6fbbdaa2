"""The tractions with which closed contacts and interfaces start, to carry an initial stress."""

import math

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.region import Region
from gpuplast.materials import voigt
from gpuplast.problem.stages import ResolvedStages
from gpuplast.terms.contact.faces import Face
from gpuplast.terms.contact.laws import Linear
from gpuplast.terms.contact.resolved import ResolvedContact

# The weight of the stress beside a node, against that of equilibrium. It decides only where that
# leaves a traction open, as at a support or at the tip of an interface.
_GUESS = 1e-9


def start_contacts(
    stages: ResolvedStages, stresses: dict[Region, HostArray], unbalanced: HostArray
) -> HostArray:
    """Give each hard contact the `initial_tractions` that balance a force on q, as far as they can.

    Returns their internal force, on u. A softer law must close before it carries anything.
    """
    from scipy.sparse import diags_array, eye_array, hstack, kron
    from scipy.sparse.linalg import splu

    first, d = stages.first, unbalanced.shape[1]
    found = [
        (term, mask, places)
        for key, term in stages.constraints.terms.items()
        if isinstance(term, ResolvedContact)
        and len(places := _closed_nodes(term, mask := first.acting_elements[key]))
    ]
    if not found:
        return np.zeros_like(unbalanced)
    to_nodes, guesses, areas = [], [], []
    for term, mask, places in found:
        pairing = term.surfaces(mask).in_mesh
        to_rows = eye_array(len(unbalanced), format="csr")[term.whole.nodes].T
        to_nodes.append(kron(to_rows @ pairing.jumps[places].T, eye_array(d), "csr"))
        areas.append(pairing.areas[places, None])
        tractions = _stresses_at_nodes(term.on, stresses) @ pairing.frames[:, 0, :, None]
        guesses.append(-areas[-1] * tractions[places, :, 0])
    on_nodes = on_unknowns = hstack(to_nodes, format="csr")
    if first.elimination:
        on_unknowns = first.elimination.constraint_matrix.T @ on_nodes
    on_unknowns, forces = diags_array(1.0 * first.free.ravel()) @ on_unknowns, np.vstack(guesses)
    matrix = on_unknowns.T @ on_unknowns + _GUESS * eye_array(forces.size)
    left = on_unknowns.T @ (unbalanced.ravel() - on_unknowns @ forces.ravel())
    forces += splu(matrix.tocsc()).solve(left).reshape(-1, d)

    by_term = np.split(forces, np.cumsum(list(map(len, areas)))[:-1])
    for (term, mask, places), own, area in zip(found, by_term, areas, strict=True):
        frames = term.surfaces(mask).in_mesh.frames[places]
        carried = term.behaviour(mask).within_strength(np.einsum("nij,nj->ni", frames, own / area))
        term.initial_tractions = np.zeros((len(term.on.nodes), d))
        term.initial_tractions[places] = carried
        own[...] = area * np.einsum("nij,ni->nj", frames, carried)
    return np.asarray(on_nodes @ forces.ravel()).reshape(unbalanced.shape)


def _closed_nodes(term: ResolvedContact, is_acting: HostArray) -> HostArray:
    if not is_acting.any():
        return np.empty(0, dtype=int)
    behaviour, pairing = term.behaviour(is_acting), term.surfaces(is_acting).in_mesh
    is_hard = isinstance(behaviour.law, Linear) and math.isinf(behaviour.law.steepest)
    is_hard &= math.isinf(behaviour.stick_stiffness) and not behaviour.elastic_slip
    is_closed = term.initial_gaps(pairing) <= 1e-6 * term.on.node_sizes
    return np.flatnonzero(pairing.is_paired & is_closed & is_hard)


def _stresses_at_nodes(face: Face, stresses: dict[Region, HostArray]) -> HostArray:
    """The tensors (nodes, d, d), from a linear fit to the points of each cell of the face."""
    mesh, d = face.mesh, face.mesh.dimension
    sums, counts = np.zeros((mesh.node_count, 2 * d)), np.zeros(mesh.node_count)
    for region, stress in stresses.items():
        rows, cell_type = np.isin(region.cells, face.facets[:, 0]), region.block.type
        linear = cell_type.linear
        fit = linear.values(cell_type.nodes) @ np.linalg.pinv(linear.values(region.rule.points))
        np.add.at(sums, region.block.nodes[rows], fit @ stress[rows])
        np.add.at(counts, region.block.nodes[rows], 1)
    tensors = np.zeros((len(face.nodes), 3, 3))
    rows, columns = np.array(voigt.AXES[: 2 * d]).T
    means = sums[face.nodes] / np.maximum(counts[face.nodes, None], 1)
    tensors[:, rows, columns] = tensors[:, columns, rows] = means
    return tensors[:, :d, :d]
