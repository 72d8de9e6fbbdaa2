"""An elastic foundation on facets: Winkler's bed of independent springs."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.errors import InputError, log, under_key
from gpuplast.formula import Field, evaluate
from gpuplast.mesh import CellBlock, Mesh
from gpuplast.mesh.facets import facet_blocks, is_inner
from gpuplast.mesh.geometry import area_vectors, map_points
from gpuplast.mesh.selection import Selection, has_side, select_facets
from gpuplast.model.nodes import Nodes
from gpuplast.terms.base import TermConstraint
from gpuplast.terms.springs import ResolvedSprings, SpringResponse, Springs


@dataclass(frozen=True, eq=False)
class Foundation(TermConstraint):
    """An elastic (Winkler) foundation under the facets of `on`, or of the cells of `side`.

    Its pressure is `stiffness` times the displacement into it, and its shear traction is
    `shear_stiffness` times that along it. With `tension=False` it only pushes, so that the body can
    lift off; the shear springs stay attached. With a `name`, it reports its force on the body.
    """

    on: Selection
    stiffness: Field
    _: KW_ONLY
    shear_stiffness: Field = 0.0
    tension: bool = True
    side: Selection | None = None

    _is_on_facets = True

    def _resolve(self, nodes: Nodes) -> ResolvedSprings:
        """The foundation as springs at the facets' integration points: one normal, others shear."""
        from scipy.sparse import vstack

        term = Springs if checks.flag(self.tension, "tension") else _CompressionOnlySprings
        mesh, facets = nodes.mesh, self._facets(nodes.mesh)
        gauges, areas, positions, cells = [], [], [], []
        for rows, block in facet_blocks(mesh, facets):
            rule = block.type.finest_rule
            outward = area_vectors(mesh.points, block.type, block.nodes, rule)
            sizes = np.linalg.norm(outward, axis=2)
            axes = _normal_and_tangents(outward / np.where(sizes > 0, sizes, 1.0)[..., None])
            gauges.append(_gauges(block, block.type.values(rule.points), axes, nodes.size))
            areas.append((sizes * nodes.kinematics.extent(mesh.points, block, rule)).ravel())
            points = map_points(mesh.points, block.type, block.nodes, rule.points)
            positions.append(points.reshape(-1, mesh.dimension))
            cells.append(facets[rows, 0].repeat(len(rule)))
        area = np.concatenate(areas)
        if not area.sum() > 0:
            raise InputError("it lies on the axis, and so has no area. Select a face.", "on")
        normal, shear = (
            self._modulus(key, mesh, np.vstack(positions))
            for key in ("stiffness", "shear_stiffness")
        )
        if not (normal.any() or shear.any()):
            raise InputError("it is zero, so nothing is held. Give a value above 0.", "stiffness")
        if nodes.kinematics.is_finite:
            log.warning(
                "The foundation on %r keeps the directions and the area of its undeformed facets, "
                "even at finite strain. That is right while they neither turn nor stretch far.",
                self.on,
            )
        return ResolvedSprings(
            vstack(gauges, format="csr"),
            area[:, None] * np.column_stack([normal, *[shear] * (mesh.dimension - 1)]),
            cells=np.concatenate(cells),
            name=self.name,
            caught=checks.counted(len(facets), "facet"),
            term=term,
        )

    def _facets(self, mesh: Mesh) -> HostArray:
        facets = select_facets(mesh, self.on, self.side)
        if not has_side(mesh, self.on, self.side) and (inner := is_inner(mesh, facets).sum()):
            raise InputError(
                f"{inner} of its facets are inside the body, where either side could rest on it. "
                'Name the cells that do, as in side = "y > 5" or side = "slab".',
                "on",
            )
        return facets

    def _modulus(self, key: str, mesh: Mesh, positions: HostArray) -> HostArray:
        with under_key(key):
            values = evaluate(getattr(self, key), positions, mesh.slack)
            if values.min() < 0:
                place = mesh.place(positions[values.argmin()])
                raise InputError(f"it is {values.min():g} at {place}. Give 0 or more.")
        return values


class _CompressionOnlySprings(Springs):
    can_yield = can_give_way = True

    @staticmethod
    def law(xp: Namespace, stretch: Array, stiffness: Array) -> SpringResponse:
        """The first stretch is the displacement along the outward normal: into the foundation."""
        tangent = xp.concatenate([xp.where(stretch[:1] < 0, 0.0, stiffness[:1]), stiffness[1:]])
        return SpringResponse(tangent * stretch, tangent, tangent * stretch**2 / 2)


def _normal_and_tangents(normals: HostArray) -> HostArray:
    """Orthonormal axes (..., d, d), of which the first is the normal."""
    if normals.shape[-1] == 2:
        return np.stack([normals, normals[..., ::-1] * [-1, 1]], axis=-2)
    tangents = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=-1)])
    tangents /= np.maximum(np.linalg.norm(tangents, axis=-1, keepdims=True), 1e-300)
    return np.stack([normals, tangents, np.cross(normals, tangents)], axis=-2)


def _gauges(facets: CellBlock, shapes: HostArray, axes: HostArray, size: int) -> Any:
    """The matrix that gives the displacement along the `axes` (facets, points, d, d) from u."""
    from scipy.sparse import bsr_array

    (point_count, node_count), d = shapes.shape, axes.shape[-1]
    blocks = (axes[:, :, None] * shapes[:, :, None, None]).reshape(-1, d, d)
    columns = np.repeat(facets.nodes, point_count, axis=0).ravel()
    starts = node_count * np.arange(len(facets) * point_count + 1)
    return bsr_array((blocks, columns, starts), shape=(d * (len(starts) - 1), size)).tocsr()
