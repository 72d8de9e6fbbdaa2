// The block matrix-vector product and the smoother.
//
// Set when compiling: THREADS per block; REAL; the HEIGHT and WIDTH of a matrix block; and GROUP,
// the number of matrix blocks that a row's threads read at once. Each thread takes one entry of
// them, so neighbouring threads read neighbouring values.

constexpr int ENTRIES = HEIGHT * WIDTH;
constexpr int LANES = GROUP * ENTRIES;  // threads per block row
constexpr int ROWS = THREADS / LANES;   // block rows per thread block

__device__ __forceinline__ REAL partial_product(
    const long long* __restrict__ row_starts, const int* __restrict__ columns,
    const REAL* __restrict__ values, const REAL* __restrict__ x, long long row_count
) {
    const int local = threadIdx.x / LANES, lane = threadIdx.x % LANES;
    const long long row = (long long)blockIdx.x * ROWS + local;
    REAL total = 0;
    if (local < ROWS && row < row_count) {
        const long long start = row_starts[row];
        const int length = (int)(row_starts[row + 1] - start);
        const int* own_columns = columns + start;
        const REAL* own_values = values + start * ENTRIES + lane % ENTRIES;
        const REAL* own_x = x + lane % WIDTH;
#pragma unroll 4
        for (int k = lane / ENTRIES; k < length; k += GROUP)
            total += own_values[k * ENTRIES] * own_x[(long long)own_columns[k] * WIDTH];
    }
    return total;
}

// Entry threadIdx.x of this thread block's part of the product.
__device__ __forceinline__ REAL summed(const REAL* partial) {
    const REAL* own = partial + threadIdx.x / HEIGHT * LANES + threadIdx.x % HEIGHT * WIDTH;
    REAL total = 0;
    for (int g = 0; g < GROUP; ++g)
        for (int j = 0; j < WIDTH; ++j) total += own[g * ENTRIES + j];
    return total;
}

extern "C" __global__ void __launch_bounds__(THREADS) multiply(
    const long long* row_starts, const int* columns, const REAL* values, long long row_count,
    const REAL* x, REAL scale, int has_base, const REAL* base, REAL* out
) {
    __shared__ REAL partial[THREADS];
    partial[threadIdx.x] = partial_product(row_starts, columns, values, x, row_count);
    __syncthreads();
    const long long entry = (long long)blockIdx.x * ROWS * HEIGHT + threadIdx.x;
    if (threadIdx.x < ROWS * HEIGHT && entry < row_count * HEIGHT)
        out[entry] = scale * summed(partial) + (has_base ? base[entry] : 0);
}

#if HEIGHT == WIDTH
extern "C" __global__ void __launch_bounds__(THREADS) smooth(
    const long long* row_starts, const int* columns, const REAL* values, long long row_count,
    const REAL* inverse_diagonal, const REAL* rhs, const REAL* x, REAL* previous,
    REAL momentum, REAL damping
) {
    __shared__ REAL partial[THREADS];
    __shared__ REAL residual[ROWS * HEIGHT];
    partial[threadIdx.x] = partial_product(row_starts, columns, values, x, row_count);
    __syncthreads();
    const long long entry = (long long)blockIdx.x * ROWS * HEIGHT + threadIdx.x;
    const bool active = threadIdx.x < ROWS * HEIGHT && entry < row_count * HEIGHT;
    if (active) residual[threadIdx.x] = rhs[entry] - summed(partial);
    __syncthreads();
    if (active) {
        REAL correction = 0;
        for (int j = 0; j < HEIGHT; ++j)
            correction += inverse_diagonal[entry * HEIGHT + j]
                * residual[threadIdx.x / HEIGHT * HEIGHT + j];
        previous[entry] = x[entry] + momentum * (x[entry] - previous[entry]) + damping * correction;
    }
}
#endif
