"""The nodal fields of contacts and interfaces."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.terms.body import Body
from gpuplast.terms.contact.term import ContactTerm


def contact_fields(body: Body) -> dict[str, HostArray]:
    """The fields at all nodes of the mesh. Only the pressure is on the second surface too.

    They are zero off the surfaces, and so is the gap where nothing lies across. A node of several
    contacts has the values of the one that presses hardest.
    """
    count, d = body.layout.node_count, body.layout.dimension
    pressure, gap = np.zeros(count), np.zeros(count)
    slip, shear = np.zeros((count, d)), np.zeros((count, d))
    is_taken = np.zeros(count, dtype=bool)
    surfaces = [term.surface_results() for term in body.terms if isinstance(term, ContactTerm)]
    for surface in surfaces:
        wins = (abs(surface.pressure) > abs(pressure[surface.nodes])) | ~is_taken[surface.nodes]
        nodes = surface.nodes[wins]
        pressure[nodes], gap[nodes] = surface.pressure[wins], np.nan_to_num(surface.gap[wins])
        slip[nodes], shear[nodes] = surface.slip[wins], surface.shear[wins]
        is_taken[nodes] = np.isfinite(surface.gap[wins])
    for surface in surfaces:
        wins = abs(surface.other_pressure) > abs(pressure[surface.other_nodes])
        pressure[surface.other_nodes[wins]] = surface.other_pressure[wins]
    return {
        "contact_pressure": pressure, "contact_gap": gap, "contact_slip": slip,
        "contact_shear": shear,
    }  # fmt: skip
