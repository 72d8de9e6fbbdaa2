"""An interface on the host: a contact whose facets come in pairs."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.terms.contact.resolved import ResolvedContact


class ResolvedInterface(ResolvedContact):
    """Row k of both surfaces is one facet of the mesh, before it was cut open."""

    @property
    def subject(self) -> str:
        name = self.settings.name
        return "An interface" if name is None else f"The interface {name!r}"

    def acting_in(
        self, stage: int, is_chosen: HostArray, present: HostArray, is_absent: HostArray
    ) -> HostArray:
        """A facet acts while it has both its cells. So it starts shut when the second is added."""
        has_both = self.has_both_cells(present)
        mask = np.concatenate([has_both, has_both, self.on.incidence.T @ (1.0 * has_both) > 0, [1]])
        return np.asarray((mask > 0) & is_chosen & has_both.any())

    def has_both_cells(self, present: HostArray) -> HostArray:
        """The mask of the facets whose two cells are `present`."""
        return np.asarray(present[self.on.facets[:, 0]] & present[self.to.facets[:, 0]])
