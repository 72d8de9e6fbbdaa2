// The product of two block matrices, into a pattern that is known.
//
// Set when compiling: THREADS and block ROWS per thread block; REAL; and the sizes of the blocks,
// HEIGHT x INNER on the left and INNER x WIDTH on the right. Each thread makes whole blocks of the
// result, so nothing is added to memory twice. The threads of a row search the same short lists.

constexpr int LANES = THREADS / ROWS;

// The place of a column in a row, or -1.
__device__ __forceinline__ long long found(
    const long long* __restrict__ starts, const int* __restrict__ columns, int row, int column
) {
    long long low = starts[row], high = starts[row + 1] - 1;
    if (low > high || column < columns[low] || column > columns[high]) return -1;
    while (low < high) {
        const long long middle = (low + high) / 2;
        if (columns[middle] < column) low = middle + 1;
        else high = middle;
    }
    return columns[low] == column ? low : -1;
}

extern "C" __global__ void __launch_bounds__(THREADS, 1) multiply_matrices(
    const long long* left_starts, const int* left_columns, const long long* left_mirror_starts,
    const int* left_mirror_columns, const int* left_places, const REAL* left_values,
    const long long* starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const REAL* values,
    const long long* out_starts, const int* out_columns, REAL* out, long long row_count
) {
    const long long row = (long long)blockIdx.x * ROWS + threadIdx.x / LANES;
    if (row >= row_count) return;
    const long long first = left_starts[row], first_mirrored = left_mirror_starts[row];
    const int stored = (int)(left_starts[row + 1] - first);
    const int length = stored + (int)(left_mirror_starts[row + 1] - first_mirrored);
    for (long long at = out_starts[row] + threadIdx.x % LANES; at < out_starts[row + 1]; at += LANES) {
        const int column = out_columns[at];
        REAL total[HEIGHT][WIDTH] = {};
        for (int k = 0; k < length; ++k) {
            const bool left_turned = k >= stored;
            const long long own = left_turned ? first_mirrored + k - stored : first + k;
            const int middle = left_turned ? left_mirror_columns[own] : left_columns[own];
            long long place = found(starts, columns, middle, column);
            const bool turned = place < 0;
            if (turned) place = found(mirror_starts, mirror_columns, middle, column);
            if (place < 0) continue;
            const REAL* a = left_values + (left_turned ? left_places[own] : own) * HEIGHT * INNER;
            const REAL* b = values + (turned ? places[place] : place) * INNER * WIDTH;
#pragma unroll
            for (int m = 0; m < INNER; ++m)
#pragma unroll
                for (int i = 0; i < HEIGHT; ++i)
#pragma unroll
                    for (int j = 0; j < WIDTH; ++j)
                        total[i][j] += a[left_turned ? m * HEIGHT + i : i * INNER + m]
                            * b[turned ? j * INNER + m : m * WIDTH + j];
        }
        for (int i = 0; i < HEIGHT; ++i)
            for (int j = 0; j < WIDTH; ++j) out[(at * HEIGHT + i) * WIDTH + j] = total[i][j];
    }
}
