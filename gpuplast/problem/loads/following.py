"""The loads that follow the body at finite strain, resolved for all stages on the host."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.assembly.following.loads import (
    LoadAtPoints,
    LoadedElements,
    Spin,
    gauged,
    undeformed_gauges,
)
from gpuplast.model.amplitudes import Amplitude
from gpuplast.model.nodes import Nodes
from gpuplast.problem.loads.patterns import Patterns

_ROUND_OFF = 1e-10


class ElementSet(NamedTuple):
    """All elements of one kind that any load is on, in any stage."""

    kind: LoadAtPoints | Spin
    rows: HostArray
    cells: HostArray
    magnitudes: dict[Hashable, Patterns]
    """(values, elements, points), by the key of the stages that they are for."""


class Followers:
    """Collects the loads that follow. Stages with the same loads on the same cells share a key."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._added: dict[Any, list[tuple[Hashable, Amplitude, LoadedElements]]] = {}  # by kind

    def __bool__(self) -> bool:
        return bool(self._added)

    def add(
        self, key: Hashable, amplitude: Amplitude, loaded: Iterable[LoadedElements],
        present: HostArray,
    ) -> None:  # fmt: skip
        """Add a load's elements, whose cells are counted among those that are `present`."""
        numbers = np.append(np.flatnonzero(present), -1)
        for each in loaded:
            in_whole = each._replace(cells=numbers[each.cells])
            self._added.setdefault(each.kind, []).append((key, amplitude, in_whole))

    @cached_property
    def sets(self) -> list[ElementSet]:
        """Ask only once all loads are added."""
        return [_joined(added) for added in self._added.values()]

    def is_conservative(self, key: Hashable, free: HostArray, constraint_matrix: Any) -> bool:
        """Whether the load stiffness K is symmetric on the unknowns of a stage.

        A pressure's is, if it is uniform and its edges are held or lie in planes of symmetry
        (Schweizerhof and Ramm 1984). The test is x · K y = y · K x, for random motions.
        """
        random, motions = np.random.default_rng(0), []
        for _ in range(2):
            motion = (free * random.normal(size=free.shape)).ravel()
            motion = motion if constraint_matrix is None else constraint_matrix @ motion
            motions.append(motion.reshape(free.shape))
        first, second = motions
        weights: dict[Amplitude, float] = {}
        difference = size = 0.0
        for kind, rows, _, magnitudes in self.sets:
            if isinstance(kind, Spin) or key not in magnitudes:
                continue
            patterns = magnitudes[key]
            weights = {each: random.uniform(1, 2) for each in patterns} | weights
            values = patterns.combined({each: weights[each] for each in patterns})
            start = undeformed_gauges(kind, self._nodes.points[rows])
            for sign, moving, testing in ((1, first, second), (-1, second, first)):
                # The derivative by a complex step, which is exact.
                stepped = start + 1e-60j * gauged(kind, moving[rows])
                rate = kind.law(np, stepped, values).imag
                works = np.moveaxis(kind.shapes @ testing[rows], 2, 0) * rate / 1e-60
                difference, size = difference + sign * works.sum(), size + np.abs(works).sum()
        return bool(abs(difference) <= _ROUND_OFF * size)


def _joined(added: list[tuple[Hashable, Amplitude, LoadedElements]]) -> ElementSet:
    loaded = [each for _, _, each in added]
    rows, cells = np.vstack([e.rows for e in loaded]), np.concatenate([e.cells for e in loaded])
    table = np.column_stack([cells, rows[:, :3]])  # a cell and three nodes tell any two apart
    _, firsts, numbers = np.unique(table, axis=0, return_index=True, return_inverse=True)
    value_count, _, point_count = loaded[0].magnitudes.shape
    shape, first = (value_count, len(firsts), point_count), 0
    magnitudes: dict[Hashable, Patterns] = {}
    for key, amplitude, each in added:
        places, first = numbers.ravel()[first : first + len(each.rows)], first + len(each.rows)
        pattern = magnitudes.setdefault(key, Patterns(shape)).edit(amplitude)
        np.add.at(pattern.swapaxes(0, 1), places, each.magnitudes.swapaxes(0, 1))
    by_key = {key: patterns.compressed() for key, patterns in magnitudes.items()}
    added.clear()
    return ElementSet(loaded[0].kind, rows[firsts], cells[firsts], by_key)
