"""The axial forces along bars, and a watch on their slip."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np

from gpuplast.arrays import Array, HostArray
from gpuplast.errors import log
from gpuplast.problem.constraints import BARS
from gpuplast.problem.problem import Problem
from gpuplast.problem.stages import ResolvedStage
from gpuplast.results.columns import named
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


def link_pulls(problem: Problem, body: Body) -> tuple[HostArray, HostArray]:
    """The pull of each link on its start, for all the bars that it stands for, and the stations.

    At finite strain, the links have turned and the stations have moved.
    """
    if not (bars := problem.bars):
        return np.empty((0, problem.mesh.dimension)), np.empty((0, problem.mesh.dimension))
    chains, links = bars.chains, bars.chains.links
    stations, directions = chains.points, chains.directions[links]
    if problem.kinematics.is_finite:
        nodes = np.unique(chains.weights.indices)
        moved = body.at_nodes(nodes, body.nodal(body.accepted.displacement))
        stations = stations + chains.weights[:, nodes] @ moved
        lines = stations[links + 1] - stations[links]
        directions = lines / np.linalg.norm(lines, axis=1, keepdims=True).clip(min=1e-300)
    forces = link_forces(problem, body) * bars.counts[bars.kinds.links]
    return forces[:, None] * directions, stations


class EndedLinks:
    """The links that a stage has taken away. Their pulls still act, and fade over that stage."""

    def __init__(self, problem: Problem, body: Body) -> None:
        self._problem, self._body = problem, body
        self._stage, self._links, self._pulls = -1, np.empty(0, dtype=int), np.empty(0)

    def note(self, stage: int) -> None:
        """Keep the pulls of the links that `stage` lacks. The body is still in the stage before."""
        if bars := self._problem.bars:
            acts = bars.link_values(1.0 * self._problem.stages.listed[stage].acting_elements[BARS])
            pulls = link_pulls(self._problem, self._body)[0]
            self._stage, self._links = stage, np.flatnonzero((acts == 0) & pulls.any(axis=1))
            self._pulls = pulls[self._links]

    def add_fading_pulls(self, stage: int, time: float, pulls: HostArray) -> None:
        """Add what is left at that time to the `pulls` of all links."""
        problem = self._problem
        if stage == self._stage and len(self._links) and not problem.model.stages[stage].sudden:
            pulls[self._links] += (1 - problem.timeline.stage_share(stage, time)) * self._pulls

    def numbers(self) -> dict[str, Any]:
        return {"stage": self._stage, "links": self._links.tolist(), "pulls": self._pulls.tolist()}

    def restore(self, numbers: dict[str, Any]) -> None:
        self._stage, self._links = numbers["stage"], np.array(numbers["links"], dtype=int)
        self._pulls = np.array(numbers["pulls"])


def bar_table(problem: Problem, body: Body, resolved: ResolvedStage) -> dict[str, HostArray]:
    """Two rows for each link that acts, at its ends. `bar` is the place of its bar in the model."""
    bars = cast("ResolvedBars", problem.bars)
    chains = bars.chains
    links = np.flatnonzero(bars.link_values(1.0 * resolved.acting_elements[BARS]))
    stations = (chains.links[links, None] + np.arange(2)).ravel()
    weights = chains.weights[stations]
    nodes = np.unique(weights.indices)
    moved = weights[:, nodes] @ body.at_nodes(nodes, body.nodal_displacement())
    return {
        "bar": chains.bar[stations],
        "distance": chains.distances[stations],
        **named("", "xyz", chains.points[stations].T),
        **named("u", "xyz", moved.T),
        "force": link_forces(problem, body)[links].repeat(2),
    }


class SlipWatch:
    """A bond stays with the ground in which it began, which holds for a slip of under one link."""

    def __init__(self, problem: Problem, body: Body) -> None:
        self._chains = chains = cast("ResolvedBars", problem.bars).chains
        self._body, layout, d = body, body.layout, body.layout.dimension
        rows, columns = np.divmod(problem.nodes.first_term_row * d + chains.slip_places()[0], d)
        rows = layout.rows_of_user[rows]
        is_own = layout.owns(rows)
        self._entries = body.backend.to_device((rows * d + columns)[is_own])
        self._stations = chains.slipping[is_own]
        lengths = np.zeros(len(chains.points))  # of the bonded link after each station, or before
        for ends in (chains.links + 1, chains.links):
            lengths[ends] = np.diff(chains.distances)[chains.links]
        self._lengths = lengths[self._stations]

    def slips(self) -> Array:
        """The slips of this rank's bars in the accepted state, as an array on the back end."""
        return self._body.nodal(self._body.accepted.displacement).take(self._entries)

    def warns(self, slips: HostArray) -> bool:
        """Warn if any of those `slips` is too large. Returns whether it did."""
        chains, far = self._chains, self._stations[abs(slips) > self._lengths]
        station = int(self._body.backend.ranks.reduce(float(far.max(initial=-1)), "max"))
        if station >= 0:
            log.warning(
                "%s has slipped by more than one of its links, near %s. Its bond stays with the "
                "ground in which it began and keeps its whole length, so its force from here on "
                "may be too high.",
                chains.label(int(chains.bar[station])),
                chains.mesh.place(chains.points[station]),
            )
        return station >= 0
