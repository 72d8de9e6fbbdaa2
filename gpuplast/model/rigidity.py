"""Refusing a model that can move without straining, or whose parts only seem to be joined."""

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.backend import graphs
from gpuplast.errors import InputError
from gpuplast.formula import position
from gpuplast.mesh import Mesh
from gpuplast.mesh.pieces import find_contact, memberships, rigid_pieces
from gpuplast.model.mechanisms import Linkage

_NAMES = {
    1: ["move along y"],
    3: ["move along x", "move along y", "rotate about z"],
    6: [f"{verb} {axis}" for verb in ("move along", "rotate about") for axis in "xyz"],
}


def check_rigidity(mesh: Mesh, fixed: HostArray, axisymmetric: bool, allow_touching: bool) -> None:
    pieces = rigid_pieces(mesh)
    nodes, owners = memberships(mesh, pieces)
    joints = np.flatnonzero(np.diff(nodes) == 0)  # nodes that two pieces share
    bodies = graphs.components(owners.max() + 1, owners[joints], owners[joints + 1])[pieces]
    if bodies.any() and not allow_touching and (contact := find_contact(mesh, bodies)):
        node, cell = contact
        raise InputError(
            f"{_describe(mesh, bodies == bodies[cell])} touches another at "
            f"{mesh.place(mesh.points[node])}, but they share no nodes, so no force passes between "
            "them. Join them in the mesher (in Gmsh, with BooleanFragments), or set mesh.merge = "
            "true if their nodes coincide. To keep them apart, set model.allow_touching = true.",
            "mesh",
        )
    if loose := Linkage(mesh, fixed, axisymmetric, nodes, owners).free_motions():
        piece, motions = loose
        what = _describe(mesh, pieces == piece) if pieces.any() else "the body"
        hinged = np.isin(pieces[bodies == bodies[pieces == piece][0]], piece, invert=True).any()
        remedy = (
            "It hangs on the rest by a node or an edge only: join it, or add" if hinged else "Add"
        )
        raise InputError(
            f"{what} is free to {_in_words(motions)}. {remedy} a support that prevents it.",
            "support",
        )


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
