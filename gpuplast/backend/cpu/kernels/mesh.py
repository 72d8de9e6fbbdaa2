"""What set-up asks of every cell of a mesh. The modules of `mesh/` say what each kernel gives."""

from gpuplast.backend.cpu.compiler import Array, kernel, scratch
from gpuplast.backend.cpu.kernels.geometry import gather_nodal, invert, slopes_at
from gpuplast.backend.cpu.kernels.simd import lanes_like, numbers_of


@kernel
def jacobians(
    task: int, tasks: int, d: int, points: Array, nodes: Array, slopes: Array, weights: Array,
    volumes: Array, extremes: Array,
) -> None:  # fmt: skip
    """The least and the greatest determinant of each cell, and with `weights` the `volumes`."""
    zero, point_count = lanes_like(points), len(slopes)
    lanes, end = len(zero), len(nodes) * (task + 1) // tasks
    cells, position = scratch(0, lanes), scratch(zero, nodes.shape[1], d)
    jacobian, inverse, found = scratch(zero, d, d), scratch(zero, d, d), scratch(zero, point_count)
    for start in range(len(nodes) * task // tasks, end, lanes):
        for lane in range(lanes):
            cells[lane] = min(start + lane, end - 1)
        gather_nodal(d, points, nodes, cells, True, zero, position)
        for q in range(point_count):
            slopes_at(d, slopes, q, position, zero, jacobian)
            found[q] = invert(d, jacobian, inverse)
        determinants = numbers_of(found)
        for lane in range(min(lanes, end - start)):
            least = greatest = determinants[0, lane]
            for q in range(point_count):
                least = min(least, determinants[q, lane])
                greatest = max(greatest, determinants[q, lane])
            extremes[0, start + lane], extremes[1, start + lane] = least, greatest
            for q in range(len(weights)):
                volumes[start + lane, q] = determinants[q, lane] * weights[q]


@kernel
def extents(
    task: int, tasks: int, points: Array, nodes: Array, weights: Array,
    bounds: Array, centroids: Array,
) -> None:  # fmt: skip
    """The `centroids` of the cells, or their `bounds` if `centroids` is empty.

    Both are of the first nodes of each cell, one for each weight.
    """
    for cell in range(len(nodes) * task // tasks, len(nodes) * (task + 1) // tasks):
        for axis in range(points.shape[1]):
            low = high = points[nodes[cell, 0], axis]
            mean = 0.0
            for a in range(len(weights)):
                coordinate = points[nodes[cell, a], axis]
                low, high = min(low, coordinate), max(high, coordinate)
                mean += weights[a] * coordinate
            if len(centroids):
                centroids[cell, axis] = mean
            else:
                bounds[0, axis, cell], bounds[1, axis, cell] = low, high


@kernel
def sort_sides(
    task: int, tasks: int, nodes: Array, sides: Array, corners: Array, buckets: Array
) -> None:
    """The four sorted `corners` of each side of each cell, and their mean as its bucket.

    `sides` has the places of the corners among a cell's nodes, and −1 where there are fewer.
    """
    for side in range(len(sides)):
        for cell in range(len(nodes) * task // tasks, len(nodes) * (task + 1) // tasks):
            a, b, c, d = [
                -1 if sides[side, k] < 0 else nodes[cell, sides[side, k]] for k in range(4)
            ]
            a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
            a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
            for k, corner in enumerate((a, min(b, c), max(b, c), d)):
                corners[side, cell, k] = corner
            buckets[side, cell] = (a + b + c + d + 4) >> 2


@kernel
def find_paired(
    task: int, tasks: int, starts: Array, members: Array, corners: Array, is_paired: Array
) -> None:
    """Flag each side whose `corners` another member of its bucket has too."""
    count = len(starts) - 1
    for bucket in range(count * task // tasks, count * (task + 1) // tasks):
        for k in range(starts[bucket], starts[bucket + 1]):
            side, matches = corners[members[k]], 0
            for m in range(starts[bucket], starts[bucket + 1]):
                other, difference = corners[members[m]], 0
                for corner in range(4):
                    difference |= side[corner] - other[corner]
                matches += difference == 0
            is_paired[members[k]] = matches > 1


@kernel
def cut_between(
    _: int, nodes: Array, first: Array, second: Array, stamp: int,
    stamps: Array, is_cut: Array, out: Array,
) -> None:  # fmt: skip
    """Cut the nodes that the `first` and `second` cells share. `stamp` is above all `stamps`.

    `out` gets how many those are, and how many of the cells' nodes had been cut before.
    """
    newly_cut = cut_before = 0
    for half, cells in enumerate((first, second)):
        for k in range(len(cells)):
            for a in range(nodes.shape[1]):
                node = nodes[cells[k], a]
                cut_before += (stamps[node] < stamp) & is_cut[node]
                if half:
                    is_shared = stamps[node] == stamp
                    newly_cut += is_shared & (is_cut[node] == 0)
                    is_cut[node] |= is_shared
                stamps[node] = stamp + half
    out[0], out[1] = newly_cut, cut_before
