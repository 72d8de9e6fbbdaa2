"""The axial forces along bars."""

from typing import TYPE_CHECKING, cast

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.problem.constraints import BARS
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage
from gpuplast.terms.body import Body

if TYPE_CHECKING:
    from gpuplast.terms.bars.resolved import ResolvedBars
    from gpuplast.terms.bars.term import Bars


def link_forces(problem: Problem, body: Body) -> HostArray:
    """The accepted force in one bar at each link, on all ranks. A link that does not act has 0."""
    bars = cast("ResolvedBars", problem.bars)
    term = cast("Bars", body.terms[list(problem.stages.constraints.terms).index(BARS)])
    # A resumed run has committed no step yet, so the forces are found anew from the state.
    values = term.accepted_forces(body.nodal(body.accepted.displacement))
    return bars.link_values(term.axial_forces(values, body.backend.ranks))


def bar_table(problem: Problem, body: Body, resolved: ResolvedStage) -> dict[str, HostArray]:
    """Two rows for each link that acts, at its ends. `bar` is the place of its bar in the model."""
    bars = cast("ResolvedBars", problem.bars)
    chains, layout, backend = bars.chains, body.layout, body.backend
    links = np.flatnonzero(bars.link_values(1.0 * resolved.acting_elements[BARS]))
    stations = (chains.links[links, None] + np.arange(2)).ravel()
    weights = chains.weights[stations]
    rows = layout.rows_of_user[nodes := np.unique(weights.indices)]
    nodal = backend.to_host(body.nodal_displacement()).reshape(-1, layout.dimension)
    moved = weights[:, nodes] @ backend.ranks.reduce(nodal[rows] * layout.owns(rows)[:, None])
    return {
        "bar": chains.bar[stations],
        "distance": chains.distances[stations],
        **dict(zip("xyz", chains.points[stations].T, strict=False)),
        **dict(zip(("ux", "uy", "uz"), moved.T, strict=False)),
        "force": link_forces(problem, body)[links].repeat(2),
    }
