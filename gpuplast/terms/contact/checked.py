"""A contact on the host: its surfaces, their pairing in the mesh, and what it holds."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import InputError, log
from gpuplast.mesh.search.projection import unit_vectors
from gpuplast.model.nodes import Nodes
from gpuplast.terms.base import ResolvedTerm
from gpuplast.terms.contact.faces import Face
from gpuplast.terms.contact.laws import Behaviour, ContactSettings, Linear
from gpuplast.terms.contact.pairing import Pairing, Surfaces

_TIE_REACH = 0.05  # in facets, as for a tie
_COARSER = 3.0  # the ratio of facets at which the second surface can dent in between nodes


class CheckedContact(ResolvedTerm):
    """A contact that has been checked against the mesh.

    Its elements are the facets of `on`, those of `to`, the nodes of `on`, and its behaviours.
    So a stage's mask says which facets are there, and which law and friction hold.
    """

    can_give_way = is_contact = True
    far_sliding_remedy = 'Set sliding = "large"'
    """What the warning of too much small sliding advises. With none, there is no warning."""

    def __init__(self, settings: ContactSettings, nodes: Nodes, on: HostArray, to: HostArray):
        self.settings, self._nodes = settings, nodes
        self.on, self.to = Face(nodes.mesh, on), Face(nodes.mesh, to)
        self.may_float = False
        """Whether some part of the model is held by nothing but contact."""
        self.is_rigid = [False, False]
        """For each surface, whether supports and constraints set all its displacements."""
        self.initial_tractions: HostArray | None = None
        """At the nodes of `on`, in their frames: those that carry an initial stress."""
        self._bounds = np.cumsum([len(on), len(to), len(self.on.nodes)])
        self._surfaces: dict[bytes, Surfaces] = {}
        self.whole = self.surfaces(np.ones(self._bounds[-1], dtype=bool))
        self._check(self.whole.in_mesh)
        self.caught = self._described(self.whole.in_mesh)

    @property
    def subject(self) -> str:
        name = self.settings.name
        return "A contact" if name is None else f"The contact {name!r}"

    @property
    def closes_found_gaps(self) -> bool:
        """Whether nodes begin with no gap however they have moved, as those of an interface do."""
        return self.settings.adjust == math.inf

    @property
    def may_press_by_itself(self) -> bool:
        """Whether it can load the body with no motion: by an overlap, or by its law."""
        laws, gaps = self.settings.behaviours, self.initial_gaps(self.whole.in_mesh)
        is_soft = len(laws) > 1 or not isinstance(laws[0].law, Linear)
        return is_soft or bool((gaps < -1e-12 * self.on.node_sizes).any())

    @cached_property
    def incidence(self) -> Any:
        from scipy.sparse import csr_array, vstack

        rows, behaviours = self._nodes.shape[0], len(self.settings.behaviours)
        jumps = self.whole.in_mesh.jumps
        pieces = [
            csr_array((np.ones(each.nnz), nodes[each.indices], each.indptr), (each.shape[0], rows))
            for each, nodes in (
                (self.on.incidence, self.on.nodes),
                (self.to.incidence, self.to.nodes),
                (jumps, self.whole.nodes),
            )
        ]
        return vstack([*pieces, csr_array((behaviours, rows))], format="csr")

    def acting_in(
        self, stage: int, is_chosen: HostArray, present: HostArray, is_absent: HostArray
    ) -> HostArray:
        on, to = (present[face.facets[:, 0]] for face in (self.on, self.to))
        firsts = np.array(list(self.settings.behaviours))
        holds = firsts == firsts[firsts <= stage].max()
        mask = np.concatenate([on, to, self.on.incidence.T @ (1.0 * on) > 0, holds])
        return np.asarray(mask & is_chosen & on.any() & to.any())

    def surfaces(self, is_acting: HostArray) -> Surfaces:
        """The surfaces with the facets of a stage's mask."""
        on, to, *_ = np.split(is_acting, self._bounds)
        if (key := on.tobytes() + to.tobytes()) not in self._surfaces:
            if len(self._surfaces) > 2:  # the whole and the latest stay
                del self._surfaces[list(self._surfaces)[1]]
            self._surfaces[key] = Surfaces(self.on, self.to, self._nodes.kinematics, on, to)
        return self._surfaces[key]

    def behaviour(self, is_acting: HostArray) -> Behaviour:
        """The behaviour that a stage's mask names."""
        return list(self.settings.behaviours.values())[is_acting[self._bounds[-1] :].argmax()]

    def restraints(self, is_acting: HostArray) -> Any:
        """Every node that is paired may come to press, and with friction to stick."""
        pairing, behaviour = self.surfaces(is_acting).in_mesh, self.behaviour(is_acting)
        holds = pairing.is_paired
        if not behaviour.can_open:
            holds = holds & self.is_attached(self.initial_gaps(pairing))
        return self.restraints_at(pairing, holds, holds & behaviour.has_shear)

    def restraints_at(self, pairing: Pairing, presses: HostArray, sticks: HostArray) -> Any:
        """The restraints of those nodes of `on` that press, and of those that stick."""
        from scipy.sparse import bsr_array

        jumps, d = pairing.jumps, self._nodes.shape[1]
        blocks = jumps.data[:, None, None] * pairing.frames.repeat(np.diff(jumps.indptr), axis=0)
        entries = blocks, self.whole.nodes[jumps.indices], jumps.indptr
        gauges = bsr_array(entries, shape=(d * len(presses), self._nodes.size)).tocsr()
        return gauges[np.column_stack([presses, *[sticks] * (d - 1)]).ravel()]

    def initial_gaps(self, pairing: Pairing) -> HostArray:
        """The gaps of a pairing in the mesh, under `clearance` and `adjust`."""
        clearance, adjust = self.settings.clearance, self.settings.adjust
        gaps = pairing.gaps if clearance is None else clearance * pairing.is_paired
        return gaps if adjust is None else np.where(gaps <= adjust, 0.0, gaps)

    def corrections(self, pairing: Pairing) -> HostArray:
        """What `clearance` or `adjust` adds to the gaps of a pairing in the mesh.

        A clearance stands for a size of the whole surface. So a node with nothing across yet, as on
        a pin that is still to be pushed in, gets that of the nearest node which has a gap.
        """
        from scipy.spatial import KDTree

        added, paired = self.initial_gaps(pairing) - pairing.gaps, np.flatnonzero(pairing.is_paired)
        if self.settings.clearance is None or len(paired) in (0, len(added)):
            return np.asarray(added)
        points = self.on.mesh.points[self.on.nodes]
        return np.asarray(added[paired[KDTree(points[paired]).query(points)[1]]])

    def is_attached(self, gaps: HostArray) -> HostArray:
        """Where a law that pulls joins the surfaces: not across a real gap."""
        return np.asarray(gaps <= _TIE_REACH * self.on.node_sizes)

    def _check(self, pairing: Pairing) -> None:
        is_paired, first = pairing.is_paired, self.settings.behaviours[0]
        if not is_paired.any():
            if not self._could_face(pairing):
                raise InputError(
                    "its surfaces face away from each other, so they can never touch. Select the "
                    "two sides that meet."
                )
            if not (self.settings.slides_far and first.can_open):
                raise InputError(
                    "no part of its first surface lies across from the second, and it cannot slide "
                    "there. Check both surfaces."
                )
            if self.settings.clearance is not None:
                raise InputError(
                    "its surfaces are nowhere across from each other, so there is no gap to "
                    "replace. Mesh the parts with their true sizes, or let them start engaged.",
                    "clearance",
                )
            return
        gaps = self.initial_gaps(pairing)
        if not (first.can_open or self.is_attached(gaps)[is_paired].any()):
            raise InputError(
                f"its surfaces are {gaps[is_paired].min():.3g} apart or more, so nothing is tied. "
                "Close that gap, or give it as adjust."
            )
        nearest = int(np.where(is_paired, gaps, np.inf).argmin())
        across = self.whole.nearest(pairing.displacement)[1][nearest]
        if self.on.node_sizes[nearest] > _COARSER * self.to.node_sizes[across]:
            log.warning(
                "%s has a first surface whose mesh is much the coarser, so the second can dent in "
                "between its nodes. Swap the two surfaces.",
                self.subject,
            )

    def _could_face(self, pairing: Pairing) -> bool:
        """Whether sliding could bring a node in front of the part of `to` that is nearest."""
        points, on, to = self._nodes.mesh.points, self.on, self.to
        nearest = self.whole.nearest(pairing.displacement)[1]
        own, other = (unit_vectors(face.node_vectors(points)) for face in (on, to))
        ahead = ((points[to.nodes[nearest]] - points[on.nodes]) * own).sum(axis=1)
        is_opposed = (own * other[nearest]).sum(axis=1) < -0.1
        return bool((is_opposed & (ahead > -on.at_nodes(on.depths) / 2)).any())

    def _described(self, pairing: Pairing) -> str:
        facets = f"{checks.counted(len(self.on.facets), 'facet')} on {len(self.to.facets):,}"
        if not pairing.is_paired.any():
            return f"{facets}, none of them across from each other yet"
        gaps = self.initial_gaps(pairing)[pairing.is_paired]
        gaps = np.where(np.abs(gaps) > 1e-3 * self._nodes.mesh.slack, gaps, 0.0)
        low, high = (f"{gap:.3g}" for gap in (gaps.min(), gaps.max()))
        extent = f"a gap of {low}" if low == high else f"gaps from {low} to {high}"
        return f"{facets}, with {extent}" + " (negative: an overlap)" * bool(gaps.min() < 0)
