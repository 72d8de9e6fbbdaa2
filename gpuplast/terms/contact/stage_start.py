"""The state with which the nodes of a contact begin a stage: above all, their gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.terms.contact.checked import CheckedContact
from gpuplast.terms.contact.laws import Behaviour
from gpuplast.terms.contact.pairing import Pairing, Surfaces
from gpuplast.terms.contact.watch import warn_of_untied


class StageEnd(NamedTuple):
    """How the stage before left a contact."""

    pairing: Pairing
    is_acting: HostArray  # by node of the first surface
    behaviour: Behaviour


class StageStart:
    """Edits `kept`, a copy on the host of the accepted state, for a stage that begins.

    `is_new` marks the nodes that begin to act, and so start afresh.
    """

    def __init__(
        self, contact: CheckedContact, surfaces: Surfaces, behaviour: Behaviour, ended: StageEnd,
        kept: dict[str, HostArray],
    ) -> None:  # fmt: skip
        self._contact, self._surfaces, self._behaviour = contact, surfaces, behaviour
        self._ended, self._kept, earlier = ended, kept, ended.pairing
        self.is_new = surfaces.is_acting & ~ended.is_acting
        if (surfaces.acts_to & ~earlier.surfaces.acts_to).any():  # they may find a partner now
            self.is_new |= surfaces.is_acting & (~earlier.is_paired | (kept["loose"] > 0))

    def forget_state(self, is_at_time_zero: bool) -> None:
        """Clear the nodes that are new or idle. At time 0, they carry the initial stress."""
        is_new, tractions = self.is_new, self._contact.initial_tractions
        for values in self._kept.values():
            values[is_new | ~self._surfaces.is_acting] = 0.0
        if is_at_time_zero and tractions is not None:
            for name in ("kept_multipliers", "traction"):
                self._kept[name][is_new] = tractions[is_new]

    def set_gaps(
        self, pairing: Pairing, displacement: HostArray, placed: Sequence[HostArray], time: float,
        end_of_leg: float,
    ) -> None:  # fmt: skip
        """Set the offsets which turn the gaps of `pairing`, at `displacement`, into those wanted.

        `placed` has, for each surface, the mask of the facets whose cells the stage has added.
        """
        contact, in_mesh, is_new = self._contact, self._surfaces.in_mesh, self.is_new
        offsets, overlap = self._kept["offsets"], self._kept["overlap"]
        keeps_offsets = contact.closes_found_gaps or not self._behaviour.can_open
        # `clearance` and `adjust` correct the mesh, so they leave what displacements have made.
        is_corrected = is_new if keeps_offsets else is_new | in_mesh.is_paired
        offsets[is_corrected, 0] = contact.corrections(in_mesh)[is_corrected]
        wanted = gaps = pairing.change(displacement).gaps + offsets[:, 0]
        if contact.closes_found_gaps:
            wanted = np.where(is_new, 0.0, gaps)
        elif not self._behaviour.can_open:  # added cells are joined free of stress, as by a tie
            is_placed = pairing.involves(*placed) & in_mesh.is_paired
            wanted = np.where(is_new & is_placed, contact.initial_gaps(in_mesh), gaps)
        if keeps_offsets:  # a gap stays as it was, though it is now a mean over other facets
            stays = pairing.has_other_facets(self._ended.pairing) & ~is_new
            wanted = np.where(stays, -overlap, wanted)
        wanted = self._tie(pairing, wanted)
        offsets[:, 0] += wanted - gaps
        if contact.settings.is_gradual:  # an overlap comes in over the first leg
            offsets[is_new, 1] = np.maximum(-wanted[is_new], 0.0)
            offsets[is_new, 2:] = end_of_leg, 1 / (end_of_leg - time)
        overlap[is_new] = -(wanted + offsets[:, 1])[is_new]

    def _tie(self, pairing: Pairing, gaps: HostArray) -> HostArray:
        """Where a law begins to pull, close narrow gaps, and mark the other nodes as loose."""
        loose = self._kept["loose"]
        if self._behaviour.can_open:
            loose[...] = 0.0
            return gaps
        begins = self.is_new | self._ended.behaviour.can_open
        is_attached = self._contact.is_attached(gaps) & pairing.is_paired
        loose[begins] = ~is_attached[begins]
        warn_of_untied(self._contact, pairing, begins & self._surfaces.is_acting, is_attached)
        return np.where(begins & is_attached, np.minimum(gaps, 0.0), gaps)
