// The block matrix-vector product and the smoother.
//
// Set when compiling: THREADS and block ROWS per thread block; the types STORED, of the matrix, and
// REAL, of the vectors; the HEIGHT and WIDTH of a matrix block; and GROUP, the number of matrix blocks
// that a row's threads read at once. Each thread takes one entry of them, so neighbouring threads
// read neighbouring values. A mirrored block was read by a row nearby, and so is often in the cache.

constexpr int ENTRIES = HEIGHT * WIDTH;
constexpr int LANES = GROUP * ENTRIES;  // threads per block row

__device__ __forceinline__ REAL partial_product(
    const long long* __restrict__ row_starts, const int* __restrict__ columns,
    const long long* __restrict__ mirror_starts, const int* __restrict__ mirror_columns,
    const int* __restrict__ places, const STORED* __restrict__ values, const REAL* __restrict__ x,
    long long row_count, const double* floating
) {
    const int local = threadIdx.x / LANES, lane = threadIdx.x % LANES;
    const int i = lane % ENTRIES / WIDTH, j = lane % WIDTH;
    const long long row = (long long)blockIdx.x * ROWS + local;
    REAL total = 0;
    if (local < ROWS && row < row_count) {
        const long long end = row_starts[row + 1], mirror_end = mirror_starts[row + 1];
        const REAL origin = floating ? floating[row * WIDTH + j] * x[row * WIDTH + j] : 0;
#pragma unroll 4
        for (long long k = row_starts[row] + lane / ENTRIES; k < end; k += GROUP)
            total += values[k * ENTRIES + i * WIDTH + j]
                * (x[(long long)columns[k] * WIDTH + j] - origin);
#pragma unroll 4
        for (long long k = mirror_starts[row] + lane / ENTRIES; k < mirror_end; k += GROUP)
            total += values[(long long)places[k] * ENTRIES + j * HEIGHT + i]
                * (x[(long long)mirror_columns[k] * WIDTH + j] - origin);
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
    const long long* row_starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const STORED* values, long long row_count,
    const REAL* x, const double* floating, REAL scale, const REAL* base, REAL* out
) {
    __shared__ REAL partial[THREADS];
    partial[threadIdx.x] = partial_product(
        row_starts, columns, mirror_starts, mirror_columns, places, values, x, row_count, floating
    );
    __syncthreads();
    const long long entry = (long long)blockIdx.x * ROWS * HEIGHT + threadIdx.x;
    if (threadIdx.x < ROWS * HEIGHT && entry < row_count * HEIGHT)
        out[entry] = scale * summed(partial) + (base ? base[entry] : 0);
}

#if HEIGHT == WIDTH
extern "C" __global__ void __launch_bounds__(THREADS) smooth(
    const long long* row_starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const STORED* values, long long row_count,
    const REAL* x, const REAL* scaling, const REAL* rhs, REAL* other,
    REAL x_weight, REAL other_weight, REAL correction_weight
) {
    __shared__ REAL partial[THREADS];
    __shared__ REAL residual[ROWS * HEIGHT];
    partial[threadIdx.x] = partial_product(
        row_starts, columns, mirror_starts, mirror_columns, places, values, x, row_count, nullptr
    );
    __syncthreads();
    const long long entry = (long long)blockIdx.x * ROWS * HEIGHT + threadIdx.x;
    const bool active = threadIdx.x < ROWS * HEIGHT && entry < row_count * HEIGHT;
    if (active) residual[threadIdx.x] = rhs[entry] - summed(partial);
    __syncthreads();
    if (active) {
        REAL correction = 0;
        for (int j = 0; j < HEIGHT; ++j)
            correction += scaling[entry * HEIGHT + j] * residual[threadIdx.x / HEIGHT * HEIGHT + j];
        const REAL kept = other_weight ? other_weight * other[entry] : 0;
        other[entry] = x_weight * x[entry] + kept + correction_weight * correction;
    }
}
#endif
