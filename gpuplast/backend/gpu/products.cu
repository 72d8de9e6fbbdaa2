// The product of two block matrices, into a pattern that is known.
//
// Set when compiling: THREADS per thread block, and FEW_THREADS for the kernel for short rows; REAL;
// and the sizes of the blocks, HEIGHT x INNER on the left and INNER x WIDTH on the right. A thread
// block makes one row of the result.
//
// It goes row by row, as in Gustavson, "Two fast algorithms for sparse matrices" (1978): each block
// of the left row meets each block of the right row that its column names. So the work is in
// proportion to the number of these pairs, however long a row is. The threads multiply many pairs
// side by side. Then they add their products to the result in turns, one left block in each turn.
// The pairs of one turn have different columns, so no atomics are needed, and every sum is in the
// order of the left row.

constexpr int ENTRIES = HEIGHT * WIDTH;
constexpr int PITCH = ENTRIES | 1;  // of blocks in shared memory, to avoid bank conflicts
// The threads that share a pair, and the rows of its product that each computes. Three rows at most
// keep the product and its factors in registers.
constexpr int PARTS = HEIGHT == 6 ? 2 : 1, PART_HEIGHT = HEIGHT / PARTS;
// The shared memory for a row of the result. The first holds a row of Galerkin's halfway product on
// the finest level, of up to 394 blocks of 6 x 3 floats. The second lets a processor hold as many
// thread blocks as it can have.
constexpr int ROW_BYTES = 30000, SHORT_ROW_BYTES = 3000;

struct Matrix {
    const long long* row_starts;
    const int* columns;
    const long long* mirror_starts;
    const int* mirror_columns;
    const int* places;
    const REAL* values;
};

// Blocks are numbered in 32 bits, as in the pattern's `mirror_places`. Offsets into values have 64.
struct Row {
    unsigned first, stored, mirror_first, length;
};

struct Block {
    int column;
    unsigned place : 31, is_mirrored : 1;
};

__device__ __forceinline__ Row row_of(const Matrix& matrix, int row) {
    const long long *starts = matrix.row_starts + row, *mirror_starts = matrix.mirror_starts + row;
    const unsigned first = __ldg(starts), stored = (unsigned)__ldg(starts + 1) - first;
    const unsigned mirror_first = __ldg(mirror_starts), mirrored = (unsigned)__ldg(mirror_starts + 1) - mirror_first;
    return {first, stored, mirror_first, stored + mirrored};
}

// Block n of a row, in which the stored blocks come first.
__device__ __forceinline__ Block block_of(const Matrix& matrix, const Row& row, unsigned n) {
    if (n < row.stored) return {__ldg(matrix.columns + (row.first + n)), row.first + n, false};
    const unsigned k = row.mirror_first + n - row.stored;
    return {__ldg(matrix.mirror_columns + k), (unsigned)__ldg(matrix.places + k), true};
}

// How many entries of an ascending list, which is not empty, are below `limit`, but at most all but one.
__device__ __forceinline__ unsigned place_in(const int* list, unsigned length, int limit) {
    unsigned place = 0;
    while (length > 1) {
        const unsigned half = length / 2;
        if (list[place + half - 1] < limit) place += half;
        length -= half;
    }
    return place;
}

// Rows `top` to `top + COUNT` of a block of M x N entries.
template <int M, int N, int COUNT>
__device__ __forceinline__ void load(const REAL* values, Block block, int top, REAL (&entries)[COUNT][N]) {
    values += (long long)block.place * (M * N);
    if (block.is_mirrored) {
        for (int j = 0; j < N; ++j)
            for (int i = 0; i < COUNT; ++i) entries[i][j] = __ldg(values + top + j * M + i);
    } else {
        for (int i = 0; i < COUNT; ++i)
            for (int j = 0; j < N; ++j) entries[i][j] = __ldg(values + top * N + i * N + j);
    }
}

__device__ __forceinline__ void add_to(REAL* sums, const REAL (&product)[PART_HEIGHT * WIDTH]) {
    REAL before[PART_HEIGHT * WIDTH];
    for (int k = 0; k < PART_HEIGHT * WIDTH; ++k) before[k] = sums[k];
    for (int k = 0; k < PART_HEIGHT * WIDTH; ++k) sums[k] = before[k] + product[k];
}

// Turns the first `count` entries of a list in shared memory into running totals (Hillis and Steele).
__device__ __forceinline__ void accumulate(int* list, unsigned count) {
    for (unsigned step = 1; step < count; step *= 2) {
        __syncthreads();
        const bool adds = step <= threadIdx.x && threadIdx.x < count;
        const int earlier = adds ? list[threadIdx.x - step] : 0;
        __syncthreads();
        if (adds) list[threadIdx.x] += earlier;
    }
    __syncthreads();
}

// One row of the result, by SIZE threads. It is summed in shared memory if it fits in BYTES.
template <int SIZE, int BYTES>
__device__ __forceinline__ void multiply_row(
    const Matrix& left, const Matrix& right, const long long* out_starts, const int* out_columns, REAL* out
) {
    constexpr int CAPACITY = BYTES / sizeof(REAL) / PITCH;
    __shared__ REAL sums[CAPACITY * PITCH];
    // For up to SIZE left blocks at a time: each, its right row, and where its pairs end.
    __shared__ Block left_blocks[SIZE];
    __shared__ Row right_rows[SIZE];
    __shared__ int pair_ends[SIZE];
    __shared__ unsigned last_turn;

    const long long out_first = out_starts[blockIdx.x];
    const unsigned out_length = out_starts[blockIdx.x + 1] - out_first;
    const Row left_row = row_of(left, blockIdx.x);
    if (!out_length) return;
    out_columns += out_first, out += out_first * ENTRIES;
    const bool fits = out_length <= CAPACITY;
    if (fits) for (unsigned k = threadIdx.x; k < out_length * PITCH; k += SIZE) sums[k] = 0;
    else for (long long k = threadIdx.x; k < (long long)out_length * ENTRIES; k += SIZE) out[k] = 0;

    for (unsigned done = 0; done < left_row.length; done += SIZE) {
        const unsigned count = min(left_row.length - done, SIZE);
        if (threadIdx.x < count) {
            const Block block = left_blocks[threadIdx.x] = block_of(left, left_row, done + threadIdx.x);
            pair_ends[threadIdx.x] = (right_rows[threadIdx.x] = row_of(right, block.column)).length;
        }
        accumulate(pair_ends, count);
        const int pair_count = pair_ends[count - 1], top = threadIdx.x % PARTS * PART_HEIGHT;
        unsigned turn = 0;
        for (int first_pair = 0; first_pair < pair_count; first_pair += SIZE / PARTS) {
            const int pair = first_pair + threadIdx.x / PARTS;
            unsigned my_turn = SIZE, target;  // a thread with nothing to add never has its turn
            REAL product[PART_HEIGHT * WIDTH];
            if (pair < pair_count) {
                const unsigned k = place_in(pair_ends, count, pair + 1);
                if (threadIdx.x % PARTS == 0 && pair + 1 == min(first_pair + SIZE / PARTS, pair_count)) last_turn = k;
                const Row right_row = right_rows[k];
                const Block block = block_of(right, right_row, pair - (pair_ends[k] - right_row.length));
                target = place_in(out_columns, out_length, block.column);
                if (out_columns[target] == block.column) {
                    REAL a[PART_HEIGHT][INNER], b[INNER][WIDTH];
                    load<HEIGHT, INNER>(left.values, left_blocks[k], top, a);
                    load<INNER, WIDTH>(right.values, block, 0, b);
                    for (int i = 0; i < PART_HEIGHT; ++i) {
                        for (int j = 0; j < WIDTH; ++j) {
                            product[i * WIDTH + j] = a[i][0] * b[0][j];
                            for (int m = 1; m < INNER; ++m) product[i * WIDTH + j] += a[i][m] * b[m][j];
                        }
                    }
                    my_turn = k;
                }
            }
            __syncthreads();
            const unsigned last = last_turn;
#pragma unroll 1
            for (; turn <= last; ++turn) {
                if (turn == my_turn) {
                    if (fits) add_to(sums + target * PITCH + top * WIDTH, product);
                    else add_to(out + (long long)target * ENTRIES + top * WIDTH, product);
                }
                __syncthreads();
            }
            turn = last;  // its pairs may go on
        }
        __syncthreads();
    }
    if (!left_row.length) __syncthreads();  // the loop had none, and other threads wrote the zeros
    if (fits)
        for (unsigned k = threadIdx.x; k < out_length * ENTRIES; k += SIZE) out[k] = sums[k / ENTRIES * PITCH + k % ENTRIES];
}

extern "C" __global__ void __launch_bounds__(THREADS, 1) multiply_matrices(
    const long long* left_starts, const int* left_columns, const long long* left_mirror_starts,
    const int* left_mirror_columns, const int* left_places, const REAL* left_values,
    const long long* starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const REAL* values,
    const long long* out_starts, const int* out_columns, REAL* out
) {
    multiply_row<THREADS, ROW_BYTES>(
        {left_starts, left_columns, left_mirror_starts, left_mirror_columns, left_places, left_values},
        {starts, columns, mirror_starts, mirror_columns, places, values}, out_starts, out_columns, out
    );
}

// The same in thread blocks of FEW_THREADS, of which a processor holds many more.
extern "C" __global__ void __launch_bounds__(THREADS, 1) multiply_matrices_short_rows(
    const long long* left_starts, const int* left_columns, const long long* left_mirror_starts,
    const int* left_mirror_columns, const int* left_places, const REAL* left_values,
    const long long* starts, const int* columns, const long long* mirror_starts,
    const int* mirror_columns, const int* places, const REAL* values,
    const long long* out_starts, const int* out_columns, REAL* out
) {
    multiply_row<FEW_THREADS, SHORT_ROW_BYTES>(
        {left_starts, left_columns, left_mirror_starts, left_mirror_columns, left_places, left_values},
        {starts, columns, mirror_starts, mirror_columns, places, values}, out_starts, out_columns, out
    );
}
