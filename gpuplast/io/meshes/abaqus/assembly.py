"""The parts of a deck, placed as its instances say, with their sets and surfaces."""

from functools import cached_property
from pathlib import Path

import numpy as np

from gpuplast.arrays import distinct
from gpuplast.errors import located
from gpuplast.io.meshes.abaqus.cells import FACES
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.nodes import placed
from gpuplast.io.meshes.abaqus.scope import ELEMENTS, NODES, Block, Members, Scope
from gpuplast.io.meshes.abaqus.surfaces import SKIN, read_surfaces
from gpuplast.io.meshes.abaqus.vocabulary import GENERATORS, spelt
from gpuplast.memory import require_host_memory
from gpuplast.mesh.builders.builder import MeshBuilder

_KINDS = {"CPS": "plane-stress", "CAX": "axisymmetric"}


class Assembly:
    """The whole mesh of a deck, gathered in `builder`.

    `scopes` maps each instance, and last the `top` level, to its keywords. With `is_strict`, a
    second part of one name is refused.
    """

    def __init__(self, path: Path, keywords: list[Keyword], is_strict: bool = False) -> None:
        instances, outside = _arrange(keywords, is_strict)
        size = sum(keyword.size for _, body in instances for keyword in body)
        require_host_memory(6 * size, f"Placing the instances of {path}")
        self.scopes: dict[Scope, list[Keyword]] = {}
        self.placements: dict[Scope, Keyword] = {}  # the *INSTANCE keyword of each scope
        scopes: list[Scope] = []
        for opening, body in [*instances, (None, outside)]:
            scopes.append(scope := Scope(opening.option("NAME") if opening else "", body, scopes))
            read_surfaces(scope, body)
            if opening and opening.name == "INSTANCE":
                scope.points, self.placements[scope] = placed(scope.points, opening), opening
            self.scopes[scope] = body
        self.top = scopes[-1]
        self.blocks = [block for scope in scopes for block in scope.blocks]

        points, labels = np.vstack([s.points for s in scopes]), [s.node_labels for s in scopes]
        with located(path):
            self.builder = builder = MeshBuilder(points, np.concatenate(labels), by_row=True)
        self.handles = {
            block: builder.add_elements(block.type.cell_type, block.nodes, block.labels)
            for block in self.blocks
            if block.type.cell_type
        }
        for name, members in _named(scopes):
            _add_group(builder, self.handles, self.top, name, members)
        kinds = (_KINDS.get(block.type.name[:3]) for block in self.blocks)
        builder.suggested_kind, builder.repeats_cells = next(filter(None, kinds), None), False

    def definition(
        self, scope: Scope, user: Keyword, parameter: str, kind: str
    ) -> tuple[Scope, Keyword]:
        """The keyword of that kind which a parameter names, in `scope` or else at the top."""
        name = user.option(parameter).upper()
        for searched in (scope, self.top):
            if keyword := self._definitions.get((searched, kind, name)):
                return searched, keyword
        raise user.error(f"there is no *{spelt(kind)} named {name!r}", "Define it.")

    @cached_property
    def _definitions(self) -> dict[tuple[Scope, str, str], Keyword]:
        """The keywords that have a NAME, by their scope, kind and name. The first counts."""
        return {
            (scope, keyword.name, name.upper()): keyword
            for scope, keywords in self.scopes.items()
            for keyword in reversed(keywords)
            for parameter, name in keyword.options.items()
            if parameter == "NAME"
        }


def _arrange(
    keywords: list[Keyword], is_strict: bool
) -> tuple[list[tuple[Keyword, list[Keyword]]], list[Keyword]]:
    """Each instance with its keywords and its part's, and the keywords outside of all."""
    parts: dict[str, tuple[Keyword, list[Keyword]]] = {}
    instances: list[tuple[Keyword, list[Keyword]]] = []
    top: list[Keyword] = []
    current, unclosed = top, list[Keyword]()
    for keyword in keywords:
        if keyword.name in GENERATORS and (keyword.options or any(keyword.rows())):
            raise keyword.error(
                f"*{keyword.as_written(keyword.name)} is not supported",
                "List every node and element where it finally lies.",
            )
        if keyword.name == "PART":
            if keyword.option("NAME").upper() in parts:
                keyword.refuse_or_warn("an earlier *PART has this name", "Rename one.", is_strict)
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
    placed_parts = {opening.option("PART").upper() for opening, _ in instances}
    for name, (_, body) in parts.items():
        for keyword in body if instances and name not in placed_parts else ():
            keyword.pass_over()  # a part with no instance is not in the model
    return instances or list(parts.values()), top


def _named(scopes: list[Scope]) -> list[tuple[str, Members]]:
    """The sets and surfaces of all scopes, each with the name of its group.

    A part's set goes by its plain name in all instances together, unless the assembly takes that
    name. Where there is a choice, it also goes by "instance.set".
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
