"""*TIE, *RIGID BODY, *COUPLING and *TRANSFORM."""

from dataclasses import replace

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.io.decks.audit import Refusals, directions_of, number
from gpuplast.io.decks.freedoms import Freedoms
from gpuplast.io.decks.numbering import Numbering
from gpuplast.io.decks.sums import Sums
from gpuplast.io.decks.systems import orientation_of
from gpuplast.io.meshes.abaqus.assembly import Assembly
from gpuplast.io.meshes.abaqus.deck import Keyword
from gpuplast.io.meshes.abaqus.surfaces import surface_named
from gpuplast.mesh import Group
from gpuplast.mesh.facets import facet_nodes
from gpuplast.mesh.search.projection import facet_size, feet_on
from gpuplast.model.constraints import (
    TIE_REACH,
    Constraint,
    DistributingCoupling,
    KinematicCoupling,
    RigidBody,
    Tie,
)
from gpuplast.model.nodes import AXES, TURNS


class Constraints:
    """A deck's constraints, which refer to `groups`. A tie may move nodes of the mesh."""

    def __init__(
        self, assembly: Assembly, numbering: Numbering, freedoms: Freedoms, dialect: str,
        refusals: Refusals,
    ) -> None:  # fmt: skip
        self._assembly, self._numbering, self._freedoms = assembly, numbering, freedoms
        self._dialect, keywords = dialect, assembly.scopes[assembly.top]
        self.listed: list[Constraint] = []
        self.groups: dict[str, Group] = {}
        self._joined: set[int] = set()  # nodes of cells that are reference nodes too
        for keyword, following in zip(keywords, [*keywords[1:], None], strict=True):
            with refusals.gathering():
                if keyword.name == "TIE":
                    self._tie(keyword)
                elif keyword.name == "RIGIDBODY":
                    self._rigid_body(keyword)
                elif keyword.name == "COUPLING":
                    self._coupling(keyword, following)
                elif keyword.name == "TRANSFORM":
                    freedoms.transform(keyword)
        self.listed += Sums(assembly, numbering, freedoms, dialect).read(refusals)

    def _tie(self, keyword: Keyword) -> None:
        numbering, given = self._numbering, keyword.options.get("POSITIONTOLERANCE", "")
        tolerance = max(number(keyword, [given], 0), 0) or None
        for row in keyword.rows():
            if len(row) != 2:
                raise keyword.error("a tie needs two surfaces on each line", "Correct it.")
            mesh, facets = numbering.mesh, numbering.surfaces(keyword, row[1:])[1]
            nodes = self._surface_nodes(keyword, row[0])
            nodes = self._cell_nodes(keyword, nodes)
            if keyword.choice("ADJUST", ("YES", "NO")) == "YES":
                reach = tolerance or TIE_REACH * facet_size(mesh, facets)
                weights, gaps = feet_on(mesh, facets, mesh.points[nodes], reach)
                moves, points = np.isfinite(gaps) & (gaps > 1e-6 * mesh.slack), mesh.points.copy()
                points[nodes[moves]] = weights[moves] @ mesh.points
                numbering.mesh = replace(mesh, points=points)
            on, to = self._group(nodes), self._group(facet_nodes(mesh, facets), facets)
            self.listed.append(Tie(on, to, tolerance=tolerance, name=keyword.place))

    def _rigid_body(self, keyword: Keyword) -> None:
        numbering, freedoms, options = self._numbering, self._freedoms, keyword.options
        sets = [options[key] for key in ("NSET", "PINNSET", "TIENSET") if key in options]
        nodes = [numbering.nodes(keyword, sets)[1]]
        if "ELSET" in options:
            cells = numbering.cells(keyword, [options["ELSET"]])[1]
            nodes.append(numbering.deck_nodes[numbering.mesh.nodes_of(cells)])
        centre, turn = (
            self._one_node(keyword, key) if key in options else None
            for key in ("REFNODE", "ROTNODE")
        )
        is_shared = centre is not None and freedoms.rows[centre, 0] >= freedoms.first_reference
        name = self._reference(keyword, centre, turns=self._dialect == "abaqus")
        row = freedoms.first_reference + 2 * [each.name for each in freedoms.references].index(name)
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
            self.listed += [
                KinematicCoupling(
                    on, name, directions=shifts, name=keyword.place, **system._asdict()
                )
                for on in self._selections(members)
                if shifts
            ]
            return
        if system.cylinder:
            raise keyword.error("a distributing coupling in cylindrical axes is not supported", "")
        if system.axes and self._dialect == "calculix":  # its loads and supports are in those axes
            self._freedoms.systems.append(system)
            self._freedoms.system_of[centre] = len(self._freedoms.systems) - 1
        facets = self._numbering.surfaces(keyword, [surface])[1]
        on = self._group(facet_nodes(self._numbering.mesh, facets), facets)
        self.listed.append(
            DistributingCoupling(
                on, name, directions=["ux", *keys], axes=system.axes, name=keyword.place
            )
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
