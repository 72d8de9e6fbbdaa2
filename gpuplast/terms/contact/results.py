"""The pressure, gap, slip and shear of a contact at its nodes, on the host."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.terms.contact.laws import Behaviour
from gpuplast.terms.contact.pairing import Pairing
from gpuplast.terms.contact.state import ContactState


class SurfaceResults(NamedTuple):
    """The accepted state at the acting `nodes` of the first surface, in the user's numbering."""

    nodes: HostArray
    pressure: HostArray
    gap: HostArray  # NaN where the second surface is not across
    slip: HostArray
    shear: HostArray  # the traction on the first surface
    normals: HostArray
    areas: HostArray
    mean_pressure: HostArray  # over the areas, so that their products are the nodes' forces
    mean_shear: HostArray
    other_nodes: HostArray  # of the second surface
    other_pressure: HostArray


def surface_results(pairing: Pairing, state: ContactState, behaviour: Behaviour) -> SurfaceResults:
    """The results of the accepted state, which has that `pairing`."""
    surfaces, tangents = pairing.surfaces, pairing.frames[:, 1:]
    traction, slip, overlap, loose = map(state.copy_of, ("traction", "slip", "overlap", "loose"))
    mean_pressure, mean_shear = traction[:, 0], -np.einsum("nk,nki->ni", traction[:, 1:], tangents)
    is_closed = pairing.is_paired & traction.any(axis=1)
    fitted = pairing.at_nodes(np.column_stack([mean_pressure, mean_shear]), is_closed)
    fitted = behaviour.within_strength(fitted)  # the fit may overshoot
    pressure, own = fitted[:, 0], surfaces.is_acting
    weights = abs(pairing.partners)[:, surfaces.rows_to].T
    totals = weights @ pairing.areas
    across = weights @ (pairing.areas * pressure) / np.where(totals > 0, totals, 1.0)
    other = surfaces.to.incidence.T @ (1.0 * surfaces.acts_to) > 0
    return SurfaceResults(
        nodes=surfaces.on.nodes[own],
        pressure=pressure[own],
        gap=np.where(pairing.is_paired, 0.0 - overlap, np.nan)[own],
        slip=np.einsum("nk,nki->ni", slip, tangents)[own],
        shear=fitted[own, 1:],
        normals=pairing.frames[own, 0],
        areas=(pairing.areas * (1 - loose))[own],
        mean_pressure=mean_pressure[own],
        mean_shear=mean_shear[own],
        other_nodes=surfaces.to.nodes[other],
        other_pressure=across[other],
    )
