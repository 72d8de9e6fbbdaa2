"""The results of an increment, as CalculiX defines them. Tensors are xx, yy, zz, xy, yz, zx."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.arrays import Array, HostArray, chunks, distinct, rows_by_value
from gpuplast.assembly.layout import ElementBlock
from gpuplast.io.decks import Job
from gpuplast.io.decks.calculix.strains import finite_strain, stretch_of
from gpuplast.materials import voigt
from gpuplast.materials.finite.st_venant import StVenant
from gpuplast.materials.wrappers.base import law_of
from gpuplast.mesh.geometry import map_points

_WEDGES = 180  # CalculiX solves two degrees of a ring, and its .dat has their forces


class Slave(NamedTuple):
    """The first surface of a contact: the `results` of its term, its `nodes` and their `points`."""

    results: Any
    nodes: HostArray
    points: HostArray


class Values:
    """The variables of the engine's last accepted step, by CalculiX's names."""

    def __init__(self, engine: Engine, job: Job) -> None:
        self._engine, self._job, self.mesh = engine, job, job.model.mesh
        cut_open = engine.problem.mesh  # the section of a bolt adds copies of its nodes
        self._copies = slice(self.mesh.node_count, cut_open.node_count)
        self.resultants = engine.monitor.resultants
        is_wedge = engine.body.layout.kinematics.axisymmetric and job.dialect == "calculix"
        self.printed_share = 1 / _WEDGES if is_wedge else 1.0
        """The share of the model whose forces the .dat has."""

    @cached_property
    def slaves(self) -> dict[str, Slave]:
        """The first surfaces of all contacts, by the contact's name."""
        engine, found = self._engine, {}
        if not engine.model.contacts:
            return {}
        points = self.mesh.points + self.at_nodes("U")[:, : self.mesh.dimension]
        for index, contact in enumerate(engine.model.contacts):
            term: Any = engine.body.contacts[index]
            with engine.backend.running():
                results = term.surface_results()
            copies = engine.problem.mesh._copies
            nodes = copies.sources[results.nodes] if copies else results.nodes
            found[str(contact.name)] = Slave(results, nodes, points[nodes])
        return found

    def at_nodes(self, variable: str) -> HostArray:
        """The values (nodes, components) of U, RF, S, E, ME or PEEQ.

        Where materials meet, they are those of the one in which the variable is largest. A tensor
        is measured by its von Mises value.
        """
        if variable in ("U", "RF"):
            return self._vectors(variable)[: self.mesh.node_count]
        engine = self._engine
        with engine.backend.running():
            out = engine.backend.xp.empty((engine.split.mesh.node_count, _width(variable)))
            engine.outputs.recovery.nodal(list(self._point_values(variable)), out)
            values = engine.backend.to_host(out)
        sizes = values[:, 0] if variable == "PEEQ" else voigt.mises(values.T)
        values = engine.split.largest(values, sizes)[: self.mesh.node_count]
        return np.maximum(values, 0) if variable == "PEEQ" else values

    def at_deck_nodes(
        self, variable: str, nodes: HostArray | None, is_local: bool
    ) -> tuple[HostArray, HostArray]:
        """The numbers and the U or RF of those of the deck's nodes that the model has."""
        numbering, freedoms = self._job.numbering, self._job.freedoms
        nodes = numbering.deck_nodes if nodes is None else nodes[freedoms.rows[nodes, 0] >= 0]
        rows, labels = numbering.mesh_nodes[nodes], numbering.labels[nodes]
        labels[rows >= 0] = unique_labels(self.mesh.node_labels)[rows[rows >= 0]]
        vectors = self._vectors(variable)[freedoms.rows[nodes, 0]]
        if variable == "RF":
            vectors *= self.printed_share
        if is_local:
            vectors = np.einsum("nij,nj->ni", freedoms.axes(nodes), vectors)
        return labels, vectors

    def at_points(self, variable: str, is_local: bool) -> Iterator[tuple[HostArray, HostArray]]:
        """Cells, and their values (cells, points, components) in CalculiX's order of points."""
        engine = self._engine
        with engine.backend.running():
            blocks = zip(engine.body.layout.blocks, self._point_values(variable), strict=True)
            found = [
                (p, self._by_point(p.point_count, at_points, _width(variable)))
                for p, at_points in blocks
                if p in engine.body.solid.present
            ]
        for block, by_point in found:
            values = by_point.reshape(len(block.order), block.points_per_cell, -1)
            if is_local and variable != "PEEQ":
                self._turn_to_local_axes(block, values)
            order = np.lexsort(block.region.rule.points.round(6).T)
            yield block.region.cells[block.order], values[:, order]

    def _turn_to_local_axes(self, block: ElementBlock, values: HostArray) -> None:
        """Turn tensors (cells, points, 6) in place, each to its own section's orientation."""
        sections, cells, rule = self._job.sections, block.connectivity, block.region.rule
        for place, rows in rows_by_value(sections.of_cell[block.region.cells[block.order]]):
            if any(system := sections.systems[place]):
                points = self._engine.body.layout.points
                at = map_points(points, cells.type, cells.nodes[rows], rule.points)
                axes = system.at(at.reshape(-1, at.shape[2])).reshape(len(rows), -1, 3, 3)
                turned = axes @ values[rows][..., voigt.PLACES] @ axes.swapaxes(2, 3)
                values[rows] = turned[..., *np.transpose(voigt.AXES)]

    def _point_values(self, variable: str) -> Iterator[Array]:
        body, is_calculix = self._engine.body, self._job.dialect == "calculix"
        for block, points in zip(body.layout.blocks, body.solid.points, strict=True):
            state = points.state
            if variable == "S":
                yield points.stress
            elif variable == "PEEQ" and "creep_strain" in state and is_calculix:
                yield state["equivalent_creep_strain"]  # it has no other inelastic strain
            elif variable == "PEEQ":
                yield state.get("equivalent_plastic_strain")
            elif body.layout.kinematics.is_finite:
                yield self._finite_strain(block, variable)
            else:
                strain = block.material.elastic_strain(points.stress)
                strain += state.get("plastic_strain", 0.0) + state.get("creep_strain", 0.0)
                strain += body.solid.eigenstrains.get(block, 0.0) if variable == "E" else 0.0
                strain[3:] /= 2
                yield strain

    def _finite_strain(self, block: ElementBlock, variable: str) -> Array:
        body, backend = self._engine.body, self._engine.backend
        solid: Any = body.solid
        gradient = solid.deformation_gradient(block, body.nodal(body.accepted.displacement))
        gradient = backend.to_host(gradient)
        for factor in self._mechanical_factors(block) if variable == "ME" else ():
            gradient = np.einsum("ijp,jkp->ikp", gradient, factor)
        strain = finite_strain(gradient, self._job.dialect, body.layout.components)
        strain[3:] /= 2
        return backend.to_device(strain)

    def _mechanical_factors(self, block: ElementBlock) -> Iterator[HostArray]:
        """The factors that rid F of the shape in which cells were added, and of their expansion."""
        from gpuplast.materials.finite import tensors
        from gpuplast.terms.finite.kinematics import BIRTH_VOLUMES, INVERSE, SETTLED

        solid: Any = self._engine.body.solid
        history, to_host = solid.histories[block], self._engine.backend.to_host
        if BIRTH_VOLUMES in history:  # their Fp has that shape, and all flow since
            yield tensors.plus_identity(tensors.unpacked(np, to_host(history[INVERSE])))
            if SETTLED in history:
                yield stretch_of(to_host(history[SETTLED]), is_logarithmic=True)
        if block in solid.eigenstrains:
            is_logarithmic = not isinstance(law_of(block.material), StVenant)
            thermal = stretch_of(to_host(solid.eigenstrains[block]), is_logarithmic)
            yield np.linalg.inv(thermal.T).T

    def _by_point(self, count: int, values: HostArray | None, width: int) -> HostArray:
        """The values (points, width), with zeros for components that a material does not keep."""
        found = np.zeros((width, count))
        if values is not None:
            on_host = self._engine.backend.to_host(values).reshape(-1, count)
            found[: len(on_host)] = on_host
        return found.T

    def _vectors(self, variable: str) -> HostArray:
        """U or RF (rows, 3). Abaqus's RF is the reaction, and CalculiX's the internal force."""
        engine, freedoms, d = self._engine, self._job.freedoms, self.mesh.dimension
        body, now, first = engine.body, engine.body.accepted, freedoms.first_reference
        with engine.backend.running():
            if variable == "U":
                vectors = self._on_host(body.nodal(now.displacement))
            elif self._job.dialect == "abaqus":
                vectors = self._on_host(body.reaction(engine.stepper.force))
            else:
                vectors = self._on_host(body.nodal_force())
                if body.mapping:  # a reference has what its constraints pass on to it
                    passed = self._on_host(body.mapping.in_global_axes(self._force_of_terms()))
                    vectors[first:] = passed[first:]
        vectors = np.pad(vectors, ((0, 0), (0, 3 - d)))
        turns = vectors[first + 1 :: 2, :: 1 if d == 3 else -1]
        vectors[first + 1 :: 2] = turns * self.mesh.diagonal ** (-1 if variable == "U" else 1)
        return vectors

    def _force_of_terms(self) -> Array:
        """The internal force, without what the loads gain by following the body."""
        body = self._engine.body
        is_finite = body.layout.kinematics.is_finite
        return body.force_of_terms() if is_finite else body.accepted.internal_force

    def _on_host(self, vector: Array) -> HostArray:
        rows = self._engine.backend.to_host(self._engine.body.layout.in_user_order(vector))
        return np.delete(rows, self._copies, axis=0)


def _width(variable: str) -> int:
    return 1 if variable == "PEEQ" else 6


def unique_labels(labels: HostArray | None) -> HostArray:
    """The deck's numbers. Where instances share them, all are counted anew from 1."""
    assert labels is not None
    is_sound = len(distinct([labels])) == len(labels) and labels.max() < 10**10
    return labels if is_sound else 1 + np.arange(len(labels))


def lines(pattern: str, *columns: HostArray) -> Iterator[str]:
    """A `pattern` for each row. A three-digit exponent would shift the columns, so tiny is zero."""
    table = np.column_stack(columns).astype(float)
    table[np.abs(table) < 1e-99] = 0.0
    for chunk in chunks(len(table), 4096):
        yield pattern * len(table[chunk]) % tuple(table[chunk].ravel().tolist())
