"""Bolts: a section through the shank, across which the two sides overlap by one length."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray, entries_of
from gpuplast.errors import InputError, log
from gpuplast.mesh import Mesh
from gpuplast.mesh.cracks import Crack, faces_of, twins
from gpuplast.mesh.facets import facet_blocks, facet_nodes
from gpuplast.mesh.geometry import area_vectors
from gpuplast.mesh.selection import Selection
from gpuplast.model.nodes import Nodes
from gpuplast.model.relations import Relation, RelationConstraint

_STEEPEST = 10.0  # degrees. A section that has tilted so far has lost 1.5% of its shortening


@dataclass(frozen=True, eq=False)
class Bolt(RelationConstraint):
    """A pre-tension section. `on` are inner facets that cut right through a shank.

    The bolt is tightened in each of its `stages`, by default the first, to a tensile `force` or to
    a total `shortening`. Either may be a list, with a value for each of those stages. In all other
    stages its length is locked. It acts along `normal`, by default the mean normal of the facets.

    With a `reference` point in place of those, the shortening is that point's ux. Loads and
    supports on it then tighten and lock the bolt.
    """

    on: Selection
    _: KW_ONLY
    side: Selection | None = None
    force: float | Sequence[float] | None = None
    shortening: float | Sequence[float] | None = None
    normal: Sequence[float] | None = None
    reference: str | None = None
    # Once the mesh is cut open: the facets, and whether the reference was made for this bolt.
    _crack: Crack | None = field(default=None, repr=False, compare=False)
    _owns_reference: bool = field(default=False, repr=False, compare=False)

    def _relation(self, nodes: Nodes) -> Relation:
        from scipy.sparse import csr_array, eye_array, kron

        mesh, d, crack = nodes.mesh, nodes.shape[1], self._crack
        assert crack
        row = nodes.reference(self.reference, "reference")
        _, first, second = twins(mesh, crack)
        if len(single := first[first == second]):
            raise InputError(
                f"the section ends inside the body, at {mesh.place(mesh.points[single[0]])}. Let "
                "it cut right through the shank, which must share no nodes with the parts around.",
                "on",
            )
        faces = faces_of(mesh, crack)
        self._require_one_section(mesh, crack, faces)
        crack = crack.swapped(faces[0] > faces[1])
        sections = np.unique(faces.min(axis=0), return_inverse=True)[1]
        areas = _areas(mesh, crack.first)
        areas = np.column_stack([np.bincount(sections, each) for each in areas.T])
        normal = self._normal(areas)

        # The side out of which the normal points moves along it, into the other.
        facets, first, second = twins(mesh, crack)
        signs = np.sign(areas @ normal)[sections[facets]] * np.sign(first - second)
        rows, places = np.unique(np.maximum(first, second), return_index=True)
        originals = np.minimum(first, second)[places]
        matrix = kron(eye_array(nodes.shape[0], format="csr")[originals], eye_array(d), "csr")
        overlaps = np.outer(signs[places], normal).ravel()
        lines = np.flatnonzero(overlaps)
        entries = overlaps[lines], (lines, np.full(len(lines), row * d))
        return Relation("follows", rows, None, matrix + csr_array(entries, matrix.shape))

    def _tilt(self, mesh: Mesh) -> tuple[HostArray, HostArray]:
        """Entries of u, and the weights (d − 1, entries) that give the slopes of the section."""
        assert self._crack
        d, rows = mesh.dimension, facet_nodes(mesh, self._crack.second)
        arms = mesh.points[rows] - mesh.points[rows].mean(axis=0)
        *along, normal = np.linalg.svd(arms, full_matrices=False)[2]
        slopes = np.linalg.pinv(arms @ np.transpose(along))  # of the plane that fits best
        return entries_of(rows, d), np.kron(slopes, normal)

    def _warns_of_tilt(self, slopes: HostArray) -> bool:
        if is_steep := bool(np.linalg.norm(slopes) > np.sin(np.radians(_STEEPEST))):
            log.warning(
                "%s has tilted by over %g°, but it is shortened along its first direction, so its "
                "force and shortening are no longer those along the shank. Hold the model so that "
                "the bolt does not tilt, or stress the shank by cooling it.",
                "A bolt" if self.name is None else f"The bolt {self.name!r}",
                _STEEPEST,
            )
        return is_steep

    def _require_one_section(self, mesh: Mesh, crack: Crack, faces: HostArray) -> None:
        count = len(np.unique(faces))
        if (
            count != 2 * len(np.unique(np.sort(faces, axis=0), axis=1).T)
            or (faces[0] == faces[1]).any()
        ):
            raise InputError("the section branches. Select one face across the shank.", "on")
        if count > 2 and self._owns_reference:
            cells = crack.first[np.unique(faces.min(axis=0), return_index=True)[1][:2], 0]
            raise InputError(
                f"it cuts the body in {count // 2} separate places, as near "
                f"{' and '.join(map(mesh.place, mesh.centroids[cells]))}. Select one shank, "
                "and give each bolt an entry of its own.",
                "on",
            )

    def _normal(self, areas: HostArray) -> HostArray:
        """The unit direction of the bolt, from the area vector of each part of its section."""
        sizes = np.linalg.norm(areas, axis=1)
        normal = np.sign(areas @ areas[sizes.argmax()]) @ areas
        if self.normal is not None:
            normal = np.array(checks.number_list(self.normal, "normal", [areas.shape[1]]))
        if not (np.abs(areas @ normal) > 0.1 * sizes * np.linalg.norm(normal)).all():
            raise InputError(
                "the bolt's direction lies in the plane of its section. Give the direction of the "
                "shank, and a section across it.",
                "on" if self.normal is None else "normal",
            )
        normal = normal / np.linalg.norm(normal)
        return np.where(np.abs(normal) < 1e-12, 0.0, normal)


def _areas(mesh: Mesh, facets: HostArray) -> HostArray:
    """The outward area vector of each facet."""
    areas = np.empty((len(facets), mesh.dimension))
    for rows, block in facet_blocks(mesh, facets):
        areas[rows] = area_vectors(mesh.points, block.type, block.nodes, block.type.rule()).sum(
            axis=1
        )
    return areas
