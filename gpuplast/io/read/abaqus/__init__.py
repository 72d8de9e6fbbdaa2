"""The mesh in an Abaqus deck: its parts, placed as its instances say."""

from pathlib import Path

import numpy as np

from gpuplast.arrays import distinct
from gpuplast.errors import located, log
from gpuplast.io.read.abaqus.cells import FACES
from gpuplast.io.read.abaqus.deck import Keyword, read_deck
from gpuplast.io.read.abaqus.nodes import placed
from gpuplast.io.read.abaqus.scope import ELEMENTS, NODES, Block, Members, Scope
from gpuplast.io.read.abaqus.surfaces import SKIN, read_surfaces
from gpuplast.io.read.abaqus.vocabulary import GENERATORS, HARMLESS, PARAMETERS
from gpuplast.memory import require_host_memory
from gpuplast.mesh.builder import MeshBuilder

_MOST_NAMED = 20
_KINDS = {"CPS": "plane-stress", "CAX": "axisymmetric"}


def read(path: Path) -> MeshBuilder:
    keywords = read_deck(path)
    instances, top = _arrange(keywords)
    size = sum(keyword.size for _, own in instances for keyword in own)
    require_host_memory(6 * size, f"Placing the instances of {path}")
    scopes: list[Scope] = []
    for opening, own in instances:
        scopes.append(Scope(opening.option("NAME"), own, scopes))
        read_surfaces(scopes[-1], own)
        if opening.name == "INSTANCE":
            scopes[-1].points = placed(scopes[-1].points, opening)
    scopes.append(Scope("", top, scopes))
    read_surfaces(scopes[-1], top)

    points = np.vstack([scope.points for scope in scopes])
    with located(path):
        builder = MeshBuilder(points, np.concatenate([s.node_labels for s in scopes]), by_row=True)
    blocks = [block for scope in scopes for block in scope.blocks]
    handles = {
        block: builder.add_elements(block.type.cell_type, block.nodes, block.labels)
        for block in blocks
        if block.type.cell_type
    }
    for name, members in _named(scopes):
        _add_group(builder, handles, scopes[-1], name, members)
    builder.suggested_kind = next(filter(None, (_KINDS.get(b.type.name[:3]) for b in blocks)), None)
    builder.repeats_cells = False
    _say_what_is_left_out(path, keywords, blocks)
    return builder


def _arrange(keywords: list[Keyword]) -> tuple[list[tuple[Keyword, list[Keyword]]], list[Keyword]]:
    """Each instance with its keywords and its part's, and the keywords outside of all."""
    parts: dict[str, tuple[Keyword, list[Keyword]]] = {}
    instances: list[tuple[Keyword, list[Keyword]]] = []
    top: list[Keyword] = []
    current, unclosed = top, list[Keyword]()
    for keyword in keywords:
        if keyword.name in GENERATORS and (keyword.options or any(keyword.rows())):
            raise keyword.error(
                f"*{keyword.name} is not supported",
                "List every node and element where it finally lies.",
            )
        if keyword.name == "PART":
            current = []
            parts[keyword.option("NAME").upper()] = keyword, current
        elif keyword.name == "INSTANCE":
            if keyword.option("PART").upper() not in parts:
                raise keyword.error(f"there is no part {keyword.option('PART')!r}")
            current = list(parts[keyword.option("PART").upper()][1])
            instances.append((keyword, current))
        elif keyword.name in ("ENDPART", "ENDINSTANCE"):
            current = top
        else:
            current.append(keyword)
        if keyword.name in ("PART", "INSTANCE", "ASSEMBLY"):
            unclosed.append(keyword)
        elif unclosed and keyword.name == f"END{unclosed[-1].name}":
            unclosed.pop()
    if unclosed:
        raise unclosed[-1].error(f"this *{unclosed[-1].name} never ends, so the file is truncated")
    return instances or list(parts.values()), top


def _named(scopes: list[Scope]) -> list[tuple[str, Members]]:
    """A part's set goes by its own name in all instances together, unless the assembly takes that.

    Where there is a choice, it also goes by "instance.set".
    """
    *instances, top = scopes
    named = [(members.name, members) for members in top.named.values()]
    spellings: dict[str, str] = {}
    for scope in instances:
        for key, members in scope.named.items():
            if key not in top.named:
                named.append((spellings.setdefault(key, members.name), members))
            if key in top.named or len(instances) > 1:
                named.append((f"{scope.name}.{members.name}", members))
    return named


def _add_group(
    builder: MeshBuilder, handles: dict[Block, int], top: Scope, name: str, members: Members
) -> None:
    nodes = members.sets.get(NODES) or members.surface_nodes
    if nodes or not (members.sets or members.faces):
        builder.group_nodes(name, distinct(nodes))
    for block, rows in top.by_block(members.rows(ELEMENTS)) if ELEMENTS in members.sets else ():
        if block in handles:
            builder.group_elements(name, handles[block], rows)
    for face, listed in members.faces.items():
        for block, rows in top.by_block(listed):
            if not (cell_type := block.type.cell_type):
                continue
            if face == SKIN:
                builder.group_skin(name, handles[block], rows)
            else:
                corners = [int(corner) for corner in FACES[cell_type.shape][face - 1]]
                builder.group_sides(name, handles[block], rows, corners)


def _say_what_is_left_out(path: Path, keywords: list[Keyword], blocks: list[Block]) -> None:
    remarks, passed_over = [], {*PARAMETERS, *GENERATORS, *HARMLESS}
    if unread := list({f"*{k.name[:30]}": None for k in keywords if k.name not in passed_over}):
        shown = ", ".join(unread[:_MOST_NAMED] + ["..."] * (len(unread) > _MOST_NAMED))
        remarks.append(f"only its mesh and sets count, and these keywords are not read: {shown}")
    types = {block.type for block in blocks}
    if variants := sorted(each.name for each in types if each.is_variant):
        remarks.append(
            f"{', '.join(variants)} cells are solved as the plain ones, with no reduced "
            "integration, hybrid pressure or other variation"
        )
    top = max((each.cell_type.dimension for each in types if each.cell_type), default=0)
    if others := sorted(e.name for e in types if not e.cell_type or e.cell_type.dimension < top):
        remarks.append(f"{', '.join(others)} elements add no stiffness")
    if remarks:
        log.warning("%s: %s.", path.name, "; ".join(remarks))
