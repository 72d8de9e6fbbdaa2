"""*TIE, *RIGID BODY, *COUPLING, *PRE-TENSION SECTION and *TRANSFORM."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpuplast.arrays import HostArray, distinct
from gpuplast.errors import log
from gpuplast.io.decks.audit import Refusals, directions_of, number
from gpuplast.io.decks.constraints.cyclic import Sector, cyclic_constraints, sector_of
from gpuplast.io.decks.constraints.sums import Sums
from gpuplast.io.decks.freedoms import Freedoms
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.systems import System, orientation_of
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.surfaces import surface_named
from gpuplast.mesh import Group, Mesh
from gpuplast.mesh.facets import facet_blocks, facet_nodes
from gpuplast.mesh.geometry import area_vectors
from gpuplast.model.constraints import (
    Bolt,
    Constraint,
    DistributingCoupling,
    KinematicCoupling,
    RigidBody,
    Terms,
    Tie,
)
from gpuplast.model.nodes import AXES, TURNS
from gpuplast.model.rules import FormerRule

_TIE_TYPES = ("SURFACETOSURFACE", "NODETOSURFACE")
_REVERSED = System(axes=((-1.0, 0.0, 0.0), (0.0, -1.0, 0.0)))
_OVERHANG_IN_CALCULIX = 0.025
"""How far a tied node may lie beyond the edge of the faces, in faces (its manual, *TIE)."""


class Constraints:
    """A deck's constraints, which refer to `groups`. A tie may move nodes of the mesh."""

    def __init__(
        self, assembly: Assembly, numbering: Numbering, freedoms: Freedoms, dialect: str,
        refusals: Refusals,
    ) -> None:  # fmt: skip
        self._assembly, self._numbering, self._freedoms = assembly, numbering, freedoms
        self._dialect, keywords = dialect, assembly.scopes[assembly.top]
        self.listed: list[Constraint] = []
        self.sectors: list[Sector] = []  # of cyclic symmetry
        self.groups: dict[str, Group] = {}
        self.places: dict[str, str] = {}  # by name, of those whose name is not their place
        self._joined: set[int] = set()  # nodes of cells that are reference nodes too
        self._distributed: dict[str, Keyword] = {}  # the *COUPLING that has each such reference
        for keyword, following in zip(keywords, [*keywords[1:], None], strict=True):
            with refusals.gathering():
                if keyword.name == "TIE" and "CYCLICSYMMETRY" in keyword.options:
                    self._cyclic_tie(keyword, keywords)
                elif keyword.name == "TIE":
                    self._tie(keyword)
                elif keyword.name == "RIGIDBODY":
                    self._rigid_body(keyword)
                elif keyword.name == "COUPLING":
                    self._coupling(keyword, following)
                elif keyword.name == "PRE-TENSIONSECTION":
                    self._bolt(keyword)
                elif keyword.name == "TRANSFORM":
                    freedoms.transform(keyword)
        sums = Sums(assembly, numbering, freedoms, dialect).read(refusals)
        if dialect == "calculix":
            self._warn_of_joined_references(sums)
        self.listed += sums

    def _warn_of_joined_references(self, sums: Sequence[Terms]) -> None:
        """In CalculiX, *DISTRIBUTING only spreads loads, and its reference node has no motion."""
        freedoms = self._freedoms
        uses = Counter(getattr(each, "reference", None) for each in self.listed)
        uses.update(each.on for each in self.listed if isinstance(each, RigidBody))
        rows = distinct([each.rows for each in sums])
        uses.update(map(freedoms.name, rows[rows >= freedoms.first_reference].tolist()))
        joined = {name: keyword for name, keyword in self._distributed.items() if uses[name] > 1}
        if joined:
            name, keyword = next(iter(joined.items()))
            log.warning(
                "%s: %s is the reference node of this *DISTRIBUTING coupling, and is also in "
                "another coupling, a rigid body, an equation, a spring or an element%s. It joins "
                "them here, as in Abaqus. In ccx it only spreads loads and joins nothing, so the "
                "results differ.",
                keyword.place, name, f", as are {len(joined) - 1} more" * (len(joined) > 1),
            )  # fmt: skip

    def _tie(self, keyword: Keyword) -> None:
        numbering, given = self._numbering, keyword.options.get("POSITIONTOLERANCE", "")
        tolerance = max(number(keyword, [given], 0), 0) or None
        adjusts = keyword.choice("ADJUST", ("YES", "NO")) == "YES"
        is_former = FormerRule.TIES_BY_NEAREST_POINT in numbering.former_rules
        rules: dict[str, Any] = {"_by_nodes": self._dialect == "calculix"}
        if not is_former:
            rules = self._rules_of_tie(keyword)
        for row in _tied_surfaces(keyword):
            facets = numbering.surfaces(keyword, row[1:])[1]
            nodes = self._cell_nodes(keyword, self._surface_nodes(keyword, row[0]))
            on, to = self._group(nodes), self._group(facet_nodes(numbering.mesh, facets), facets)
            tie = Tie(on, to, tolerance=tolerance, name=keyword.place, **rules)
            if adjusts:
                self._adjust(keyword, replace(tie, _by_nearest_point=is_former), nodes, facets)
            self.listed.append(tie)

    def _cyclic_tie(self, keyword: Keyword, keywords: list[Keyword]) -> None:
        """A cyclic tie moves no node and goes node by node, whatever ADJUST and TYPE say."""
        numbering, mesh = self._numbering, self._numbering.mesh
        sector = sector_of(keyword, keywords, mesh, self._freedoms.is_axisymmetric)
        self.sectors.append(sector)
        tolerance = number(keyword, [keyword.options.get("POSITIONTOLERANCE", "")], 0)
        keyword.choice("ADJUST", ("YES", "NO"))
        keyword.choice("TYPE", _TIE_TYPES)
        for row in _tied_surfaces(keyword):
            nodes = self._cell_nodes(keyword, self._surface_nodes(keyword, row[0]))
            facets = numbering.spanned_facets(keyword, row[1])
            self.listed += cyclic_constraints(keyword, sector, mesh, nodes, facets, tolerance)

    def _rules_of_tie(self, keyword: Keyword) -> dict[str, Any]:
        """The fields of a `Tie` that follow from the dialect, and from its TYPE."""
        if self._dialect == "abaqus":
            return {"_by_nodes": keyword.choice("TYPE", _TIE_TYPES) == "NODETOSURFACE"}
        by_nodes = keyword.choice("TYPE", _TIE_TYPES[::-1]) == "NODETOSURFACE"
        return {"_by_nodes": by_nodes, "_overhang": _OVERHANG_IN_CALCULIX}

    def _adjust(self, keyword: Keyword, tie: Tie, nodes: HostArray, facets: HostArray) -> None:
        """Move the nodes that are tied onto their facets."""
        mesh = self._numbering.mesh
        joint = tie._joint(mesh, nodes, facets)
        nodes, feet = joint.nodes[joint.is_tied], joint.weights[joint.is_tied] @ mesh.points
        remedy = "Give ADJUST=NO, or a smaller POSITION TOLERANCE."
        self._numbering.move(keyword, nodes, feet, remedy)

    def _rigid_body(self, keyword: Keyword) -> None:
        numbering, freedoms, options = self._numbering, self._freedoms, keyword.options
        sets = [options[key] for key in ("NSET", "PINNSET", "TIENSET") if key in options]
        nodes = [numbering.nodes(keyword, sets)[1]]
        if "ELSET" in options:
            cells = numbering.cells(keyword, [options["ELSET"]], needs_all=True)[1]
            nodes.append(numbering.deck_nodes[numbering.mesh.nodes_of(cells)])
        centre, turn = (
            self._one_node(keyword, key) if key in options else None
            for key in ("REFNODE", "ROTNODE")
        )
        is_shared = centre is not None and freedoms.rows[centre, 0] >= freedoms.first_reference
        name = self._reference(keyword, centre, turns=self._dialect == "abaqus")
        newest = freedoms.first_reference + 2 * (len(freedoms.references) - 1)
        row = newest if centre is None else freedoms.rows[centre, 0]
        if turn is not None:
            if freedoms.rows[turn, 0] not in ((row + 1,) if is_shared else (-1,)):
                raise keyword.error(
                    "a ROT NODE that has another use, or a REF NODE with two, is not supported",
                    "Give each rigid body two nodes of its own.",
                )
            freedoms.rows[turn, 0] = row + 1
        members = np.setdiff1d(np.concatenate(nodes), [k for k in (centre, turn) if k is not None])
        if not len(members):
            raise keyword.error("this rigid body has no nodes", "Give NSET or ELSET.")
        self.listed += [RigidBody(on, name, name=keyword.place) for on in self._selections(members)]

    def _coupling(self, keyword: Keyword, kind: Keyword | None) -> None:
        if not kind or kind.name not in ("KINEMATIC", "DISTRIBUTING"):
            raise keyword.error("*KINEMATIC or *DISTRIBUTING must follow it", "Add one.")
        centre, d = self._one_node(keyword, "REFNODE"), self._numbering.mesh.dimension
        name, surface = self._reference(keyword, centre, turns=True), keyword.option("SURFACE")
        listed = {k for row in kind.placed_rows() for k in directions_of(kind, row, 0)} or range(6)
        known = (*AXES, *TURNS) if d == 3 else ("ux", "uy", "rz")
        keys = [key for k, key in enumerate((*AXES, *TURNS)) if k in listed and key in known]
        system = orientation_of(self._assembly, self._assembly.top, keyword)
        if kind.name == "KINEMATIC":
            members = np.setdiff1d(self._surface_nodes(keyword, surface), centre)
            shifts = [key for key in keys if key in AXES]
            if not shifts:
                log.warning(
                    "%s couples nothing: the nodes of solid elements have none of its directions. "
                    "List some of 1 to %d.",
                    kind.place, d,
                )  # fmt: skip
            given: dict[str, Any] = system._asdict()
            given["_keeps_directions"] = self._freedoms.turns_as_ccx
            self.listed += [
                KinematicCoupling(on, name, directions=shifts, name=keyword.place, **given)
                for on in self._selections(members)
                if shifts
            ]
            return
        if system.cylinder:
            raise keyword.error("a distributing coupling in cylindrical axes is not supported", "")
        if system.axes and self._dialect == "calculix":  # its loads and supports are in those axes
            self._freedoms.systems.append(system)
            self._freedoms.system_of[centre] = len(self._freedoms.systems) - 1
        self._distributed.setdefault(name, keyword)
        facets = self._numbering.surfaces(keyword, [surface])[1]
        on = self._group(facet_nodes(self._numbering.mesh, facets), facets)
        self.listed.append(
            DistributingCoupling(
                on, name, directions=["ux", *keys], axes=system.axes, name=keyword.place
            )
        )

    def _bolt(self, keyword: Keyword) -> None:
        """Direction 1 of its NODE is the length by which the two sides of the section overlap."""
        numbering, freedoms = self._numbering, self._freedoms
        node, surface = self._one_node(keyword, "NODE"), keyword.option("SURFACE")
        if freedoms.rows[node, 0] >= 0:
            raise keyword.error("its NODE has another use", "Give it a node of no element.")
        freedoms.include(np.array([node]))
        row = next(keyword.placed_rows(), [])
        normal = [number(keyword, row, k) for k in range(numbering.mesh.dimension)]
        facets = numbering.surfaces(keyword, [surface])[1]
        on = self._group(facet_nodes(numbering.mesh, facets), facets)
        if self._dialect == "calculix" and _outward_area(numbering.mesh, facets) @ normal < 0:
            log.warning(
                "%s has a normal that points into the elements of its surface. As in ccx, a "
                "positive load or motion of its NODE then lengthens the bolt. Reverse the normal, "
                "or leave it out.",
                keyword.place,
            )
            freedoms.systems.append(_REVERSED)
            freedoms.system_of[node] = len(freedoms.systems) - 1
        name, reference = f"bolt {surface.upper()}", freedoms.name(int(freedoms.rows[node, 0]))
        self.places[name] = keyword.place
        self.listed.append(
            Bolt(on, normal=normal if any(normal) else None, reference=reference, name=name)
        )

    def _reference(self, keyword: Keyword, node: int | None, turns: bool) -> str:
        """A node of a cell follows the reference that stands for it."""
        name = self._freedoms.reference(node, turns, "rigid body")
        if node is not None and node not in self._joined and self._numbering.mesh_nodes[node] >= 0:
            self._joined.add(node)
            on = self._group(self._numbering.mesh_nodes[[node]])
            self.listed.append(RigidBody(on, name, name=keyword.place))
        return name

    def _one_node(self, keyword: Keyword, key: str) -> int:
        nodes = np.unique(self._numbering.nodes(keyword, [keyword.option(key)])[1])
        if len(nodes) != 1:
            raise keyword.error(f"{key} names {len(nodes)} nodes", "Give one.")
        return int(nodes[0])

    def _surface_nodes(self, keyword: Keyword, name: str) -> HostArray:
        numbering, members = self._numbering, surface_named(self._assembly.top, keyword, name)
        if members.surface_nodes:
            return np.unique(np.concatenate(members.surface_nodes))
        facets = numbering.surfaces(keyword, [name])[1]
        return np.asarray(numbering.deck_nodes[facet_nodes(numbering.mesh, facets)])

    def _cell_nodes(self, keyword: Keyword, nodes: HostArray) -> HostArray:
        if ((rows := self._numbering.mesh_nodes[nodes]) < 0).all():
            raise keyword.error("its nodes are in no element", "Correct the surface.")
        return np.asarray(rows[rows >= 0])

    def _selections(self, nodes: HostArray) -> list[str]:
        """Selections for some nodes: a group of those in cells, and the others one by one."""
        freedoms = self._freedoms
        freedoms.include(nodes)
        rows = freedoms.rows[nodes, 0]
        is_own = rows < freedoms.first_reference
        others = [freedoms.name(row) for row in rows[~is_own & ~freedoms.is_turn(rows)].tolist()]
        return ([self._group(rows[is_own])] if is_own.any() else []) + others

    def _group(self, nodes: HostArray, facets: HostArray | None = None) -> str:
        name = f"constraint set {len(self.groups) + 1}"
        self.groups[name] = Group(nodes) if facets is None else Group(nodes, facets=facets)
        return name


def _tied_surfaces(tie: Keyword) -> Iterator[list[str]]:
    """The names of the two surfaces on each data line of a *TIE."""
    for row in tie.rows():
        if len(row) != 2:
            raise tie.error("a tie needs two surfaces on each line", "Correct it.")
        yield row


def _outward_area(mesh: Mesh, facets: HostArray) -> HostArray:
    """The sum of the facets' area vectors."""
    by_block = [
        area_vectors(mesh.points, block.type, block.nodes, block.type.rule()).sum(axis=(0, 1))
        for _, block in facet_blocks(mesh, facets)
    ]
    return np.asarray(np.sum(by_block, axis=0))
