"""*EQUATION, *SPRING and *DISTRIBUTING COUPLING: sums over degrees of freedom."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value
from gpuplast.errors import notices
from gpuplast.io.decks.audit import Refusals, number
from gpuplast.io.decks.freedoms import DIRECTIONS, Freedoms
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.systems import GLOBAL, System, orientation_of
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.cells import element_type
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.scope import ELEMENTS
from gpuplast.model.constraints import Terms
from gpuplast.model.rules import FormerRule

_NODES = {"SPRING1": 1, "SPRING2": 2, "SPRINGA": 2, "DCOUP3D": 1}
_WEDGES = 180  # CalculiX solves two degrees of a ring


class _Elements(NamedTuple):
    """The springs or coupling elements under one *ELEMENT."""

    keyword: Keyword
    kind: str
    rows: HostArray  # among the elements of the whole deck
    nodes: HostArray  # (elements, ends)


class Sums:
    def __init__(
        self, assembly: Assembly, numbering: Numbering, freedoms: Freedoms, dialect: str
    ) -> None:
        self._assembly, self._numbering, self._freedoms = assembly, numbering, freedoms
        self._dialect = dialect
        self._springs_in_ring = 1
        is_former = FormerRule.DECK_SPRINGS in numbering.former_rules
        if freedoms.is_axisymmetric and dialect == "calculix" and not is_former:
            self._springs_in_ring = _WEDGES
        self._is_used = np.zeros(len(numbering.cell_of_element), dtype=bool)

    def read(self, refusals: Refusals) -> list[Terms]:
        """All equations become one constraint, since a deck may have a keyword for each."""
        listed, equations, first = list[Terms](), list[Terms](), ""
        for keyword in self._assembly.scopes[self._assembly.top]:
            with refusals.gathering():
                if keyword.name == "EQUATION":
                    equations += self._equations(keyword)
                    first = first or keyword.place
                elif keyword.name == "SPRING":
                    listed += self._springs(keyword)
                elif keyword.name == "DISTRIBUTINGCOUPLING":
                    listed.append(self._mean(keyword))
        if not refusals:
            with refusals.gathering():
                self._require_all_used()
        if self._springs_in_ring > 1 and any(each.stiffness is not None for each in listed):
            notices.warning(
                "As in CalculiX, a *SPRING's stiffness is for 2 degrees of the ring, though a "
                "*CLOAD is for all of it. The whole ring has %d times that stiffness.",
                _WEDGES,
            )
        if not equations:
            return listed
        starts = np.cumsum([0, *(each.numbers.max() + 1 for each in equations)])
        numbers = [each.numbers + start for each, start in zip(equations, starts, strict=False)]
        rows, vectors = [each.rows for each in equations], [each.vectors for each in equations]
        name = first + ", or a later one" * (len(equations) > 1)
        return [
            Terms(np.concatenate(numbers), np.concatenate(rows), np.vstack(vectors), name=name),
            *listed,
        ]

    def _require_all_used(self) -> None:
        for keyword, kind, rows, _ in self._elements:
            if not self._is_used[rows].all():
                raise keyword.error(f"these {kind} elements have no properties", "Give them some.")

    def _equations(self, keyword: Keyword) -> Iterator[Terms]:
        """A set in the first term makes an equation for each of its nodes."""
        terms, owners, missing = list[list[str]](), list[int](), 0
        for row in keyword.placed_rows():
            if not missing:
                missing = int(number(keyword, row, 0, None))
                owners.append(len(terms))
                continue
            terms += [row[k : k + 3] for k in range(0, len(row), 3)]
            missing -= -(-len(row) // 3)
        if missing or len({*owners, len(terms)}) <= len(owners):
            raise keyword.error("an equation has not as many terms as it says", "Correct it.")
        if not terms:
            return
        directions, factors = np.array(
            [[number(keyword, term, 1, None), number(keyword, term, 2)] for term in terms]
        ).T
        if not np.isin(directions, range(1, 7)).all():
            raise keyword.error("directions beyond 1 to 6 are not supported", "")
        places, nodes = self._numbering.nodes(keyword, [term[0] for term in terms], in_order=True)
        sizes, firsts = np.bincount(places, minlength=len(terms)), np.array(owners)
        owner = firsts.searchsorted(np.arange(len(terms)), side="right") - 1
        counts = sizes[firsts][owner]
        if ((sizes != counts) & (sizes != 1)).any() or not sizes.all():
            raise keyword.error("the sets of an equation differ in length", "Correct them.")
        term = np.repeat(np.arange(len(terms)), counts)
        within = np.arange(len(term)) - np.repeat(np.cumsum(counts) - counts, counts)
        nodes = nodes[(np.cumsum(sizes) - sizes)[term] + within * (sizes[term] > 1)]
        numbers = (np.cumsum(sizes[firsts]) - sizes[firsts])[owner[term]] + within
        rows, vectors = self._gauges(keyword, nodes, directions[term].astype(int) - 1)
        yield Terms(numbers, rows, vectors * factors[term, None])

    def _springs(self, keyword: Keyword) -> Iterator[Terms]:
        lines, system = list(keyword.placed_rows()), None
        if "ORIENTATION" in keyword.options or self._dialect == "calculix":
            system = orientation_of(self._assembly, self._assembly.top, keyword)
        for kind, ends in self._of_set(keyword, "SPRING"):
            if len(lines) != 1 + (kind != "SPRINGA"):
                raise keyword.error("a spring with other than one stiffness is not supported", "")
            if (stiffness := number(keyword, lines[-1], 0, None)) < 0:
                raise keyword.error("a negative stiffness is not supported", "")
            count, nodes, following = len(ends), ends.T.ravel(), dict[str, Any]()
            if kind == "SPRINGA":
                line = np.subtract(*self._numbering.points[ends.T])[
                    :, : self._numbering.mesh.dimension
                ]
                if not (lengths := np.linalg.norm(line, axis=1, keepdims=True)).all():
                    raise keyword.error("a SPRINGA has no length", "Use SPRING2.")
                rows = self._gauges(keyword, nodes, 0 * nodes, GLOBAL)[0]
                vectors = np.tile(line / lengths, (2, 1))
                following = {"lines": line} if self._freedoms.is_finite else {}
            else:
                given = [number(keyword, lines[0], k, None) for k in range(ends.shape[1])]
                if not set(given) <= set(range(1, 7)):
                    raise keyword.error("directions beyond 1 to 6 are not supported", "")
                rows, vectors = self._gauges(
                    keyword, nodes, np.repeat(given, count).astype(int) - 1, system
                )
            vectors[count:] *= -1
            numbers = np.arange(len(nodes)) % count
            stiffnesses = np.full(count, stiffness * self._springs_in_ring)
            yield Terms(numbers, rows, vectors, stiffnesses, name=keyword.place, **following)

    def _mean(self, keyword: Keyword) -> Terms:
        """CalculiX's distributing coupling: its node moves by the weighted mean of the others."""
        if self._dialect == "abaqus":
            raise keyword.error(
                "Abaqus's *DISTRIBUTING COUPLING is not supported", "Use *COUPLING."
            )
        centres = [ends for _, ends in self._of_set(keyword, "DCOUP3D")]
        lines, d = list(keyword.placed_rows()), self._numbering.mesh.dimension
        places, nodes = self._numbering.nodes(keyword, [row[0] for row in lines])
        weights = np.array([number(keyword, row, 1, None) for row in lines])[places]
        if sum(map(len, centres)) != 1 or not weights.sum():
            raise keyword.error("it needs one DCOUP3D element, and weights", "Correct it.")
        nodes, factors = np.append(centres[0], nodes), np.append(-1, weights / weights.sum())
        axes = np.repeat(np.arange(d), len(nodes))
        rows, vectors = self._gauges(keyword, np.tile(nodes, d), axes, GLOBAL)
        vectors *= np.tile(factors, d)[:, None]
        return Terms(axes, rows, vectors, is_mean=True, name=keyword.place)

    def _gauges(
        self,
        keyword: Keyword,
        nodes: HostArray,
        directions: HostArray,
        system: System | None = None,
    ) -> tuple[HostArray, HostArray]:
        self._freedoms.include(nodes)
        rows, vectors = self._freedoms.gauges(nodes * DIRECTIONS + directions, system)
        if (rows < 0).any():
            label, direction = (
                self._numbering.labels[nodes[rows.argmin()]],
                directions[rows.argmin()],
            )
            raise keyword.error(
                f"node {label} has no direction {direction + 1}", "Give one that it has."
            )
        return rows, vectors

    def _of_set(self, keyword: Keyword, family: str) -> Iterator[tuple[str, HostArray]]:
        """The types of the elements in its ELSET, each with their nodes (elements, ends)."""
        chosen = self._assembly.top.look_up(keyword, ELEMENTS, [keyword.option("ELSET")])
        owners, lines = self._places[chosen].T
        for owner, places in rows_by_value(owners):
            if owner >= 0 and (elements := self._elements[owner]).kind.startswith(family):
                self._is_used[chosen[places]] = True
                yield elements.kind, elements.nodes[lines[places]]

    @cached_property
    def _places(self) -> HostArray:
        """For each element of the deck, its place in `_elements` or −1, and its line there."""
        places = np.full((len(self._is_used), 2), -1)
        for owner, elements in enumerate(self._elements):
            places[elements.rows, 0] = owner
            places[elements.rows, 1] = np.arange(len(elements.rows))
        return places

    @cached_property
    def _elements(self) -> list[_Elements]:
        top, found = self._assembly.top, []
        for keyword in self._assembly.scopes[top]:
            if keyword.name == "ELEMENT" and (kind := element_type(keyword).name) in _NODES:
                lines = list(keyword.rows())
                if any(len(row) != 1 + _NODES[kind] for row in lines):
                    raise keyword.error(
                        f"a {kind} element needs {_NODES[kind]} nodes", "Correct it."
                    )
                rows = top.listed(keyword, ELEMENTS, [row[0] for row in lines])[1]
                words = [word for row in lines for word in row[1:]]
                nodes = self._numbering.nodes(keyword, words, in_order=True)[1]
                if len(nodes) != len(words):
                    raise keyword.error("an element's node is a whole set", "Give its number.")
                found.append(_Elements(keyword, kind, rows, nodes.reshape(-1, _NODES[kind])))
        return found
