"""Hardening curves as array code: one for all points, one of many, or a blend in temperature."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np

from gpuplast.arrays import Array, HostArray, Namespace
from gpuplast.backend.tracing import is_tracing
from gpuplast.materials.hardening.rows import Pairs


class HardeningCurve:
    """A yield stress that is linear between the rows of a table, never falls, and ends constant."""

    def __init__(self, rows: Pairs) -> None:
        strains, stresses = np.array(rows).T
        stresses = np.maximum.accumulate(stresses)
        slopes = np.append(np.diff(stresses) / np.diff(strains), 0.0)
        self.table = np.array([strains, stresses, slopes])

    def __call__(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        """The yield stress and its slope at an equivalent plastic strain."""
        strains, stresses, slopes = xp.asarray(self.table)
        row = xp.searchsorted(strains, accumulated, side="right") - 1
        return stresses[row] + slopes[row] * (accumulated - strains[row]), slopes[row]

    def peak(self, xp: Namespace) -> Array:
        return float(self.table[1, -1])


@lru_cache(maxsize=256)
def curve_through(rows: Pairs) -> HardeningCurve:
    return HardeningCurve(rows)


class CurveStack:
    """The hardening curves of several materials, one after the other in one table."""

    def __init__(self, curves: Sequence[Pairs]) -> None:
        self.strains, self.stresses, self.slopes = np.hstack(
            [HardeningCurve(rows).table for rows in curves]
        )
        lengths = np.array([len(rows) for rows in curves])
        self.last_rows = np.cumsum(lengths) - 1.0
        self.first_rows = self.last_rows - lengths + 1
        self.bisections = int(lengths.max() - 1).bit_length()


class StackedCurve(NamedTuple):
    """A `HardeningCurve` that differs by point: each has the curve of its `number` in `stack`."""

    stack: CurveStack
    number: Array

    def __call__(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        stack = self.stack
        row, last = (
            _look_up(xp, ends, self.number) for ends in (stack.first_rows, stack.last_rows)
        )
        for power in reversed(range(stack.bisections)):
            further = xp.minimum(row + 2**power, last)
            row = xp.where(_look_up(xp, stack.strains, further) <= accumulated, further, row)
        strain, stress, slope = (
            _look_up(xp, column, row) for column in (stack.strains, stack.stresses, stack.slopes)
        )
        return stress + slope * (accumulated - strain), slope

    def peak(self, xp: Namespace) -> Array:
        return _look_up(xp, self.stack.stresses[self.stack.last_rows.astype(int)], self.number)


@dataclass(frozen=True)
class CurveBlend:
    """The hardening curves of one material, at rising temperatures."""

    curves: tuple[Pairs, ...]

    @cached_property
    def stack(self) -> CurveStack:
        return CurveStack([*self.curves, self.curves[-1]])  # so that each has a next one


class BlendedCurve(NamedTuple):
    """At each point, a mean of the two curves of a `stack` between which its `number` lies."""

    stack: CurveStack
    number: Array

    def __call__(self, xp: Namespace, accumulated: Array) -> tuple[Array, Array]:
        colder, hotter, share = self._neighbours(xp)
        stress, slope = (
            first + share * (second - first)
            for first, second in zip(colder(xp, accumulated), hotter(xp, accumulated), strict=True)
        )
        return stress, slope

    def peak(self, xp: Namespace) -> Array:
        colder, hotter, share = self._neighbours(xp)
        return colder.peak(xp) + share * (hotter.peak(xp) - colder.peak(xp))

    def _neighbours(self, xp: Namespace) -> tuple[StackedCurve, StackedCurve, Array]:
        whole = xp.floor(self.number)
        colder, hotter = (StackedCurve(self.stack, each) for each in (whole, whole + 1))
        return colder, hotter, self.number - whole


Curve: TypeAlias = HardeningCurve | StackedCurve | BlendedCurve


def _look_up(xp: Namespace, table: HostArray, rows: Array) -> Array:
    """table[rows], where the rows are whole numbers held as floats."""
    if is_tracing(xp):
        return xp.look_up(table, rows)
    return xp.asarray(table)[xp.asarray(rows).astype(int)]
