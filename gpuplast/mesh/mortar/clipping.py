"""The common part of pairs of pieces in a plane, or on a line, and Gauss points on it."""

from typing import NamedTuple

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.elements.catalogue import LINE2, QUAD4

_SNAP = 1e-9
"""Of a piece's size. A corner that near an edge is on it, so meshes that match leave no slivers."""


class Patches(NamedTuple):
    """Intervals, or quadrilaterals that may have a repeated corner."""

    pairs: HostArray  # the pair that each is a part of, rising
    corners: HostArray  # (patches, 2 or 4, dimension)

    def taken(self, rows: HostArray | slice) -> "Patches":
        return Patches(self.pairs[rows], self.corners[rows])

    @property
    def areas(self) -> HostArray:
        if self.corners.shape[2] == 1:
            return np.asarray(self.corners[:, 1, 0] - self.corners[:, 0, 0])
        (a, b), (c, d) = np.moveaxis(self.corners[:, 2:] - self.corners[:, :2], 0, 2)
        return np.asarray(np.abs(a * d - b * c) / 2)

    def gauss_points(self, order: int) -> tuple[HostArray, HostArray]:
        """`order` points each way (patches, dimension, points), and the area of each."""
        shape = LINE2 if self.corners.shape[2] == 1 else QUAD4
        rule = shape.rule(order**shape.dimension)
        flat = self.corners.swapaxes(1, 2).reshape(-1, shape.node_count)
        values, *slopes = (
            (flat @ table).reshape(len(self.pairs), shape.dimension, len(rule))
            for table in (shape.values(rule.points).T, *shape.slopes(rule.points).T)
        )
        jacobian = slopes[0][:, 0]
        if shape is QUAD4:
            jacobian = jacobian * slopes[1][:, 1] - slopes[0][:, 1] * slopes[1][:, 0]
        return values, np.abs(jacobian) * rule.weights


def clipped(windows: HostArray, subjects: HostArray, sizes: HostArray) -> Patches:
    """The part of each of the `subjects` within its window: both are (pairs, corners, dimension).

    Windows are convex and counter-clockwise. The method is that of Sutherland and Hodgman (1974),
    with the corners of all polygons in one list.
    """
    if windows.shape[2] == 1:
        low = np.maximum(windows.min(axis=1), subjects.min(axis=1))
        high = np.minimum(windows.max(axis=1), subjects.max(axis=1))
        pairs = np.flatnonzero((high - low)[:, 0] > _SNAP * sizes)
        return Patches(pairs, np.stack([low, high], axis=1)[pairs])
    owners, places = np.nonzero((subjects != np.roll(subjects, 1, axis=1)).any(axis=2))
    x, y = subjects[owners, places, 0], subjects[owners, places, 1]
    for side in range(4):
        start, edge = windows[:, side], windows[:, (side + 1) % 4] - windows[:, side]
        if not edge.any():
            continue
        a, b = -edge[:, 1], edge[:, 0]
        inward = a[owners] * x + b[owners] * y - (a * start[:, 0] + b * start[:, 1])[owners]
        inward[np.abs(inward) <= (_SNAP * sizes**2)[owners]] = 0
        following = _following(owners)
        is_kept, crosses = inward >= 0, inward * inward[following] < 0
        counts = is_kept.astype(np.int64) + crosses
        ends, before = np.cumsum(counts)[crosses] - 1, np.flatnonzero(crosses)
        after = following[before]
        share = inward[before] / (inward[before] - inward[after])
        cuts = [each[before] + share * (each[after] - each[before]) for each in (x, y)]
        owners, x, y = owners.repeat(counts), x.repeat(counts), y.repeat(counts)
        x[ends], y[ends] = cuts
    patches = _fans(owners, np.column_stack([x, y]))
    return patches.taken(patches.areas > (_SNAP * sizes[patches.pairs]) ** 2)


def contains(polygons: HostArray, points: HostArray) -> HostArray:
    """Whether each convex polygon or interval (n, corners, dimension) has its point."""
    arms = polygons - points[:, None]
    if polygons.shape[2] == 1:
        return np.asarray(arms[:, 0, 0] * arms[:, 1, 0] <= 0)
    following = np.roll(arms, -1, axis=1)
    turns = arms[..., 0] * following[..., 1] - arms[..., 1] * following[..., 0]
    return np.asarray((turns >= 0).all(axis=1) | (turns <= 0).all(axis=1))


def _following(owners: HostArray) -> HostArray:
    """The place of the next corner of the same polygon."""
    following = np.arange(1, len(owners) + 1)
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    following[np.append(starts, len(owners))[1:] - 1] = starts
    return following


def _fans(owners: HostArray, corners: HostArray) -> Patches:
    """Each polygon as a fan of quadrilaterals about its first corner."""
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    lengths = np.diff(starts, append=len(owners))
    first, last = starts.repeat(lengths), (starts + lengths - 1).repeat(lengths)
    places = np.arange(len(owners))
    second = np.flatnonzero(((places - first) % 2 == 1) & (places < last))
    fan = [first[second], second, second + 1, np.minimum(second + 2, last[second])]
    return Patches(owners[second], corners[np.column_stack(fan)])
