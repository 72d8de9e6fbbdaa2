"""From values at integration points to values at nodes."""

from gpuplast.backend.cpu.compiler import Array, kernel


@kernel
def add_to_nodes(
    task: int, rows: int, starts: Array, entries: Array,
    extrapolation: Array, by_cell: bool, volumes: Array, values: Array, out: Array,
) -> None:  # fmt: skip
    node_count, point_count = extrapolation.shape
    for node in range(task * rows, min((task + 1) * rows, len(out))):
        for k in range(starts[node], starts[node + 1]):
            cell = entries[k] // node_count
            shares, first, volume = extrapolation[entries[k] % node_count], cell * point_count, 0.0
            for q in range(point_count):
                volume += volumes[first + q]
            for r in range(len(values)):
                total = 0.0
                for q in range(point_count):
                    weight = volume if by_cell else volumes[first + q]
                    total += shares[q] * weight * values[r, first + q]
                out[node, r] += total
