"""Dividing bars into chains of links, whose stations are embedded in the cells.

A station moves with the body, but for its slip along the bar, which is an unknown of its own. Links
need not end where cells do, so a bar behaves alike wherever it lies.
"""

import math
from collections.abc import Sequence

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.kinematics import Kinematics
from gpuplast.errors import InputError, under_key
from gpuplast.mesh import Mesh
from gpuplast.mesh.search.embedding import embed
from gpuplast.terms.bars.bar import Bar, CheckedBar, checked_bar

_LINKS_PER_CELL = 2  # as many as a quadratic cell has spaces between its nodes
_LEAST_LINKS = 8  # in a bonded length, so that the force can build up along it
_SAMPLES = 128  # of the cell size along a bar


class Chains:
    """The stations of all bars, one bar after the other. A link joins a station to the next.

    By station: `bar` is the number of its bar, `distances` are from that bar's start, and
    `bonded_lengths` its share of a bond that can slip. `cells` and `weights` embed it.
    """

    def __init__(
        self, bars: Sequence[Bar], mesh: Mesh, kinematics: Kinematics, absences: HostArray
    ) -> None:
        """`absences` counts the stages that lack each cell."""
        self.given, self.mesh, self.checked = bars, mesh, list[CheckedBar]()
        for index, bar in enumerate(bars):
            with under_key(self.label(index)):
                self.checked.append(checked_bar(bar, mesh, kinematics))
        distances = list(map(_stations, self.checked, _link_lengths(self.checked, mesh)))
        self.bar = np.repeat(np.arange(len(bars)), list(map(len, distances)))
        self.distances = np.concatenate(distances)
        self.bonded_lengths = np.concatenate(list(map(_bonded_lengths, self.checked, distances)))
        self.directions = self.by_station("direction")
        self.points = self.by_station("start") + self.distances[:, None] * self.directions
        self.cells, self.weights = embed(mesh, self.points, absences)
        self.links = np.flatnonzero(np.diff(self.bar) == 0)  # by their first station
        self.slipping = np.flatnonzero(self.bonded_lengths)
        self._require_inside()

    def by_station(self, name: str) -> HostArray:
        """One of the fields of `CheckedBar`, at each station."""
        return np.asarray(np.array([getattr(bar, name) for bar in self.checked])[self.bar])

    def label(self, index: int) -> str:
        name = self.given[index].name
        return f"bar[{index}]" if name is None else f"bar[{index}] {name!r}"

    def slip_places(self) -> tuple[HostArray, HostArray]:
        """The entry of each `slipping` station among the rows of slips, and where those rows lie.

        A row holds the slips of d neighbours, which a smoother then solves for together.
        """
        d, bars = self.mesh.dimension, self.bar[self.slipping]
        within_bar = np.arange(len(bars)) - bars.searchsorted(bars)
        starts_row = within_bar % d == 0
        entries = d * (np.cumsum(starts_row) - 1) + within_bar % d
        return entries, self.points[self.slipping[starts_row]]

    def _require_inside(self) -> None:
        if (self.cells >= 0).all():
            return
        station = int(self.cells.argmin())
        is_end = station not in self.links or station - 1 not in self.links
        remedy = "Move it in" if is_end else "Move it in, or let free_length span the gap"
        raise InputError(
            f"it is outside the body at {self.mesh.place(self.points[station])}. {remedy}.",
            self.label(int(self.bar[station])),
        )


def _link_lengths(bars: Sequence[CheckedBar], mesh: Mesh) -> HostArray:
    """The lengths (bars, samples) that links should have along each bonded length."""
    from scipy.spatial import KDTree

    shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    samples = [
        bar.start + np.outer(bar.free_length + shares * bar.bonded_length, bar.direction)
        for bar in bars
    ]
    cells = KDTree(mesh.centroids).query(np.concatenate(samples))[1]
    directions = np.repeat([bar.direction for bar in bars], _SAMPLES, axis=0)
    chords = np.empty(len(cells))
    for first, block in mesh.numbered_blocks():
        is_in, count = (cells >= first) & (cells < first + len(block)), block.type.corner_count
        corners = mesh.points[block.nodes[cells[is_in] - first, :count]]
        ideal = block.type.nodes[None, :count]  # along an edge, the chord is to be that edge
        per_edge = _chords(ideal, ideal[:, 1] - ideal[:, 0])
        chords[is_in] = _chords(corners, directions[is_in]) / per_edge
    return chords.reshape(len(bars), _SAMPLES) / _LINKS_PER_CELL


def _chords(corners: HostArray, ways: HostArray) -> HostArray:
    """The sizes of the cells' ellipsoids of inertia, in lengths of those `ways` through them."""
    arms = corners - corners.mean(axis=1, keepdims=True)
    steps = np.linalg.solve(arms.swapaxes(1, 2) @ arms, ways[..., None])[..., 0]
    return np.asarray((ways * steps).sum(axis=1) ** -0.5)


def _stations(bar: CheckedBar, link_lengths: HostArray) -> HostArray:
    """The distances of a bar's stations from its start. Its free length is one link."""
    if not bar.bonded_length:
        return np.array([0.0, bar.length])
    links_before = np.append(0, np.cumsum(bar.bonded_length / _SAMPLES / link_lengths))
    count = max(math.ceil(links_before[-1] - 1e-3), _LEAST_LINKS)
    bonded = np.interp(
        np.linspace(0, links_before[-1], count + 1),
        links_before,
        np.linspace(bar.free_length, bar.length, _SAMPLES + 1),
    )
    return np.append(0.0, bonded) if bar.free_length else bonded


def _bonded_lengths(bar: CheckedBar, distances: HostArray) -> HostArray:
    """Each station's share of the length that can slip. A head does not slip."""
    if math.isinf(bar.bond):
        return np.zeros(len(distances))
    halves = np.diff(np.maximum(distances, bar.free_length)) / 2
    shares = np.append(halves, 0.0) + np.append(0.0, halves)
    shares[0] *= not bar.has_head
    return np.asarray(shares)
