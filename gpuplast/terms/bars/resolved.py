"""All of a model's bars as one term on the host: springs that yield."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast import checks
from gpuplast.arrays import HostArray
from gpuplast.assembly.layout import Layout
from gpuplast.errors import InputError, log
from gpuplast.model.nodes import Nodes
from gpuplast.model.stages import Timeline
from gpuplast.terms.bars.chains import Chains
from gpuplast.terms.bars.term import Bars, SpringLimits
from gpuplast.terms.base import ResolvedTerm, Term
from gpuplast.terms.springs import ResolvedSprings, SpringLines

# A bond is at its limit after a slip of this share of its length: far less than a real one takes.
# A collapse does not depend on it, and a softer bond halves the iterations of a search.
_ELASTIC_SLIP, _ELASTIC_SLIP_IN_SEARCH = 1e-5, 2e-4
_STIFFEST = 1e3  # times its link. A stiffer bond would only add round-off


class _Kinds(NamedTuple):
    """The numbers of the springs of each kind."""

    links: HostArray
    bonds: HostArray  # one at each station that can slip
    jacks: HostArray  # each stands in for the free length of a prestressed bar, in its first stage
    tendons: HostArray  # those free lengths, which are among the links


class ResolvedBars(ResolvedTerm):
    """The links, bonds and jacks of all bars. Each spring stands for all the bars of its row."""

    def __init__(self, chains: Chains, nodes: Nodes, timeline: Timeline, is_search: bool) -> None:
        self._elastic_slip = _ELASTIC_SLIP_IN_SEARCH if is_search else _ELASTIC_SLIP
        self.chains, self._timeline = chains, timeline
        links, slipping = chains.links, chains.slipping
        is_first = chains.distances[links] == 0
        tendons = np.flatnonzero(is_first & (chains.by_station("prestress")[links] != 0))
        stations = np.concatenate([links, slipping, links[tendons]])
        numbers = np.split(np.arange(len(stations)), np.cumsum([len(links), len(slipping)]))
        self.kinds = _Kinds(numbers[0], numbers[1], numbers[2], tendons)
        self.sources = chains.bar[stations]  # the bar of each spring
        self._first_links = chains.bar[links].searchsorted(chains.bar)  # of each station's bar
        self.counts = chains.by_station("copies")[stations]
        self.springs = self._springs(nodes, stations)
        self.limits = self._limits(stations)
        self.can_give_way = self.limits.can_give_way
        self.first_stages = np.full(len(chains.given), -1)  # known once all stages are resolved
        # By link, since its bar began, and up to the stage that was resolved last.
        self._has_acted = self._is_dug = np.zeros(len(links), dtype=bool)

    @cached_property
    def incidence(self) -> Any:
        return self.springs.incidence

    def restraints(self, is_acting: HostArray) -> Any:
        return self.springs.restraints(is_acting)

    def build(self, layout: Layout) -> Term:
        names = [bar.name for bar in self.chains.given]
        jacks, jack_stages = self.kinds.jacks, np.full(len(self.sources), -1)
        jack_stages[jacks] = self.first_stages[self.sources[jacks]]
        is_axial = ~np.isin(np.arange(len(self.sources)), self.kinds.bonds)
        reporting = names, self.sources, is_axial / self.counts
        return Bars(layout, self.springs, self.limits, self._timeline, jack_stages, *reporting)

    def caught_by_bar(self) -> list[str]:
        """What each bar has become, in words."""
        link_counts = np.bincount(self.sources[self.kinds.links]).tolist()
        return [
            f"{checks.counted(count, 'link')}, {bar.length:.6g} long"
            for bar, count in zip(self.chains.checked, link_counts, strict=True)
        ]

    def warn_of_jacks(self, searched_stage: int) -> None:
        stressed = self.sources[self.kinds.jacks]
        if len(unlocked := stressed[self.first_stages[stressed] == searched_stage]):
            log.warning(
                "%s is stressed in the stage that is searched, so its force stays at the prestress "
                "and cannot rise to its strength. To lock it off, add a stage after that one.",
                self.chains.label(int(unlocked[0])),
            )

    def link_values(self, by_spring: HostArray) -> HostArray:
        """Values by link, in which a jack adds to the free length that it stands in for."""
        values = by_spring[self.kinds.links]
        values[self.kinds.tendons] += by_spring[self.kinds.jacks]
        return np.asarray(values)

    def acting_in(
        self, stage: int, is_chosen: HostArray, present: HostArray, is_absent: HostArray
    ) -> HostArray:
        """A link acts until a cell at one of its ends is dug away. Stages must come in order."""
        chains, kinds, bar_count = self.chains, self.kinds, len(self.chains.given)
        is_embedded = present[chains.cells]
        is_acting = is_chosen.copy()
        is_acting[kinds.links] = self._acting_links(stage, is_chosen[kinds.links], is_embedded)
        has_links = np.bincount(self.sources[kinds.links], is_acting[kinds.links], bar_count) > 0
        is_new = has_links & (self.first_stages < 0)
        is_anchored = np.bincount(chains.bar, is_embedded & is_chosen[self._first_links]) > 1
        is_due = is_anchored & (self.first_stages < 0)
        if len(gaps := np.flatnonzero(is_due[chains.bar] & ~is_embedded)):
            raise InputError(
                f"it begins in stage {self._timeline.names[stage]!r}, but the cells at "
                f"{chains.mesh.place(chains.points[gaps[0]])} are absent then. Move it or change "
                "its stages. For a strut, give its whole length as free_length.",
                chains.label(int(chains.bar[gaps[0]])),
            )
        self.first_stages[is_new] = stage
        is_acting[kinds.bonds] &= has_links[self.sources[kinds.bonds]]
        is_stressed_now = self.first_stages[self.sources[kinds.jacks]] == stage
        is_acting[kinds.jacks] = is_acting[kinds.tendons] & is_stressed_now
        is_acting[kinds.tendons] &= ~is_stressed_now
        return is_acting

    def _acting_links(self, stage: int, is_chosen: HostArray, is_embedded: HostArray) -> HostArray:
        """A fill does not bring back what was dug. Only a gap in its stages renews a bar."""
        links, tendons = self.chains.links, self.kinds.tendons
        is_kept = is_chosen & (stage > 0)
        stressed_in = self.first_stages[self.sources[tendons]]
        has_begun = (stressed_in >= 0) & (stressed_in < stage)
        if (is_again := has_begun & (is_chosen & ~self._has_acted)[tendons]).any():
            raise InputError(
                f"it begins again in stage {self._timeline.names[stage]!r}, but a bar is stressed "
                "only once. Give a second bar for the later stages.",
                self.chains.label(int(self.sources[tendons[is_again.argmax()]])),
            )
        has_cells = is_embedded[links] & is_embedded[links + 1]
        self._is_dug = is_kept & (self._is_dug | (self._has_acted & ~has_cells))
        is_acting = is_chosen & has_cells & ~self._is_dug
        self._has_acted = is_acting | self._is_dug
        return np.asarray(is_acting)

    def _springs(self, nodes: Nodes, stations: HostArray) -> ResolvedSprings:
        from scipy.sparse import csr_array, diags_array, kron, vstack

        chains, d, kinds = self.chains, nodes.shape[1], self.kinds
        shape = len(chains.points), nodes.size
        entries = chains.slipping, nodes.first_term_row * d + chains.slip_places()[0]
        slips = csr_array((np.ones(len(chains.slipping)), entries), shape=shape)
        of_body = csr_array(shape)
        for axis, unit in enumerate(np.eye(d)):
            along = kron(diags_array(chains.directions[:, axis]) @ chains.weights, [unit], "csr")
            along.resize(shape)
            of_body = of_body + along
        motions = of_body + slips
        stretches = motions[chains.links + 1] - motions[chains.links]
        joined = vstack([stretches, slips[chains.slipping], stretches[kinds.tendons]], "csr")

        axial = chains.by_station("stiffness")
        stiffness = np.zeros((len(stations), d))  # a jack has none
        stiffness[kinds.links, 0] = axial[chains.links] / np.diff(chains.distances)[chains.links]
        lengths = chains.bonded_lengths[chains.slipping]
        at_limit = self._elastic_slip * chains.by_station("bonded_length")[chains.slipping]
        stiffness[kinds.bonds, 0] = np.minimum(
            self._bond_capacities() / at_limit, _STIFFEST * axial[chains.slipping] / lengths
        )
        gauges = ResolvedSprings.with_energy(joined, d).gauges
        lines = self._lines(nodes) if nodes.kinematics.is_finite else None
        return ResolvedSprings(gauges, stiffness * self.counts[:, None], lines=lines)

    def _lines(self, nodes: Nodes) -> SpringLines:
        """Links and jacks follow the points of the body at which their ends lie."""
        from scipy.sparse import csr_array, vstack

        chains, tendons, links = self.chains, self.kinds.tendons, self.chains.links
        apart = csr_array(chains.weights[links + 1] - chains.weights[links])
        apart.resize((len(links), nodes.shape[0]))
        vectors, bonds = chains.points[links + 1] - chains.points[links], len(chains.slipping)
        ends = vstack([apart, csr_array((bonds, nodes.shape[0])), apart[tendons]], "csr")
        vectors = np.vstack([vectors, np.zeros((bonds, nodes.shape[1])), vectors[tendons]])
        return SpringLines(ends, vectors, np.where(vectors.any(axis=1), 1.0, 0.0))

    def _bond_capacities(self) -> HostArray:
        slipping = self.chains.slipping
        return np.asarray(
            self.chains.by_station("bond")[slipping] * self.chains.bonded_lengths[slipping]
        )

    def _limits(self, stations: HostArray) -> SpringLimits:
        kinds, by_station = self.kinds, self.chains.by_station
        pull = by_station("strength")[stations]
        push = np.where(by_station("can_push")[stations], pull, 0.0)
        pull[kinds.bonds] = push[kinds.bonds] = self._bond_capacities()
        pull[kinds.jacks] = push[kinds.jacks] = math.inf
        prestress, stressed = np.zeros(len(stations)), np.append(kinds.tendons, kinds.jacks)
        prestress[stressed] = by_station("prestress")[stations[stressed]]
        return SpringLimits(*(each * self.counts for each in (pull, push, prestress)))
