"""*SURFACE: faces of elements, nodes, or a combination of other surfaces."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import reduce

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import log
from gpuplast.io.meshes.abaqus.cells import FACES
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.scope import ELEMENTS, NODES, Members, Scope
from gpuplast.io.meshes.abaqus.vocabulary import completions

SKIN = 0  # as a face: all that lie on the boundary
_COMBINATIONS: dict[str, Callable[[HostArray, HostArray], HostArray]] = {
    "UNION": np.union1d,
    "INTERSECTION": np.intersect1d,
    "DIFFERENCE": np.setdiff1d,
}
_NONE = np.empty(0, dtype=np.int64)


class _UnreadError(Exception):
    """A form of surface that we cannot read. A case need not use it, so it only stays empty."""


def read_surfaces(scope: Scope, keywords: list[Keyword]) -> None:
    for keyword in keywords:
        if keyword.name != "SURFACE":
            continue
        members = scope.members(keyword.option("NAME"))
        try:
            nodes, faces = (
                _combined(scope, keyword)
                if "COMBINE" in keyword.options
                else _listed(scope, keyword)
            )
        except _UnreadError as reason:
            log.warning(
                "%s",
                keyword.error(
                    f"{reason} is not read, so the surface {members.name!r} is empty",
                    "List its elements and their faces.",
                ),
            )
            keyword.pass_over()  # whatever names an empty surface is refused
            continue
        members.is_surface = True
        if len(nodes):
            members.surface_nodes.append(nodes)
        for face, rows in faces.items():
            earlier = members.faces.get(face)
            members.faces[face] = rows if earlier is None else distinct([earlier, rows])
        if len(nodes) and NODES in members.sets and not np.array_equal(nodes, members.rows(NODES)):
            log.warning(
                "%s",
                keyword.error(
                    f"{members.name!r} names both a set of nodes and a surface of other nodes, "
                    "and means the set",
                    "Rename one.",
                ),
            )


def _listed(scope: Scope, keyword: Keyword) -> tuple[HostArray, dict[int, HostArray]]:
    kind = keyword.options.get("TYPE", "ELEMENT").upper()
    if "CROP" in keyword.options:
        raise _UnreadError("CROP")
    if completions(kind, ["NODE"]):
        return scope.look_up(keyword, NODES, (row[0] for row in keyword.rows())), {}
    if not completions(kind, ["ELEMENT"]):
        raise _UnreadError(f"TYPE={kind[:30]}")
    words = defaultdict(list)
    for row in keyword.rows():
        words[row[1].upper() if len(row) > 1 else ""].append(row[0])
    faces: dict[int, HostArray] = {}
    for label, sets in words.items():
        rows, number = scope.look_up(keyword, ELEMENTS, sets), re.fullmatch(r"[SE]([1-6])", label)
        face = int(number[1]) if number else SKIN
        for block, _ in scope.by_block(rows):
            cell_type = block.type.cell_type
            if cell_type and label and not 0 < face <= len(FACES.get(cell_type.shape, ())):
                raise _UnreadError(f"the face {label[:30]} of a {block.type.name}")
        faces[face] = distinct([faces[face], rows]) if face in faces else rows
    return _NONE, faces


def _combined(scope: Scope, keyword: Keyword) -> tuple[HostArray, dict[int, HostArray]]:
    how = keyword.choice("COMBINE", list(_COMBINATIONS))
    surfaces = [surface_named(scope, keyword, word) for row in keyword.rows() for word in row]
    if not surfaces:
        raise keyword.error("COMBINE has no surfaces to combine", "List them.")
    if not all(surface.is_surface for surface in surfaces):
        raise _UnreadError("a surface that it combines")
    numbers = {face for surface in surfaces for face in surface.faces}
    if how != "UNION" and SKIN in numbers:
        raise _UnreadError(f"the {how} of a surface that names no faces")

    def combined(pieces: list[HostArray]) -> HostArray:
        return distinct(pieces) if how == "UNION" else reduce(_COMBINATIONS[how], pieces)

    nodes = combined([distinct(surface.surface_nodes) for surface in surfaces])
    return nodes, {
        face: combined([surface.faces.get(face, _NONE) for surface in surfaces]) for face in numbers
    }


def surface_named(scope: Scope, keyword: Keyword, word: str) -> Members:
    instance, _, rest = word.upper().partition(".")
    found = scope.named.get(word.upper())
    if not found and instance in scope.instances:
        found = scope.instances[instance].named.get(rest)
    if not found:
        raise keyword.error(f"the surface {word[:80]!r} is used but not defined before")
    return found
