"""The mesh in an Abaqus deck: its parts, placed as its instances say."""

from pathlib import Path

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.errors import log
from gpuplast.io.read.abaqus.cells import FACES
from gpuplast.io.read.abaqus.deck import Keyword, read_deck
from gpuplast.io.read.abaqus.scope import ELEMENTS, NODES, SKIN, Block, Members, Scope
from gpuplast.memory import require_host_memory
from gpuplast.mesh.builder import MeshBuilder

_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "SYSTEM")
_PHYSICS = ("STEP", "MATERIAL", "BOUNDARY", "TIE", "EQUATION", "MPC", "CONTACTPAIR", "COUPLING")
_KINDS = {"CPS": "plane-stress", "CAX": "axisymmetric"}


def read_abaqus(path: Path) -> MeshBuilder:
    keywords = read_deck(path)
    instances, top = _arrange(keywords)
    size = sum(keyword.size for _, own in instances for keyword in own)
    require_host_memory(6 * size, f"Placing the instances of {path}")
    scopes: list[Scope] = []
    for opening, own in instances:
        scopes.append(Scope(opening.option("NAME"), own, scopes))
        if opening.name == "INSTANCE":
            scopes[-1].points = _placed(scopes[-1].points, opening)
    scopes.append(Scope("", top, scopes))

    points = np.vstack([scope.points for scope in scopes])
    builder = MeshBuilder(points, np.concatenate([s.node_labels for s in scopes]), by_row=True)
    blocks = [block for scope in scopes for block in scope.blocks]
    handles = {
        builder.add_elements(block.type.cell_type, block.nodes, block.labels): block
        for block in blocks
        if block.type.cell_type
    }
    for name, members in _named(scopes):
        _add_group(builder, handles, name, members)
    builder.suggested_kind = next(filter(None, (_KINDS.get(b.type.name[:3]) for b in blocks)), None)
    _say_what_is_left_out(path, keywords, blocks)
    return builder


def _arrange(keywords: list[Keyword]) -> tuple[list[tuple[Keyword, list[Keyword]]], list[Keyword]]:
    """Each instance with its keywords and its part's, and the keywords outside of all."""
    parts: dict[str, tuple[Keyword, list[Keyword]]] = {}
    instances: list[tuple[Keyword, list[Keyword]]] = []
    top: list[Keyword] = []
    current, unclosed = top, list[Keyword]()
    for keyword in keywords:
        if keyword.name in _GENERATORS and any(keyword.rows()):
            raise keyword.error(f"*{keyword.name} is not supported", "List every node and element.")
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


def _placed(points: HostArray, instance: Keyword) -> HostArray:
    """Translated by the first data line, then turned about the axis a → b of the second."""
    table = instance.table(float)
    for line, row in enumerate(table.padded([0] * 7)):
        if table.lengths[line] <= 3:
            points = points + row[:3]
        elif table.lengths[line] != 7 or (row[6] and not (row[3:6] - row[:3]).any()):
            raise table.error(line, "a rotation needs two distinct points and an angle")
        elif row[6]:
            axis, arms, angle = row[3:6] - row[:3], points - row[:3], np.radians(row[6])
            axis /= np.linalg.norm(axis)
            along = np.outer(arms @ axis, axis)
            turned = (arms - along) * np.cos(angle) + np.cross(axis, arms) * np.sin(angle)
            points = row[:3] + along + turned
    return points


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
    builder: MeshBuilder, handles: dict[int, Block], name: str, members: Members
) -> None:
    if NODES in members.rows or not (members.rows or members.faces):
        builder.group_nodes(name, members.rows.get(NODES, np.empty(0, dtype=int)))
    whole = [(None, members.rows[ELEMENTS])] if ELEMENTS in members.rows else []
    for face, listed in [*whole, *members.faces]:
        ordered = np.unique(listed)
        for handle, block in handles.items():
            first, end = np.searchsorted(ordered, [block.first, block.first + len(block.labels)])
            if first == end or not block.type.cell_type:
                continue
            rows, faces = (
                ordered[first:end] - block.first,
                FACES.get(block.type.cell_type.shape, []),
            )
            if face is None:
                builder.group_elements(name, handle, rows)
            elif face == SKIN:
                builder.group_skin(name, handle, rows)
            elif face <= len(faces):
                builder.group_sides(name, handle, rows, [int(corner) for corner in faces[face - 1]])


def _say_what_is_left_out(path: Path, keywords: list[Keyword], blocks: list[Block]) -> None:
    remarks = []
    if any(keyword.name in _PHYSICS for keyword in keywords):
        remarks.append("its steps, materials and constraints are not read, only its mesh and sets")
    types = {block.type for block in blocks}
    if variants := sorted(each.name for each in types if each.is_variant):
        remarks.append(
            f"{', '.join(variants)} cells are solved as the plain ones, with no reduced "
            "integration, hybrid pressure or other variation"
        )
    if others := sorted(e.name for e in types if not e.cell_type or e.cell_type.dimension == 1):
        remarks.append(f"{', '.join(others)} elements add no stiffness")
    if remarks:
        log.warning("%s: %s.", path.name, "; ".join(remarks))
