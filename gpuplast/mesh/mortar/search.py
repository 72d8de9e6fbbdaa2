"""The search for balls that touch, in a time that grows as their number does."""

import numpy as np

from gpuplast.arrays import HostArray, rows_by_value


def touching_balls(
    centres: HostArray, radii: HostArray, other_centres: HostArray, other_radii: HostArray
) -> tuple[HostArray, HostArray]:
    """The places of each ball and other ball that touch, sorted. One of no radius touches none.

    Balls are searched in classes of like size, so a graded mesh costs no more than an even one.
    """
    from scipy.spatial import KDTree

    others = [(rows, KDTree(other_centres[rows])) for rows in _by_size(other_radii)]
    keys = [np.empty(0, dtype=np.int64)]
    for rows in _by_size(radii):
        tree = KDTree(centres[rows])
        for other_rows, other_tree in others:
            widest = radii[rows].max() + other_radii[other_rows].max()
            near = tree.sparse_distance_matrix(other_tree, widest, output_type="ndarray")
            first, second = rows[near["i"]], other_rows[near["j"]]
            touches = near["v"] <= radii[first] + other_radii[second]
            keys.append(first[touches] * len(other_radii) + second[touches])
    return np.divmod(np.sort(np.concatenate(keys)), max(len(other_radii), 1))


def _by_size(radii: HostArray) -> list[HostArray]:
    """The places of the positive `radii`, in classes within a factor of two."""
    places = np.flatnonzero(radii > 0)
    octaves = np.frexp(radii[places] / radii.max(initial=1e-300) / 1.0001)[1]
    return [places[members] for _, members in rows_by_value(octaves)]
