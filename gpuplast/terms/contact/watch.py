"""The warnings that a contact misses some of what its surfaces do."""

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.errors import log
from gpuplast.terms.contact.checked import CheckedContact
from gpuplast.terms.contact.pairing import Pairing


class OverlapWatch:
    """Says once that the surfaces of a contact may overlap unseen.

    Each check is given the pairing in use, and a displacement of the nodes of both surfaces.
    """

    def __init__(self, contact: CheckedContact) -> None:
        self._contact, self._has_warned = contact, False

    def warn_of_sliding(self, pairing: Pairing, displacement: HostArray) -> None:
        """For a contact that keeps its partners: it has slid far, or touches without one."""
        in_mesh, remedy = pairing.surfaces.in_mesh, self._contact.far_sliding_remedy
        if self._has_warned or not remedy or not pairing.has_slid(displacement):
            return
        gaps = pairing.change(displacement).gaps
        slides = np.linalg.norm(pairing.in_frames(displacement)[:, 1:], axis=1)
        is_wrong = (slides > self._contact.on.node_sizes / 2) & (gaps < slides) & in_mesh.is_paired
        if not is_wrong.any():
            is_wrong = ~in_mesh.is_paired & (pairing.following(displacement).gaps < 0)
        self._warn_at(
            is_wrong,
            "%s has moved too far for small sliding, near %s, so its surfaces may pass through "
            f"each other. {remedy}.",
        )

    def warn_of_unpaired_overlap(self, pairing: Pairing, displacement: HostArray) -> None:
        """In a search for collapse: nodes that have no partner are inside the other surface."""
        if not self._has_warned and pairing.intrusions(pairing.displacement, displacement).any():
            self._warn_at(
                ~pairing.is_paired & (pairing.following(displacement).gaps < 0),
                "%s overlaps near %s, where its surfaces were too far apart to be paired when the "
                "search began. The factor ignores that. Follow the load path to include it.",
            )

    def warn_of_buried_nodes(self, pairing: Pairing) -> None:
        if not self._has_warned:
            self._warn_at(
                pairing.buried_nodes(pairing.displacement),
                "%s has let one body into the other near %s, through a face that is no part of its "
                "surfaces. Add that face to them, or give it a contact of its own.",
            )

    def _warn_at(self, is_wrong: HostArray, message: str) -> None:
        if is_wrong.any():
            self._has_warned = True
            log.warning(message, self._contact.subject, _first_place(self._contact, is_wrong))


def warn_of_untied(
    contact: CheckedContact, pairing: Pairing, begins: HostArray, is_attached: HostArray
) -> None:
    """Say if a law that pulls leaves out nodes which it should join from now on."""
    is_left = begins & ~is_attached
    if is_attached.any():  # then those with nothing across are merely beyond the edge of `to`
        is_left &= pairing.cover > 0.5
    if is_left.any():
        log.warning(
            "%s leaves %s untied, as near %s, where the surfaces are over a twentieth of a facet "
            "apart. Nothing holds them together or apart there. Close the gap, or leave those "
            "facets out.",
            contact.subject, checks.counted(int(is_left.sum()), "node"),
            _first_place(contact, is_left),
        )  # fmt: skip


def _first_place(contact: CheckedContact, is_chosen: HostArray) -> str:
    """In words, where the first chosen node of `on` is."""
    on = contact.on
    return on.mesh.place(on.mesh.points[on.nodes[is_chosen.argmax()]])
