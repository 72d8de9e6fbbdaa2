"""From values at integration points to values at nodes."""

import numpy as np

from gpuplast.arrays import HostArray
from gpuplast.backend.cpu.kernels.jit import kernel


@kernel
def add_to_nodes(
    task: int, rows: int, starts: HostArray, entries: HostArray,
    spread: HostArray, by_cell: bool, volumes: HostArray, values: HostArray, out: HostArray,
) -> None:  # fmt: skip
    node_count, point_count = spread.shape
    for node in range(task * rows, min((task + 1) * rows, len(out))):
        for k in range(np.uint64(starts[node]), np.uint64(starts[node + 1])):
            cell = np.uint32(entries[k]) // np.uint32(node_count)
            shares, first = spread[entries[k] - cell * node_count], np.uint64(cell * point_count)
            volume = 0.0
            for q in range(np.uint64(point_count)):
                volume += volumes[first + q]
            for r in range(len(values)):
                total = 0.0
                for q in range(np.uint64(point_count)):
                    weight = volume if by_cell else volumes[first + q]
                    total += shares[q] * weight * values[r, first + q]
                out[node, r] += total
