"""An order in which neighbours in space are neighbours in memory."""

from functools import cache

import numpy as np

from gpuplast.arrays import HostArray, bounds_of

_BITS = 16


def z_order(points: HostArray) -> HostArray:
    """The permutation that sorts `points` (n, d) along Morton's space-filling curve."""
    dimension, (low, high) = points.shape[1], bounds_of(points)
    scale, keys = (2**_BITS - 1) / ((high - low).max() or 1.0), np.zeros(len(points), np.int64)
    for axis, coordinates in enumerate(points.T):
        steps = ((coordinates - low[axis]) * scale).astype(np.int64)
        keys |= _spread_bits(dimension).take(steps) << axis
    return np.argsort(keys, kind="stable")


@cache
def _spread_bits(dimension: int) -> HostArray:
    """Each number of `_BITS` bits, with its bits moved `dimension` places apart."""
    byte = np.arange(256)
    spread = np.sum([(byte >> bit & 1) << (bit * dimension) for bit in range(8)], axis=0)
    return np.asarray(spread[:, None] << (8 * dimension) | spread).ravel()
