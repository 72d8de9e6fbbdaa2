// From values at integration points to values at nodes: one thread for each node and component.
//
// Set when compiling: THREADS per block.

extern "C" __global__ void __launch_bounds__(THREADS) add_to_nodes(
    const long long* starts, const int* entries, long long node_count,
    const double* extrapolation, int cell_nodes, int cell_points, int by_cell, const double* volumes,
    const double* values, int components, long long point_count, double* out, int out_components
) {
    const long long job = (long long)blockIdx.x * THREADS + threadIdx.x;
    const long long node = job / components, r = job % components;
    if (node >= node_count) return;
    double total = 0;
    for (long long k = starts[node]; k < starts[node + 1]; ++k) {
        const long long first = (long long)(entries[k] / cell_nodes) * cell_points;
        const double* shares = extrapolation + entries[k] % cell_nodes * cell_points;
        double volume = 0;
        for (int q = 0; q < cell_points; ++q) volume += volumes[first + q];
        for (int q = 0; q < cell_points; ++q)
            total += shares[q] * (by_cell ? volume : volumes[first + q]) * values[r * point_count + first + q];
    }
    out[node * out_components + r] += total;
}
