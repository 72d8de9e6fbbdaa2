// The frame of a traced kernel. `traced.py` fills in its parameters and the work at one point.
//
// Set when compiling: THREADS per block, a power of two; the count of TOTALS; and MAXIMA, whose bits
// mark the totals that are no sums. Each block leaves its share of them, and `finish` joins those in
// an order that never changes.

// As in NumPy, a NaN wins.
__device__ __forceinline__ double maximum(double a, double b) { return a > b || a != a ? a : b; }
__device__ __forceinline__ double minimum(double a, double b) { return a < b || a != a ? a : b; }

__device__ __forceinline__ double joined(int total, double a, double b) {
    return (unsigned long long)MAXIMA >> total & 1 ? maximum(a, b) : a + b;
}

extern "C" __global__ void __launch_bounds__(THREADS, 1) fused(
    long long count, const double* constants, const bool* only, double* shares$parameters
) {
    double totals[TOTALS + 1] = {};
    const long long stride = (long long)gridDim.x * THREADS;
    for (long long at = (long long)blockIdx.x * THREADS + threadIdx.x; at < count; at += stride) {
        if (!only || only[at]) {
$point
        }
        // With no totals, each point has a thread. A loop would hold every row's offset in registers.
        if (!TOTALS) break;
    }
#if TOTALS
    __shared__ double partial[TOTALS][THREADS];
    for (int k = 0; k < TOTALS; ++k) partial[k][threadIdx.x] = totals[k];
    for (unsigned half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        for (int k = 0; k < TOTALS && threadIdx.x < half; ++k)
            partial[k][threadIdx.x] = joined(k, partial[k][threadIdx.x], partial[k][threadIdx.x + half]);
    }
    for (int k = 0; k < TOTALS && threadIdx.x == 0; ++k)
        shares[k * gridDim.x + blockIdx.x] = partial[k][0];
#endif
}

#if TOTALS
// One block for each total.
extern "C" __global__ void __launch_bounds__(THREADS) finish(
    const double* shares, int count, double* totals
) {
    __shared__ double partial[THREADS];
    const int k = blockIdx.x;
    double total = 0;
    for (int at = threadIdx.x; at < count; at += THREADS) total = joined(k, total, shares[k * count + at]);
    partial[threadIdx.x] = total;
    for (unsigned half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half)
            partial[threadIdx.x] = joined(k, partial[threadIdx.x], partial[threadIdx.x + half]);
    }
    if (threadIdx.x == 0) totals[k] = partial[0];
}
#endif
