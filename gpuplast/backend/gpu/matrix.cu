// The block matrix-vector product and the smoother.
//
// Set when compiling: THREADS per thread block, and ROWS = THREADS / WIDTH; the types STORED, of the
// matrix, and REAL, of the vectors; the HEIGHT and WIDTH of a matrix block; and SEGMENT, below.
//
// A team of WIDTH threads reads a matrix block. Each takes one column of it, and so loads one entry
// of x for HEIGHT products. A row has 2^team_bits teams, which `rows.py` chooses from the lengths of
// the rows. A mirrored block was read by a row nearby, and so is often in the cache.
//
// A row of more than `longest` blocks, such as a rigid body's reference has, would keep its few
// threads busy long after all others. So `multiply_segments` runs first, with a thread block for
// each SEGMENT of such a row, and the row's own threads only add up those sums.
//
// Blocks are numbered in 32 bits, as in the pattern's `mirror_places`. Offsets into values have 64.

constexpr int ENTRIES = HEIGHT * WIDTH;
constexpr int PITCH = THREADS + 1;  // of partial sums in shared memory, to avoid bank conflicts
static_assert(HEIGHT <= 2 * WIDTH, "a row's two teams must have a thread for each entry of its product");

struct Matrix {
    const long long* __restrict__ row_starts;
    const int* __restrict__ columns;
    const long long* __restrict__ mirror_starts;
    const int* __restrict__ mirror_columns;
    const int* __restrict__ places;
    const STORED* __restrict__ values;
};

// The stored and the mirrored blocks of a row, or of a segment of it.
struct Blocks {
    unsigned first, end, mirror_first, mirror_end;

    __device__ unsigned count() const { return end - first + mirror_end - mirror_first; }
    __device__ unsigned segment_count() const {
        return (max(end - first, mirror_end - mirror_first) + SEGMENT - 1) / SEGMENT;
    }
};

struct Segments {
    unsigned longest;  // the most blocks in a row that is not split
    const int* rows;   // the row of each segment, in ascending order
    int count;
    const REAL* sums;  // (count, HEIGHT)

    __device__ int first_of(int row) const {
        int low = 0, high = count;
        while (low < high) {
            const int middle = (low + high) / 2;
            if (rows[middle] < row) low = middle + 1;
            else high = middle;
        }
        return low;
    }
};

__device__ __forceinline__ Blocks blocks_of(const Matrix& matrix, unsigned row) {
    const long long *starts = matrix.row_starts + row, *mirror_starts = matrix.mirror_starts + row;
    return {(unsigned)starts[0], (unsigned)starts[1], (unsigned)mirror_starts[0], (unsigned)mirror_starts[1]};
}

// What is subtracted from x in column j of a row's blocks: see `BlockMatrix.floating`.
__device__ __forceinline__ REAL origin_of(const double* floating, const REAL* x, unsigned row, unsigned j) {
    const long long entry = (long long)row * WIDTH + j;
    return sizeof(REAL) == 8 && HEIGHT == WIDTH && floating ? floating[entry] * x[entry] : 0;
}

// `first + n * COUNT`, in global memory, as one multiply-add. From that expression the compiler makes
// four instructions, because it adds the thread's own offset within `first` anew for each n.
template <int COUNT, typename T>
__device__ __forceinline__ const T* item(const T* first, unsigned n) {
    const T* found;
    asm("mad.wide.u32 %0, %1, %2, %3;" : "=l"(found) : "r"(n), "n"((int)(COUNT * sizeof(T))), "l"(first));
    __builtin_assume(__isGlobal(found));
    return found;
}

// Adds to `total` the products with column j of the blocks numbered `team`, `team + teams`, ...
__device__ __forceinline__ void add_products(
    const Matrix& matrix, Blocks blocks, unsigned team, unsigned teams, unsigned j,
    const REAL* __restrict__ x, REAL origin, REAL (&total)[HEIGHT]
) {
    const REAL* factors = x + j;
    const STORED *column = matrix.values + j, *mirrored_column = matrix.values + j * HEIGHT;
#pragma unroll 1
    for (unsigned k = blocks.first + team; k < blocks.end; k += teams) {
        const REAL factor = *item<WIDTH>(factors, matrix.columns[k]) - origin;
        const STORED* entries = item<ENTRIES>(column, k);
        for (int i = 0; i < HEIGHT; ++i) total[i] += entries[i * WIDTH] * factor;
    }
#pragma unroll 1
    for (unsigned k = blocks.mirror_first + team; k < blocks.mirror_end; k += teams) {
        const REAL factor = *item<WIDTH>(factors, matrix.mirror_columns[k]) - origin;
        const STORED* entries = item<ENTRIES>(mirrored_column, matrix.places[k]);
        for (int i = 0; i < HEIGHT; ++i) total[i] += entries[i] * factor;
    }
}

// The sum of the partial sums that `teams` neighbouring teams left in shared memory.
__device__ __forceinline__ REAL sum_of_teams(const REAL* partial, unsigned teams) {
    REAL total = 0;
#pragma unroll 1
    for (const REAL* end = partial + teams * WIDTH; partial < end; partial += 2 * WIDTH)
        for (int k = 0; k < 2 * WIDTH; ++k) total += partial[k];  // teams come in pairs
    return total;
}

// The rows of a thread block. Its first threads each finish one entry of the product.
struct Rows {
    unsigned first, count;

    __device__ Rows(unsigned row_count, int team_bits)
        : first(blockIdx.x * (ROWS >> team_bits)), count(min(ROWS >> team_bits, max(row_count, first) - first)) {}
    __device__ bool has_entry() const { return threadIdx.x < count * HEIGHT; }
    __device__ long long entry() const { return (long long)first * HEIGHT + threadIdx.x; }
};

// Entry `rows.entry()` of A x, in the threads that have one. All threads must call it.
__device__ __forceinline__ REAL product_entry(
    const Matrix& matrix, const Segments& segments, Rows rows, int team_bits, const REAL* x, const double* floating
) {
    __shared__ REAL partial[HEIGHT * PITCH];
    const unsigned teams = 1u << team_bits, j = threadIdx.x % WIDTH;
    const unsigned team = threadIdx.x / WIDTH & (teams - 1), local_row = threadIdx.x / WIDTH >> team_bits;
    if (local_row < rows.count) {
        const unsigned row = rows.first + local_row;
        const Blocks blocks = blocks_of(matrix, row);
        REAL total[HEIGHT] = {};
        if (blocks.count() <= segments.longest) {
            add_products(matrix, blocks, team, teams, j, x, origin_of(floating, x, row, j), total);
        } else {
            const REAL* sums = segments.sums + segments.first_of(row) * HEIGHT;
#pragma unroll 1
            for (unsigned k = team * WIDTH + j; k < blocks.segment_count(); k += teams * WIDTH)
                for (int i = 0; i < HEIGHT; ++i) total[i] += sums[k * HEIGHT + i];
        }
        for (int i = 0; i < HEIGHT; ++i) partial[i * PITCH + threadIdx.x] = total[i];
    }
    __syncthreads();
    if (!rows.has_entry()) return 0;
    return sum_of_teams(partial + threadIdx.x % HEIGHT * PITCH + threadIdx.x / HEIGHT * teams * WIDTH, teams);
}

// A thread block for each segment. Segment n of a row has the nth SEGMENT of its stored blocks, and
// the nth of its mirrored ones.
extern "C" __global__ void __launch_bounds__(THREADS) multiply_segments(
    const long long* row_starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const STORED* values,
    const int* segment_rows, int segment_count, REAL* segment_sums, const REAL* x, const double* floating
) {
    __shared__ REAL partial[HEIGHT * PITCH];
    const Matrix matrix = {row_starts, columns, mirror_starts, mirror_columns, places, values};
    const unsigned row = segment_rows[blockIdx.x], j = threadIdx.x % WIDTH;
    const unsigned skipped = (blockIdx.x - Segments{0, segment_rows, segment_count}.first_of(row)) * SEGMENT;
    Blocks blocks = blocks_of(matrix, row);
    blocks.first += skipped, blocks.mirror_first += skipped;
    blocks.end = min(blocks.end, blocks.first + SEGMENT);
    blocks.mirror_end = min(blocks.mirror_end, blocks.mirror_first + SEGMENT);
    REAL total[HEIGHT] = {};
    add_products(matrix, blocks, threadIdx.x / WIDTH, ROWS, j, x, origin_of(floating, x, row, j), total);
    for (int i = 0; i < HEIGHT; ++i) partial[i * PITCH + threadIdx.x] = total[i];
    __syncthreads();
    if (threadIdx.x < HEIGHT)
        segment_sums[blockIdx.x * HEIGHT + threadIdx.x] = sum_of_teams(partial + threadIdx.x * PITCH, ROWS);
}

// out = base + scale A x. The bound of one thread block stops the compiler from spilling a register
// so as to fit more of them on a processor.
extern "C" __global__ void __launch_bounds__(THREADS, 1) multiply(
    const long long* row_starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const STORED* values, int row_count, int team_bits,
    int longest, const int* segment_rows, int segment_count, const REAL* segment_sums,
    const REAL* x, const double* floating, REAL scale, const REAL* base, REAL* out
) {
    const Matrix matrix = {row_starts, columns, mirror_starts, mirror_columns, places, values};
    const Segments segments = {(unsigned)longest, segment_rows, segment_count, segment_sums};
    const Rows rows(row_count, team_bits);
    const REAL product = product_entry(matrix, segments, rows, team_bits, x, floating);
    if (rows.has_entry()) out[rows.entry()] = scale * product + (base ? base[rows.entry()] : 0);
}

// As `multiply`, for rows too short to share out, as in a diagonal scaling or a prolongation. One
// thread computes each entry of the product, so there is nothing to add up afterwards.
extern "C" __global__ void __launch_bounds__(THREADS) multiply_short_rows(
    const long long* row_starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const STORED* values, int row_count,
    int longest, const int* segment_rows, int segment_count, const REAL* segment_sums,
    const REAL* x, const double* floating, REAL scale, const REAL* base, REAL* out
) {
    const Matrix matrix = {row_starts, columns, mirror_starts, mirror_columns, places, values};
    const Segments segments = {(unsigned)longest, segment_rows, segment_count, segment_sums};
    const unsigned row = blockIdx.x * (THREADS / HEIGHT) + threadIdx.x / HEIGHT, i = threadIdx.x % HEIGHT;
    if (row >= row_count) return;
    const Blocks blocks = blocks_of(matrix, row);
    REAL total = 0;
    if (blocks.count() <= segments.longest) {
        REAL origin[WIDTH];
        for (int j = 0; j < WIDTH; ++j) origin[j] = origin_of(floating, x, row, j);
#pragma unroll 1
        for (unsigned k = blocks.first; k < blocks.end; ++k) {
            const REAL* factors = x + (long long)columns[k] * WIDTH;
            const STORED* entries = values + i * WIDTH + (long long)k * ENTRIES;
            for (int j = 0; j < WIDTH; ++j) total += entries[j] * (factors[j] - origin[j]);
        }
#pragma unroll 1
        for (unsigned k = blocks.mirror_first; k < blocks.mirror_end; ++k) {
            const REAL* factors = x + (long long)mirror_columns[k] * WIDTH;
            const STORED* entries = values + i + (long long)places[k] * ENTRIES;
            for (int j = 0; j < WIDTH; ++j) total += entries[j * HEIGHT] * (factors[j] - origin[j]);
        }
    } else {
        const REAL* sums = segments.sums + segments.first_of(row) * HEIGHT + i;
        for (unsigned k = 0; k < blocks.segment_count(); ++k) total += sums[k * HEIGHT];
    }
    const long long entry = (long long)blockIdx.x * THREADS + threadIdx.x;
    out[entry] = scale * total + (base ? base[entry] : 0);
}

#if HEIGHT == WIDTH
// other = x_weight x + other_weight other + correction_weight scaling (rhs - A x).
extern "C" __global__ void __launch_bounds__(THREADS) smooth(
    const long long* row_starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const STORED* values, int row_count, int team_bits,
    int longest, const int* segment_rows, int segment_count, const REAL* segment_sums,
    const REAL* x, const REAL* scaling, const REAL* rhs, REAL* other,
    REAL x_weight, REAL other_weight, REAL correction_weight
) {
    __shared__ REAL residual[THREADS];
    const Matrix matrix = {row_starts, columns, mirror_starts, mirror_columns, places, values};
    const Segments segments = {(unsigned)longest, segment_rows, segment_count, segment_sums};
    const Rows rows(row_count, team_bits);
    const REAL product = product_entry(matrix, segments, rows, team_bits, x, nullptr);
    const long long entry = rows.entry();
    REAL kept, scales[HEIGHT];  // loaded before the barrier, so that all loads wait together
    if (rows.has_entry()) {
        for (int j = 0; j < HEIGHT; ++j) scales[j] = scaling[entry * HEIGHT + j];
        kept = x_weight * x[entry] + (other_weight ? other_weight * other[entry] : 0);
        residual[threadIdx.x] = rhs[entry] - product;
    }
    __syncthreads();
    if (rows.has_entry()) {
        REAL correction = 0;
        for (int j = 0; j < HEIGHT; ++j) correction += scales[j] * residual[threadIdx.x / HEIGHT * HEIGHT + j];
        other[entry] = kept + correction_weight * correction;
    }
}
#endif
