"""An order in which neighbours in space are neighbours in memory."""

import numpy as np

from gpuplast.arrays import HostArray

_BITS = 16


def z_order(points: HostArray) -> HostArray:
    """The permutation that sorts `points` (n, d) along Morton's space-filling curve."""
    dimension = points.shape[1]
    shifted = points - points.min(axis=0)
    grid = (shifted * ((2**_BITS - 1) / (shifted.max() or 1.0))).astype(np.int64)
    byte = np.arange(256)
    spread = sum((byte >> bit & 1) << (bit * dimension) for bit in range(8))
    table = np.asarray(spread)
    interleaved = table[grid & 255] | table[grid >> 8] << (8 * dimension)
    return np.argsort(interleaved @ (1 << np.arange(dimension)), kind="stable")
