// Sums and the vector updates of CG. Scalars stay on the device.
//
// Set when compiling: THREADS per block, a power of two.

// out[row][block] = one block's share of rows[row] . x, or without x of the sum of that row.
// A second launch on those shares ends the sum, in an order that never changes.
extern "C" __global__ void __launch_bounds__(THREADS) partial_dots(
    const double* rows, int has_x, const double* x, long long length, double* out
) {
    __shared__ double partial[THREADS];
    const double* row = rows + blockIdx.y * length;
    const long long stride = (long long)gridDim.x * THREADS;
    double total = 0;
    for (long long i = (long long)blockIdx.x * THREADS + threadIdx.x; i < length; i += stride)
        total += has_x ? row[i] * x[i] : row[i];
    partial[threadIdx.x] = total;
    for (unsigned half = THREADS / 2; half > 0; half /= 2) {
        __syncthreads();
        if (threadIdx.x < half) partial[threadIdx.x] += partial[threadIdx.x + half];
    }
    if (threadIdx.x == 0) out[blockIdx.y * gridDim.x + blockIdx.x] = partial[0];
}

extern "C" __global__ void __launch_bounds__(THREADS) add_rows(
    const double* rows, int count, const double* coefficients, long long length, double* out
) {
    const long long i = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (i < length) {
        double total = out[i];
        for (int k = 0; k < count; ++k) total += coefficients[k] * rows[k * length + i];
        out[i] = total;
    }
}

extern "C" __global__ void __launch_bounds__(THREADS) advance(
    const double* rho, const double* curvature, const double* p, const double* q, long long length,
    double* x, double* r
) {
    __shared__ double step;  // one division for the block, as those are slow
    if (threadIdx.x == 0) step = rho[0] / curvature[0];
    __syncthreads();
    const long long i = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (i < length && curvature[0] > 0) {
        x[i] += step * p[i];
        r[i] -= step * q[i];
    }
}

extern "C" __global__ void __launch_bounds__(THREADS) redirect(
    const double* rho, const double* old_rho, const double* z, long long length, double* p
) {
    __shared__ double ratio;
    if (threadIdx.x == 0) ratio = rho[0] / old_rho[0];
    __syncthreads();
    const long long i = (long long)blockIdx.x * THREADS + threadIdx.x;
    if (i < length) p[i] = z[i] + ratio * p[i];
}
