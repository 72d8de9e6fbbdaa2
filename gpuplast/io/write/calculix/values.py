"""The results of an increment, as CalculiX defines them. Tensors are xx, yy, zz, xy, yz, zx."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from gpuplast.analysis.engine import Engine
from gpuplast.arrays import HostArray, chunks
from gpuplast.materials import Material

_WEDGES = 180  # CalculiX solves two degrees of a ring, and reports their forces


class Values:
    def __init__(self, engine: Engine, dialect: str) -> None:
        self._engine, self._dialect, self.mesh = engine, dialect, engine.model.mesh

    def at_nodes(self, variable: str) -> HostArray:
        """(nodes, components), for U, RF, S, E, ME or PEEQ."""
        if variable in ("U", "RF"):
            vectors = self._displacement() if variable == "U" else self._forces()
            return np.pad(vectors, ((0, 0), (0, 3 - self.mesh.dimension)))
        fields = self._fields
        if variable in ("S", "PEEQ"):
            return (
                fields["stress"]
                if variable == "S"
                else fields["equivalent_plastic_strain"][:, None]
            )
        strain, problem = fields["plastic_strain"].copy(), self._engine.problem
        for place, material in enumerate(self._engine.model.materials):
            own = problem.split.mesh.nodes_of(np.flatnonzero(problem.material_of_cell == place))
            own = own[own < len(strain)]
            strain[own] += _elastic_strain(material, fields["stress"][own])
        return strain

    def at_points(self, variable: str) -> Iterator[tuple[HostArray, HostArray]]:
        """Cells, and their values (cells, points, components) in CalculiX's order of points."""
        engine = self._engine
        for part, points in zip(engine.body.layout.parts, engine.body.points, strict=True):
            on_host = partial(self._by_point, part.point_count)
            if variable == "PEEQ":
                values = on_host(points.state.get("equivalent_plastic_strain"), 1)
            else:
                values = on_host(points.stress, 6)
            if variable in ("E", "ME"):
                material = engine.model.materials[
                    engine.problem.material_of_cell[part.region.cells[0]]
                ]
                plastic = on_host(points.state.get("plastic_strain"), 6) / [1, 1, 1, 2, 2, 2]
                values = _elastic_strain(material, values) + plastic
            order = np.lexsort(part.region.rule.points.round(6).T)
            yield (
                part.region.cells[part.order],
                values.reshape(len(part.order), len(order), -1)[:, order],
            )

    def _by_point(self, count: int, values: HostArray | None, width: int) -> HostArray:
        """(points, width), with zeros for the components that a material does not keep."""
        found = np.zeros((width, count))
        if values is not None:
            own = self._engine.backend.to_host(values).reshape(-1, count)
            found[: len(own)] = own
        return found.T

    @cached_property
    def _fields(self) -> dict[str, HostArray]:
        return self._engine.problem.split.fields_at_nodes(self._engine.fields(), None)

    def _displacement(self) -> HostArray:
        return self._on_host(self._engine.body.accepted.displacement)

    def _forces(self) -> HostArray:
        """Abaqus reports the reaction; CalculiX the internal force, which has the load in it."""
        body = self._engine.body
        if self._dialect == "abaqus":
            return self._fields["reaction"]
        forces = self._on_host(body.accepted.internal_force)
        return forces / _WEDGES if body.layout.kinematics.axisymmetric else forces

    def _on_host(self, vector: HostArray) -> HostArray:
        with self._engine.backend.running():
            return self._engine.backend.to_host(self._engine.body.layout.in_user_order(vector))


def lines(pattern: str, *columns: HostArray) -> Iterator[str]:
    """A `pattern` for each row. A three-digit exponent would shift the columns, so tiny is zero."""
    table = np.column_stack(columns).astype(float)
    table[np.abs(table) < 1e-99] = 0.0
    for chunk in chunks(len(table), 4096):
        yield pattern * len(table[chunk]) % tuple(table[chunk].ravel().tolist())


def _elastic_strain(material: Material, stress: HostArray) -> HostArray:
    strain = (1 + material.poisson) * stress
    strain[:, :3] -= material.poisson * stress[:, :3].sum(axis=1, keepdims=True)
    return np.asarray(strain / material.young)
