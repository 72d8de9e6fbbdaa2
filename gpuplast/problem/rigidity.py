"""Refusing a model that can move without straining, or whose parts only seem to be joined."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.backend import graphs
from gpuplast.errors import InputError, log
from gpuplast.formula import position
from gpuplast.mesh import Mesh
from gpuplast.mesh.pieces import find_contact, memberships, rigid_pieces
from gpuplast.model.constraints import Terms
from gpuplast.model.model import Model
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Timeline
from gpuplast.problem.mechanisms import Linkage
from gpuplast.problem.stages import ResolvedStage, ResolvedStages

if TYPE_CHECKING:
    from gpuplast.terms.contact.resolved import ResolvedContact

_BALANCED = 1e-6  # the net work of a load over its gross work; a deck rounds to about that
_NAMES = {
    1: ["move along y"],
    3: ["move along x", "move along y", "rotate about z"],
    6: [f"{verb} {axis}" for verb in ("move along", "rotate about") for axis in "xyz"],
}


class FreePartError(InputError):
    """Some part of the model can move without straining."""


def check_rigidity(
    rows: Nodes, stages: ResolvedStages, timeline: Timeline, allow_touching: bool
) -> None:
    """Refuse free parts. Each contact also learns whether it alone holds one, and what is rigid."""
    is_linked = bool(stages.first.elimination or stages.constraints.terms)
    checked, active, contacts = set(), None, _contacts(stages)
    named = [(f"in stage {name!r}, " * timeline.is_staged) for name in timeline.names]
    for when, resolved in zip([*named, "at time 0, "], [*stages.listed, stages.first], strict=True):
        masks = resolved.free, *resolved.acting_elements.values()
        key = resolved.active, resolved.elimination, *(mask.tobytes() for mask in masks)
        if key in checked:
            continue
        checked.add(key)
        if resolved.active is not active:
            active, mesh = resolved.active, resolved.active.mesh
            pieces = rigid_pieces(mesh)
            nodes, owners = memberships(mesh, pieces)
            joints = np.flatnonzero(np.diff(nodes) == 0)  # nodes that two pieces share
            bodies = graphs.components(owners.max() + 1, owners[joints], owners[joints + 1])[pieces]
            if not allow_touching and bodies.any():
                _refuse_touching(mesh, _linked(mesh, rows, stages, bodies) if is_linked else bodies)
        fixed = np.zeros_like(resolved.free) if is_linked else resolved.holds.fixed
        linkage = Linkage(mesh, fixed, rows.kinematics.axisymmetric, nodes, owners)
        if is_linked:
            loose = linkage.free_under(_restraints(stages, resolved), rows)
        else:
            loose = linkage.free_motions()
        if loose:
            complaint = _complaint(mesh, rows, pieces, bodies, *loose)
            if _slides(stages, resolved, linkage, rows):
                complaint += " Or give its contact a friction: with none, it only holds the gap."
            raise FreePartError(when + complaint, "support")
        if contacts and not contacts[0].may_float:
            others = _restraints(stages, resolved, dict.fromkeys(contacts))
            for contact in contacts if linkage.free_under(others, rows) else ():
                contact.may_float = True
    for contact in contacts:
        contact.is_rigid = [
            not any(resolved.free[face.nodes].any() for resolved in stages.listed)
            for face in (contact.on, contact.to)
        ]


def pin_against_idle_motion(
    model: Model, rows: Nodes, stages: ResolvedStages, timeline: Timeline
) -> Terms | None:
    """An equation that stops one free rigid motion of a deck's body, on which no load does work.

    The solvers that decks are written for pass over such a motion, so decks often have one. The
    equation carries no force, and changes no stress. None is given where that cannot be known
    beforehand: with stages, contact, finite strain, reference points or several pieces.
    """
    if not model._source or timeline.is_staged or model.contacts or model.references:
        return None
    stage, mesh = stages.listed[0], rows.mesh
    if rows.kinematics.is_finite or (pieces := rigid_pieces(mesh)).any():
        return None
    is_linked = bool(stage.elimination or stages.constraints.terms)
    fixed = np.zeros_like(stage.free) if is_linked else stage.holds.fixed
    linkage = Linkage(mesh, fixed, rows.kinematics.axisymmetric, *memberships(mesh, pieces))
    if is_linked:
        loose = linkage.free_under(_restraints(stages, stage), rows)
    else:
        loose = linkage.free_motions()
    if not loose:
        return None
    motion, field = loose[1][:1], np.zeros(rows.shape)
    field[: mesh.node_count] = linkage.displacement_of_piece(0, motion[0])
    sizes = np.linalg.norm(field, axis=1)
    unknowns = stage.elimination.frames @ field.ravel() if stage.elimination else field.ravel()
    for force in stage.forces.values():
        work = force.ravel() @ (unknowns * stage.free.ravel())
        if abs(work) > _BALANCED * (np.linalg.norm(force, axis=1) @ sizes):
            return None
    sizes *= stage.free.all(axis=1)
    if not sizes[node := int(sizes.argmax())]:
        return None
    log.warning(
        "The body is free to %s, but no load drives that motion, so it is stopped at %s. That "
        "changes no stress. Add a support to choose where the body stays.",
        _in_words(motion), rows.describe(node),
    )  # fmt: skip
    return Terms(np.zeros(1, dtype=int), np.array([node]), field[[node]])


def describe_unseated(
    rows: Nodes, stages: ResolvedStages, resolved: ResolvedStage, holding: dict[Any, Any]
) -> str:
    """Words for a part that is free while the contacts have only the restraints in `holding`."""
    mesh = resolved.active.mesh
    pieces = rigid_pieces(mesh)
    fixed, members = np.zeros_like(resolved.free), memberships(mesh, pieces)
    linkage = Linkage(mesh, fixed, rows.kinematics.axisymmetric, *members)
    if not (loose := linkage.free_under(_restraints(stages, resolved, holding), rows)):
        return ""
    what = rows.describe(-loose[0]) if loose[0] < 0 else _describe(mesh, pieces == loose[0])
    return (
        f"Only contact holds {what}, and the load takes it away: it lifts off, tips over or "
        "slides. Check the direction of the load and the friction, or prescribe its motion."
    )


def _contacts(stages: ResolvedStages) -> "list[ResolvedContact]":
    terms = stages.constraints.terms.values()
    return cast("list[ResolvedContact]", [term for term in terms if term.is_contact])


def _slides(stages: ResolvedStages, resolved: ResolvedStage, linkage: Linkage, rows: Nodes) -> bool:
    """Whether friction in the contacts would hold what is free."""
    holding = {}
    for key, term in stages.constraints.terms.items():
        for contact in (each for each in _contacts(stages) if each is term):
            pairing = contact.surfaces(resolved.acting_elements[key]).in_mesh
            holding[term] = contact.restraints_at(pairing, pairing.is_paired, pairing.is_paired)
    return bool(holding) and not linkage.free_under(_restraints(stages, resolved, holding), rows)


def _restraints(
    stages: ResolvedStages, resolved: ResolvedStage, instead: dict[Any, Any] | None = None
) -> Any:
    """The rows that a motion of u must leave at zero: of constraints, supports and terms.

    `instead` has other rows, or None, for some of the terms.
    """
    from scipy.sparse import diags_array, eye_array, vstack

    gaps = eye_array(resolved.free.size, format="csr")
    if elimination := resolved.elimination:
        unknowns, frames = diags_array(1.0 * resolved.free.ravel()), elimination.frames
        gaps = (frames @ (gaps - elimination.constraint_matrix @ unknowns @ frames)).tocsr()
    instead, terms = instead or {}, stages.constraints.terms
    usual = {
        key: mask for key, mask in resolved.acting_elements.items() if terms[key] not in instead
    }
    others = (each for each in instead.values() if each is not None)
    restraints = vstack([stages.constraints.restraints(usual), *others], format="csr")
    restraints = diags_array(1 / np.maximum(abs(restraints).sum(axis=1), 1e-300)) @ restraints
    return vstack([gaps[~resolved.free.ravel()], restraints], format="csr")


def _linked(mesh: Mesh, rows: Nodes, stages: ResolvedStages, bodies: HostArray) -> HostArray:
    """`bodies`, by cell, with those made one that constraints or terms join in any stage."""
    nodes, owners = memberships(mesh, bodies)
    pairs = [(nodes, rows.shape[0] + owners)]
    if (dependencies := stages.dependencies()) is not None:
        first, second = dependencies.nonzero()
        pairs.append((first // rows.shape[1], second // rows.shape[1]))
    if (incidence := stages.constraints.incidence()) is not None:
        pairs.append((incidence.T @ incidence).nonzero())
    classes = graphs.components(rows.shape[0] + owners.max() + 1, *np.hstack(pairs))
    return np.unique(classes[rows.shape[0] :], return_inverse=True)[1][bodies]


def _refuse_touching(mesh: Mesh, bodies: HostArray) -> None:
    if bodies.any() and (touch := find_contact(mesh, bodies)):
        node, cell = touch
        raise InputError(
            f"{_describe(mesh, bodies == bodies[cell])} touches another at "
            f"{mesh.place(mesh.points[node])}, but they share no nodes, so no force passes between "
            "them. Join them in the mesher (in Gmsh, with BooleanFragments), or set mesh.merge = "
            "true if their nodes coincide, or add a tie. To keep them apart, set "
            "model.allow_touching = true.",
            "mesh",
        )


def _complaint(
    mesh: Mesh, rows: Nodes, pieces: HostArray, bodies: HostArray, piece: int, motions: HostArray
) -> str:
    if piece < 0:
        return f"{rows.describe(-piece)} is free to move or turn. Add a support that prevents it."
    what = _describe(mesh, pieces == piece) if pieces.any() else "the body"
    hinged = np.isin(pieces[bodies == bodies[pieces == piece][0]], piece, invert=True).any()
    remedy = "It hangs on the rest by a node or an edge only: join it, or add" if hinged else "Add"
    return f"{what} is free to {_in_words(motions)}. {remedy} a support that prevents it."


def _in_words(motions: HostArray) -> str:
    names = _NAMES[motions.shape[1]]
    shifts = sum(name.startswith("move") for name in names)

    def spanned(rows: HostArray) -> HostArray:
        """Which unit vectors lie in the span of the rows."""
        _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
        return np.asarray((basis[sizes > 1e-6] ** 2).sum(axis=0) > 1 - 1e-6)

    free = [*spanned(motions)[:shifts], *spanned(motions[:, shifts:])]
    words = [name for name, is_free in zip(names, free, strict=True) if is_free]
    if len(words) < np.linalg.matrix_rank(motions, tol=1e-6):
        turn = motions[np.abs(motions[:, shifts:]).sum(axis=1).argmax(), shifts:]
        if len(turn) == 3 and np.abs(turn).max() > 1e-6:
            words.append(
                f"rotate about an axis along {position((turn / abs(turn).max()).round(3))}"
            )
        else:
            words.append("move in an oblique direction")
    return " and to ".join(words)


def _describe(mesh: Mesh, chosen: HostArray) -> str:
    cells = np.flatnonzero(chosen)
    groups = [
        (len(group.cells), name)
        for name, group in mesh.groups.items()
        if np.isin(cells, group.cells).all() and len(group.cells) < mesh.cell_count
    ]
    named = f" in {min(groups)[1]!r}" if groups else ""
    return (
        f"the part{named} around {mesh.place(mesh.centroids[cells].mean(axis=0))} "
        f"({checks.counted(len(cells), 'cell')}, with cell {mesh.cell_label(cells[0])})"
    )
