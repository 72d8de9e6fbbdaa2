"""Interfaces: the mesh is cut open along them, and contact joins the two sides."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from gpuplast import checks
from gpuplast.errors import InputError
from gpuplast.mesh.selection import Selection
from gpuplast.model.nodes import Nodes
from gpuplast.terms.base import ResolvedTerm, TermConstraint
from gpuplast.terms.contact.contact import Contact

if TYPE_CHECKING:
    from gpuplast.mesh.cracks import Crack


@dataclass(frozen=True, eq=False)
class Interface(TermConstraint):
    """The cells on the two sides of the inner facets `on` may slide on each other, and part.

    They slide at a shear of `cohesion` plus the effective pressure times the tangent of
    `friction_angle`, in degrees. With `tension` they never part. `side` names the cells whose
    force the history reports. Outside its `stages`, the two sides are one.
    """

    on: Selection
    _: KW_ONLY
    cohesion: float = 0.0
    friction_angle: float = 0.0
    side: Selection | None = None
    tension: bool = False
    # Once the mesh is cut open: the facets, and whether the first are those of a named side.
    _crack: "Crack | None" = field(default=None, repr=False, compare=False)
    _has_side: bool = field(default=False, repr=False, compare=False)
    _is_searched: bool = field(default=False, repr=False, compare=False)

    _table: ClassVar[str] = "interface"

    def _resolve(self, nodes: Nodes) -> ResolvedTerm:
        from gpuplast.terms.resolved_interface import ResolvedInterface

        cohesion = checks.number(self.cohesion, "cohesion")
        angle = checks.number(self.friction_angle, "friction_angle")
        if cohesion < 0:
            raise InputError(f"{cohesion:g} is out of range. Make it at least 0.", "cohesion")
        if not 0 <= angle < 90:
            raise InputError(
                f"{angle:g} is out of range. Give degrees, from 0 to below 90.", "friction_angle"
            )
        contact = Contact(
            self.on, self.on, name=self.name, friction=math.tan(math.radians(angle)),
            sliding="large" if nodes.kinematics.is_finite else "small",
            _cohesion=cohesion, _can_open=not checks.flag(self.tension, "tension"),
        )  # fmt: skip
        # Cells that are added meet the others with no gap, however those have moved.
        settings = contact._settings()._replace(adjust=math.inf)
        resolved = ResolvedInterface(settings, nodes, *self._sides(nodes))
        # The mechanism that a search finds has no size, so it may slide as far as it likes.
        resolved.far_sliding_remedy = "" if self._is_searched else 'Set model.strain = "finite"'
        return resolved

    def _sides(self, nodes: Nodes) -> "Crack":
        """The facets that have a node of their own on each side. All first ones are on one side."""
        from gpuplast.mesh.cracks import faces_of, twins

        mesh, crack = nodes.mesh, self._crack
        assert crack
        rows, first, second = twins(mesh, crack)
        crack = crack.taken(np.bincount(rows, first != second) > 0)
        if not len(crack.first):
            raise InputError(
                "all its nodes are on its edge, where the two sides stay joined. Make it larger, "
                "or refine the mesh.",
                "on",
            )
        if self._has_side:
            return crack
        faces = faces_of(mesh, crack)
        if (faces[0] == faces[1]).any():
            raise InputError(
                "it branches, so that its two sides cannot be told apart. Give each branch as an "
                "interface of its own.",
                "on",
            )
        # The first side of each face is that with the smaller coordinates, as far as that tells.
        apart = mesh.centroids[crack.second[:, 0]] - mesh.centroids[crack.first[:, 0]]
        apart *= np.where(faces[0] > faces[1], -1.0, 1.0)[:, None]
        pairs = np.unique(np.sort(faces, axis=0), axis=1, return_inverse=True)[1].ravel()
        sums = np.column_stack([np.bincount(pairs, each) for each in apart.T])
        is_reversed = sums[np.arange(len(sums)), np.abs(sums).argmax(axis=1)] < 0
        return crack.swapped((faces[0] > faces[1]) != is_reversed[pairs])
