"""From what a deck's lines name to the nodes, cells and facets of its mesh."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, distinct, rows_by_value
from gpuplast.errors import located, log
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.cells import FACES
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.scope import ELEMENTS, NODES
from gpuplast.io.meshes.abaqus.surfaces import SKIN, surface_named
from gpuplast.mesh.facets import boundary_facets, facet_nodes, facets_with_corners, padded_corners
from gpuplast.mesh.quality import name_cells, tangled_cells
from gpuplast.model.rules import FormerRule, FormerRules


class Numbering:
    """A deck's numbers and sets. With `counts_repeats`, what a set lists twice is loaded twice."""

    def __init__(
        self, path: Path, assembly: Assembly, counts_repeats: bool, former_rules: FormerRules
    ) -> None:
        self.former_rules = former_rules
        self._top, self._counts_repeats = assembly.top, counts_repeats
        numbers_first = FormerRule.DECK_SET_ORDER not in former_rules
        self._listed = partial(assembly.top.listed, numbers_first=numbers_first)
        builder = assembly.builder
        with located(path):
            self.mesh = builder.build()
        self.mesh_nodes = builder.node_numbers.astype(np.int64)  # −1 for those of no cell
        self.deck_nodes = np.flatnonzero(self.mesh_nodes >= 0)
        self.points = np.vstack([scope.points for scope in assembly.scopes])
        self.labels = np.concatenate([scope.node_labels for scope in assembly.scopes])
        self.shares_labels = len(distinct([self.labels])) < len(self.labels)
        self.cell_of_element = np.full(assembly.top.ends[ELEMENTS], -1)
        self.blocks = [
            b for b, handle in assembly.handles.items() if handle in builder.cell_numbers
        ]
        for block in self.blocks:
            cells = builder.cell_numbers[assembly.handles[block]]
            self.cell_of_element[block.first : block.first + len(cells)] = cells

    def nodes(
        self, keyword: Keyword, words: Sequence[str], in_order: bool = False
    ) -> tuple[HostArray, HostArray]:
        """Places in `words`, and the rows in the whole deck of the nodes that they name.

        `in_order` gives them word by word, and those of a set in the order that Abaqus gives it.
        """
        sorts_sets = in_order and FormerRule.DECK_SET_ORDER not in self.former_rules
        places, rows = self._listed(keyword, NODES, words, self._counts_repeats, sorts_sets)
        order = np.argsort(places, kind="stable") if in_order else slice(None)
        return places[order], rows[order].astype(np.int64)

    def warn_of_sorted_sets(self, equation: Keyword) -> None:
        """Warn if an *EQUATION pairs the nodes of sets in another order than they are listed in.

        Only Abaqus has that form. It sorts sets, which CalculiX's users do not expect.
        """
        for _, fields in equation.lines():
            sets = [self._top.named.get(word.upper()) for word in fields[::3]]
            listed = [(s, np.concatenate(s.sets[NODES])) for s in sets if s and NODES in s.sets]
            paired = [(members, rows) for members, rows in listed if len(rows) > 1]
            for members, rows in paired if len(paired) > 1 else ():
                if not members.is_unsorted and (np.diff(self.labels[rows]) < 0).any():
                    log.warning(
                        "%s pairs the nodes of %r by rising number, as Abaqus does. To pair them "
                        "as they are listed, add UNSORTED to the *NSET.",
                        equation.place, members.name,
                    )  # fmt: skip
                    return

    def cells(
        self, keyword: Keyword, words: Sequence[str], needs_all: bool = False
    ) -> tuple[HostArray, HostArray]:
        """Places in `words`, and their cells. Unless `needs_all`, a set may have springs too."""
        places, rows = self._listed(keyword, ELEMENTS, words)
        is_cell = self.cell_of_element[rows] >= 0
        if not (needs_all or is_cell.all()):
            kept = is_cell | ~np.isin(places, places[is_cell])
            places, rows = places[kept], rows[kept]
        return places, self._cells(keyword, rows)

    def faces(
        self, keyword: Keyword, words: Sequence[str], face: int
    ) -> tuple[HostArray, HostArray]:
        """Places in `words`, and the facets with that number."""
        places, rows = self._listed(keyword, ELEMENTS, words, self._counts_repeats)
        return places, self._facets(keyword, rows, face)

    def surfaces(self, keyword: Keyword, words: Sequence[str]) -> tuple[HostArray, HostArray]:
        places, facets = [], []
        for place, word in enumerate(words):
            faces = surface_named(self._top, keyword, word).faces
            by_face = [self._facets(keyword, rows, face) for face, rows in faces.items()]
            if not sum(map(len, by_face)):
                raise keyword.error(f"the surface {word!r} has no faces of elements", "List them.")
            facets.append(np.unique(np.vstack(by_face), axis=0))
            places.append(np.full(len(facets[-1]), place))
        return np.concatenate(places), np.vstack(facets)

    def spanned_facets(self, keyword: Keyword, word: str) -> HostArray:
        """A surface's facets. One that has only nodes has the outer facets which those span."""
        members = surface_named(self._top, keyword, word)
        if members.faces or not members.surface_nodes:
            return self.surfaces(keyword, [word])[1]
        rows = self.mesh_nodes[np.concatenate(members.surface_nodes)]
        is_listed = np.zeros(self.mesh.node_count, dtype=bool)
        is_listed[rows[rows >= 0]] = True
        if not len(facets := boundary_facets(self.mesh, is_listed)):
            raise keyword.error(
                f"a surface of nodes that span no whole face, as {word!r}, is not supported here",
                "List faces of elements.",
            )
        is_listed[facet_nodes(self.mesh, facets)] = False
        if len(stray := np.flatnonzero(is_listed)):
            log.warning(
                "%s leaves out %s of the surface %r, such as node %d: only nodes that span a whole "
                "outer face count. List the faces of elements that are to touch.",
                keyword.place, checks.counted(len(stray), "node"), word,
                self.labels[self.deck_nodes[stray[0]]],
            )  # fmt: skip
        return facets

    def move(self, keyword: Keyword, nodes: HostArray, places: HostArray, remedy: str) -> None:
        """Put some nodes of the mesh into other places, without strain, as ADJUST does."""
        mesh = self.mesh
        gaps = np.linalg.norm(places - mesh.points[nodes], axis=1)
        if not (moves := gaps > 1e-6 * mesh.slack).any():
            return
        points = mesh.points.copy()
        points[nodes[moves]] = places[moves]
        self.mesh = replace(mesh, points=points)
        if gaps.max() > mesh.slack:
            cells = tangled_cells(self.mesh, np.arange(mesh.cell_count))
            if len(cells) and len(cells := np.setdiff1d(cells, tangled_cells(mesh, cells))):
                log.warning(
                    "%s: moving its nodes by up to %.3g tangles %s. %s",
                    keyword.place, gaps.max(), name_cells(mesh, cells), remedy,
                )  # fmt: skip

    def _cells(self, keyword: Keyword, rows: HostArray) -> HostArray:
        if ((cells := self.cell_of_element[rows]) < 0).any():
            raise keyword.error("it names elements that are no solids", "Remove them.")
        return np.asarray(cells)

    def _facets(self, keyword: Keyword, rows: HostArray, face: int) -> HostArray:
        cells = self._cells(keyword, rows)
        if face == SKIN:
            boundary = boundary_facets(self.mesh)
            return np.asarray(boundary[np.isin(boundary[:, 0], cells)])
        corners, firsts = np.empty((len(rows), 4), dtype=int), [b.first for b in self.blocks]
        for index, places in rows_by_value(np.searchsorted(firsts, rows, side="right") - 1):
            block = self.blocks[index]
            assert block.type.cell_type
            if face > len(sides := FACES[block.type.cell_type.shape]):
                raise keyword.error(f"a {block.type.name} has no face {face}", "Correct it.")
            listed = block.nodes[rows[places, None] - block.first, list(map(int, sides[face - 1]))]
            corners[places] = padded_corners(self.mesh_nodes[listed])
        both = facets_with_corners(self.mesh, corners)
        return np.where((both[:, 0, 0] == cells)[:, None], both[:, 0], both[:, 1])
