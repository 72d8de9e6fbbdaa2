"""The face of a distributing coupling, as its fit at finite strain needs it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, kron

from gpuplast.arrays import HostArray
from gpuplast.assembly.coarse import rigid_motions
from gpuplast.assembly.following.laws import Offsets, fit_offsets
from gpuplast.model.constraints import Relation
from gpuplast.model.couplings import area_shares
from gpuplast.model.nodes import Nodes

# Levers, over the face's radius of gyration. One below the first is the round-off of a mesh. One
# above the second changes a buckling load, so that its stiffness is worth a dense block.
_NO_LEVER, _LONG_LEVER = 1e-4, 0.1
_MOST_DENSE = 500  # nodes


class Face(NamedTuple):
    centre: int  # the row of the reference point
    about: HostArray  # (rotations, d): the axes of those that are coupled
    rows: HostArray
    weights: HostArray  # which sum to 1
    centroid: HostArray
    radius: float
    lever: HostArray  # from the centroid to the reference

    @classmethod
    def of(cls, nodes: Nodes, relation: Relation) -> "Face":
        centre, directions, facets = relation.centre, relation.directions, relation.facets
        assert centre is not None
        assert directions is not None
        assert facets is not None
        rows, areas = area_shares(nodes, facets)
        weights = areas / areas.sum()
        centroid = weights @ nodes.points[rows]
        radius = float(weights @ ((nodes.points[rows] - centroid) ** 2).sum(axis=1)) ** 0.5
        lever = nodes.points[centre] - centroid
        lever *= np.linalg.norm(lever) > _NO_LEVER * radius
        return cls(centre, directions[nodes.shape[1] :], rows, weights, centroid, radius, lever)

    @property
    def has_long_lever(self) -> bool:
        return bool(np.linalg.norm(self.lever) > _LONG_LEVER * self.radius)

    def gaps_of_offsets(self, arm: float) -> HostArray:
        """The matrix that gives the gaps of the linear equations from the two offsets of a fit."""
        d = len(self.lever)
        gaps = np.zeros((d + len(self.about), 2 * d))
        gaps[:d, :d] = np.eye(d) * self.lever.any()
        turning = rigid_motions(self.lever[None])[0, :, d:]
        gaps[:d, d : d + turning.shape[1]] = turning
        gaps[d:, d:] = arm * self.about
        return gaps

    def offsets(self, nodes: Nodes, spread: Any) -> Offsets:
        d, count = nodes.shape[1], len(self.rows)
        arms = nodes.points[self.rows] - self.centroid
        moments = (self.weights[:, None] * arms).T / self.radius**2
        entries = moments.ravel(), (np.repeat(np.arange(d), count), np.tile(self.rows, d))
        gauges = kron(csr_array(entries, (d, nodes.shape[0])), eye_array(d), "csr")
        inertia = moments @ arms
        compliance = np.linalg.inv(np.eye(3) - inertia) if d == 3 else np.diag([1.0, 0.0])
        constants = {"inertia": inertia, "compliance": compliance, "lever": self.lever}
        by_point = {name: values[..., None] for name, values in constants.items()}
        is_in_matrix = self.has_long_lever and count <= _MOST_DENSE
        return Offsets(fit_offsets, gauges, spread, by_point, np.array([self.centre]), is_in_matrix)
