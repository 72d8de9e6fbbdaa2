// Strain, gradient, internal force and stiffness. B is never stored.
//
// Set when compiling: THREADS per block; DIM; NODES and POINTS per cell; MODES, the functions onto
// which B-bar projects the volumetric strain; AXISYMMETRIC; OWN_SHAPES, if each cell has a table of
// them; and the cells that one block takes, POINT_CELLS and STIFFNESS_CELLS. The cells of one launch
// share no node wherever it adds to nodes.
//
// DEFORMED cells have their nodes moved by `motion`, but keep the given `volumes` of their points.

constexpr int COMPONENTS = 2 * DIM;
constexpr int MIRRORED = 65535;  // the slot of a block that is stored only as its transpose
constexpr bool EXTENDED = MODES > 0 || AXISYMMETRIC;
// Displacement i enters the strain through TERMS factors, out of SLOTS for each node and point:
// the gradient, B-bar's corrections, and the first correction plus N / r.
constexpr int TERMS = DIM + 3 * EXTENDED;
constexpr int SLOTS = EXTENDED ? 2 * DIM + AXISYMMETRIC : DIM;
constexpr int TABLE_ROW = NODES * (DIM + 1);  // the shape functions and their slopes at one point
constexpr int REACH = NODES / 2 + 1;  // the nodes whose rows one thread of `add_stiffness` computes

__device__ __forceinline__ int component_of(int i, int term) {
    if (term >= DIM) return term - DIM;
    return i == term ? i : i + term == 1 ? 3 : i + term == 3 ? 4 : 5;
}

__device__ __forceinline__ int slot_of(int i, int term) {
    if (term < DIM) return term;
    return AXISYMMETRIC && i == 0 && term == DIM + 2 ? 2 * DIM : DIM + i;
}

// N / r, from the factors of one node and point.
__device__ __forceinline__ double hoop_of(const double* factors) {
    return AXISYMMETRIC ? factors[slot_of(0, DIM + 2)] - factors[slot_of(0, DIM)] : 0.0;
}

// The shape functions of all points.
struct Table {
    const double* values;
    int pitch;

    __device__ __forceinline__ const double* at(long long cell, int q) const {
        return OWN_SHAPES ? values + (cell * POINTS + q) * pitch : values + q * pitch;
    }
};

// The threads of a warp read different rows of the table. From global memory each row costs a turn
// of the cache, but shared memory serves all at once if the pitch is odd. Every thread must call it.
__device__ __forceinline__ Table shared_table(const double* shapes) {
    if (OWN_SHAPES) return {shapes, TABLE_ROW};
    constexpr int PITCH = TABLE_ROW | 1;
    __shared__ double copy[POINTS * PITCH];
    for (int n = threadIdx.x; n < POINTS * TABLE_ROW; n += THREADS)
        copy[n / TABLE_ROW * PITCH + n % TABLE_ROW] = shapes[n];
    __syncthreads();
    return {copy, PITCH};
}

struct Map {
    double inverse[DIM][DIM];  // of the Jacobian
    double volume;
    double curvature;  // 1 / r
};

// `shapes` points at one integration point: for each node, DIM slopes and then the value.
// In deformed cells, the `weight` is the point's volume itself.
__device__ __forceinline__ Map map_at(
    const double* points, const double* motion, const int* nodes, const double* shapes, double weight,
    bool is_moved = DEFORMED
) {
    double origin[DIM], shift[DIM], jacobian[DIM][DIM] = {};
    for (int i = 0; i < DIM; ++i) {
        origin[i] = points[(long long)nodes[0] * DIM + i];
        if (is_moved) shift[i] = motion[(long long)nodes[0] * DIM + i];
    }
    double radius = is_moved ? origin[0] + shift[0] : origin[0];
    for (int a = 1; a < NODES; ++a) {
        for (int i = 0; i < DIM; ++i) {
            double arm = points[(long long)nodes[a] * DIM + i] - origin[i];
            if (is_moved) arm += motion[(long long)nodes[a] * DIM + i] - shift[i];
            for (int j = 0; j < DIM; ++j) jacobian[i][j] += arm * shapes[a * (DIM + 1) + j];
            if (AXISYMMETRIC && i == 0) radius += arm * shapes[a * (DIM + 1) + DIM];
        }
    }
    Map map;
    for (int i = 0; i < DIM; ++i) {
        for (int j = 0; j < DIM; ++j) {
            const int k = (i + 1) % DIM, m = (i + 2) % DIM, r = (j + 1) % DIM, s = (j + 2) % DIM;
            map.inverse[j][i] = DIM == 2
                ? (i == j ? jacobian[k][r] : -jacobian[k][r])
                : jacobian[k][r] * jacobian[m][s] - jacobian[k][s] * jacobian[m][r];
        }
    }
    double determinant = 0;
    for (int j = 0; j < DIM; ++j) determinant += jacobian[0][j] * map.inverse[j][0];
    const double reciprocal = 1 / determinant;
    for (int i = 0; i < DIM; ++i)
        for (int j = 0; j < DIM; ++j) map.inverse[i][j] *= reciprocal;
    map.volume = DEFORMED ? weight : determinant * weight * (AXISYMMETRIC ? radius : 1.0);
    map.curvature = AXISYMMETRIC ? 1 / radius : 0.0;
    return map;
}

__device__ __forceinline__ double weight_at(const double* weights, const double* volumes, long long cell, int q) {
    return DEFORMED ? volumes[cell * POINTS + q] : weights[q];
}

// The projection at point q of a function, given as volume times value at the points of its cell.
__device__ __forceinline__ double projected(const double* modes, long long cell, int q, const double* weighted) {
    double total = 0;
    for (int k = 0; k < MODES; ++k) {
        const double* mode = modes + (cell * MODES + k) * POINTS;
        double amplitude = 0;
        for (int p = 0; p < POINTS; ++p) amplitude += weighted[p] * mode[p];
        total += amplitude * mode[q];
    }
    return total;
}

// A collapsed cell names a node more than once, and only one thread may write to it. These are the
// places, as bits, that place a stands for: none, unless it is the first of them.
__device__ __forceinline__ unsigned twins_of(const int* nodes, int a) {
    unsigned twins = 0;
    for (int b = 0; b < NODES; ++b) twins |= (unsigned)(nodes[b] == nodes[a]) << b;
    return twins & ((1u << a) - 1) ? 0 : twins;
}

__device__ __forceinline__ bool is_chosen(const bool* only, long long cell) {
    bool any = !only;
    for (int q = 0; q < POINTS && !any; ++q) any = only[cell * POINTS + q];
    return any;
}

// Adds the column (node b, axis k) of one cell's matrix, whose `nodes`, `twins` and `slots` are given.
// Each block's entries are all read before any is written, so that the waits for memory overlap.
template <typename Real>
__device__ __forceinline__ void add_column(
    const double (&column)[REACH][DIM], const int* nodes, const unsigned* twins, const unsigned short* slots,
    const long long* row_starts, const double* is_free, int b, int k, Real* values
) {
    const long long node_b = __ldg(nodes + b), start_b = __ldg(row_starts + node_b);
    if (!__ldg(is_free + node_b * DIM + k)) return;
#pragma unroll
    for (int step = 0; step < REACH; ++step) {
        const int a = (b + step) % NODES;
        // Opposite nodes reach each other, and only the lower one writes.
        const bool writes = twins[a] && !(2 * step == NODES && a < b);
        const long long node_a = __ldg(nodes + a);
        const int slot_ab = __ldg(slots + a * NODES + b), slot_ba = __ldg(slots + b * NODES + a);
        const bool has_ab = writes && slot_ab != MIRRORED, has_ba = writes && step && slot_ba != MIRRORED;
        Real* ab = values + (__ldg(row_starts + node_a) + slot_ab) * DIM * DIM + k;
        Real* ba = values + (start_b + slot_ba) * DIM * DIM + k * DIM;
        Real old_ab[DIM], old_ba[DIM];
        double entry[DIM];
#pragma unroll
        for (int i = 0; i < DIM; ++i) {
            entry[i] = column[step][i] * __ldg(is_free + node_a * DIM + i);
            old_ab[i] = has_ab ? ab[i * DIM] : 0;
            old_ba[i] = has_ba ? ba[i] : 0;
        }
#pragma unroll
        for (int i = 0; i < DIM; ++i) {
            if (has_ab) ab[i * DIM] = old_ab[i] + entry[i];
            if (has_ba) ba[i] = old_ba[i] + entry[i];
        }
    }
}

// One thread for each integration point.
extern "C" __global__ void __launch_bounds__(THREADS) strain(
    const double* points, const int* nodes, const double* shapes, const double* weights,
    const double* modes, const double* motion, const double* volumes, long long first, long long end,
    const bool* only, const double* displacement, double* out, long long row_length
) {
    __shared__ double weighted[THREADS];
    const Table table = shared_table(shapes);
    const int local = threadIdx.x / POINTS, q = threadIdx.x % POINTS;
    const long long cell = first + (long long)blockIdx.x * POINT_CELLS + local;
    const bool active = local < POINT_CELLS && cell < end && is_chosen(only, cell);
    double result[COMPONENTS] = {};
    if (active) {
        const int* own = nodes + cell * NODES;
        const double* at = table.at(cell, q);
        const Map map = map_at(points, motion, own, at, weight_at(weights, volumes, cell, q));
        double slope[DIM][DIM] = {};  // of the displacement, in reference coordinates
        for (int a = 0; a < NODES; ++a) {
            for (int i = 0; i < DIM; ++i) {
                const double value = displacement[(long long)own[a] * DIM + i];
                for (int j = 0; j < DIM; ++j) slope[i][j] += value * at[a * (DIM + 1) + j];
                if (AXISYMMETRIC && i == 0) result[2] += value * at[a * (DIM + 1) + DIM];
            }
        }
        result[2] *= map.curvature;
        for (int i = 0; i < DIM; ++i)
            for (int k = 0; k < DIM; ++k)
                for (int j = 0; j < DIM; ++j)
                    result[component_of(i, k)] += slope[i][j] * map.inverse[j][k];
        if (MODES) weighted[threadIdx.x] = map.volume * (result[0] + result[1] + result[2]);
    }
    if (MODES) __syncthreads();
    if (active) {
        if (MODES) {
            const double wanted = projected(modes, cell, q, weighted + local * POINTS);
            const double correction = (wanted - result[0] - result[1] - result[2]) * (1.0 / 3);
            for (int r = 0; r < 3; ++r) result[r] += correction;
        }
        for (int r = 0; r < COMPONENTS; ++r) out[r * row_length + cell * POINTS + q] = result[r];
    }
}

#if DEFORMED
// One thread for each integration point. The rows are 11, 22, 33, 12, 21, 23, 32, 31, 13.
// Only finite strain needs it, so only this program has it. Here `motion` may be null.
extern "C" __global__ void __launch_bounds__(THREADS) gradient(
    const double* points, const int* nodes, const double* shapes, const double* weights,
    const double* modes, const double* motion, const double* volumes, long long first, long long end,
    const double* displacement, double* out, long long row_length
) {
    const Table table = shared_table(shapes);
    const int local = threadIdx.x / POINTS, q = threadIdx.x % POINTS;
    const long long cell = first + (long long)blockIdx.x * POINT_CELLS + local;
    if (local >= POINT_CELLS || cell >= end) return;
    const int* own = nodes + cell * NODES;
    const double* at = table.at(cell, q);
    const Map map = map_at(points, motion, own, at, 1.0, motion != nullptr);
    double origin[DIM], slope[DIM][DIM] = {};
    for (int i = 0; i < DIM; ++i) origin[i] = displacement[(long long)own[0] * DIM + i];
    double radial = origin[0];
    for (int a = 1; a < NODES; ++a) {
        for (int i = 0; i < DIM; ++i) {
            const double value = displacement[(long long)own[a] * DIM + i] - origin[i];
            for (int j = 0; j < DIM; ++j) slope[i][j] += value * at[a * (DIM + 1) + j];
            if (AXISYMMETRIC && i == 0) radial += value * at[a * (DIM + 1) + DIM];
        }
    }
    double* own_out = out + cell * POINTS + q;
    if (DIM == 2) own_out[2 * row_length] = AXISYMMETRIC ? radial * map.curvature : 0.0;
    for (int i = 0; i < DIM; ++i) {
        for (int k = 0; k < DIM; ++k) {
            double total = 0;
            for (int j = 0; j < DIM; ++j) total += slope[i][j] * map.inverse[j][k];
            const int row = i == k ? i : 2 * component_of(i, k) - 3 + (k != (i + 1) % 3);
            own_out[row * row_length] = total;
        }
    }
}
#endif

// One thread for each integration point, and then for each entry of the cells' forces.
extern "C" __global__ void __launch_bounds__(THREADS) add_internal_force(
    const double* points, const int* nodes, const double* shapes, const double* weights,
    const double* modes, const double* motion, const double* volumes, long long first, long long end,
    const double* stress, long long row_length, double* out
) {
    __shared__ double weighted[THREADS];
    __shared__ double flux[THREADS][DIM][DIM + AXISYMMETRIC];  // what multiplies `shapes`
    const Table table = shared_table(shapes);
    const int local = threadIdx.x / POINTS, q = threadIdx.x % POINTS;
    const long long first_cell = first + (long long)blockIdx.x * POINT_CELLS;
    const long long cell = first_cell + local;
    const bool active = local < POINT_CELLS && cell < end;
    double own[COMPONENTS];
    Map map;
    if (active) {
        const double weight = weight_at(weights, volumes, cell, q);
        map = map_at(points, motion, nodes + cell * NODES, table.at(cell, q), weight);
        for (int r = 0; r < COMPONENTS; ++r)
            own[r] = map.volume * stress[r * row_length + cell * POINTS + q];
        if (MODES) weighted[threadIdx.x] = own[0] + own[1] + own[2];
    }
    if (MODES) __syncthreads();
    if (active) {
        if (MODES) {  // projecting the strain's trace is the same as projecting the stress's
            const double wanted = projected(modes, cell, q, weighted + local * POINTS);
            const double correction = (map.volume * wanted - weighted[threadIdx.x]) * (1.0 / 3);
            for (int r = 0; r < 3; ++r) own[r] += correction;
        }
        for (int i = 0; i < DIM; ++i) {
            for (int j = 0; j < DIM; ++j) {
                double total = 0;
                for (int k = 0; k < DIM; ++k) total += own[component_of(i, k)] * map.inverse[j][k];
                flux[threadIdx.x][i][j] = total;
            }
            if (AXISYMMETRIC)
                flux[threadIdx.x][i][DIM + AXISYMMETRIC - 1] = i ? 0.0 : own[2] * map.curvature;
        }
    }
    __syncthreads();
    for (int entry = threadIdx.x; entry < POINT_CELLS * NODES * DIM; entry += THREADS) {
        const int c = entry / (NODES * DIM), a = entry / DIM % NODES, i = entry % DIM;
        if (first_cell + c >= end) break;
        const int* cell_nodes = nodes + (first_cell + c) * NODES;
        const unsigned twins = twins_of(cell_nodes, a);
        double total = 0;
        for (unsigned left = twins; left; left &= left - 1)
            for (int p = 0; p < POINTS; ++p)
                for (int j = 0; j < DIM + AXISYMMETRIC; ++j)
                    total += flux[c * POINTS + p][i][j]
                        * table.at(first_cell + c, p)[(__ffs(left) - 1) * (DIM + 1) + j];
        if (twins) out[(long long)cell_nodes[a] * DIM + i] += total;
    }
}

// One thread for each column (node b, axis k) of a cell's matrix. By symmetry it computes only the
// rows of the nodes b, b + 1, ..., halfway round the cell, and writes them whichever way is stored.
extern "C" __global__ void __launch_bounds__(THREADS) add_stiffness(
    const double* points, const int* nodes, const double* shapes, const double* weights,
    const double* modes, const double* motion, const double* volumes, long long first, long long end,
    const bool* only, const double* tangent, long long row_length, const double* is_free,
    const unsigned short* slots, const long long* row_starts, double* doubles, float* singles
) {
    __shared__ Map maps[STIFFNESS_CELLS][POINTS];
    __shared__ double moduli[STIFFNESS_CELLS][POINTS][COMPONENTS][COMPONENTS];  // times the volume
    __shared__ double factors[STIFFNESS_CELLS][POINTS][NODES][SLOTS];
    __shared__ unsigned twins[STIFFNESS_CELLS][NODES];
#if DEFORMED
    __shared__ double loads[STIFFNESS_CELLS][POINTS][COMPONENTS];  // the stress times the volume
#endif
    const Table table = {shapes, TABLE_ROW};  // the largest cells leave no room for a copy
    const long long start = first + (long long)blockIdx.x * STIFFNESS_CELLS;
    const int count = end - start < STIFFNESS_CELLS ? (int)(end - start) : STIFFNESS_CELLS;

    for (int job = threadIdx.x; job < count * POINTS; job += THREADS) {
        const int c = job / POINTS, q = job % POINTS;
        if (!is_chosen(only, start + c)) continue;
        const int* own = nodes + (start + c) * NODES;
        const double weight = weight_at(weights, volumes, start + c, q);
        const Map map = map_at(points, motion, own, table.at(start + c, q), weight);
        maps[c][q] = map;
        const long long point = row_length > 1 ? start * POINTS + job : 0;
        const bool counts = !only || only[start * POINTS + job];
        for (int r = 0; r < COMPONENTS; ++r)
            for (int s = 0; s <= r; ++s)
                moduli[c][q][r][s] = moduli[c][q][s][r]
                    = counts ? map.volume * tangent[(r * (r + 1) / 2 + s) * row_length + point] : 0.0;
#if DEFORMED
        for (int r = 0; r < COMPONENTS; ++r)
            loads[c][q][r] = map.volume * tangent[(DIM * (COMPONENTS + 1) + r) * row_length + point];
#endif
    }
    for (int job = threadIdx.x; job < count * NODES; job += THREADS)
        twins[job / NODES][job % NODES]
            = twins_of(nodes + (start + job / NODES) * NODES, job % NODES);
    __syncthreads();

    const int c = threadIdx.x / (NODES * DIM), b = threadIdx.x / DIM % NODES, k = threadIdx.x % DIM;
    const long long cell = start + c;
    const bool active = c < count && is_chosen(only, cell);
    if (active) {
        double divergence[POINTS], hoop[POINTS];
        for (int q = 0; q < POINTS; ++q) {
            double gradient = 0, value = 0;
            for (unsigned left = twins[c][b]; left; left &= left - 1) {
                const double* shape = table.at(cell, q) + (__ffs(left) - 1) * (DIM + 1);
                for (int j = 0; j < DIM; ++j) gradient += shape[j] * maps[c][q].inverse[j][k];
                if (AXISYMMETRIC) value += shape[DIM];
            }
            factors[c][q][b][k] = gradient;
            hoop[q] = AXISYMMETRIC && k == 0 ? value * maps[c][q].curvature : 0.0;
            divergence[q] = gradient + hoop[q];
        }
        if (EXTENDED) {
            double amplitudes[MODES + 1] = {};
            const double* own_modes = modes + cell * MODES * POINTS;
            for (int m = 0; m < MODES; ++m)
                for (int q = 0; q < POINTS; ++q)
                    amplitudes[m] += maps[c][q].volume * divergence[q] * own_modes[m * POINTS + q];
            for (int q = 0; q < POINTS; ++q) {
                double gap = MODES ? -divergence[q] : 0.0;
                for (int m = 0; m < MODES; ++m)
                    gap += amplitudes[m] * own_modes[m * POINTS + q];
                factors[c][q][b][slot_of(k, DIM)] = gap * (1.0 / 3);
                factors[c][q][b][slot_of(k, DIM + 2)] = gap * (1.0 / 3) + hoop[q];
            }
        }
    }
    __syncthreads();

    if (active && twins[c][b]) {
        double column[REACH][DIM] = {};
        for (int q = 0; q < POINTS; ++q) {
            double stress[COMPONENTS] = {};
#pragma unroll
            for (int t = 0; t < TERMS; ++t)
#pragma unroll
                for (int r = 0; r < COMPONENTS; ++r)
                    stress[r] += moduli[c][q][component_of(k, t)][r] * factors[c][q][b][slot_of(k, t)];
#if DEFORMED
            const double* load = loads[c][q];
            const double* of_column = factors[c][q][b];
            double pull[DIM] = {}, dilation = 0;
#pragma unroll
            for (int i = 0; i < DIM; ++i)
#pragma unroll
                for (int j = 0; j < DIM; ++j) pull[i] += load[component_of(i, j)] * of_column[j];
            const double hoop_pull = k ? 0.0 : load[2] * hoop_of(of_column);
            if (MODES) {
#pragma unroll
                for (int i = 0; i < DIM; ++i) dilation += i == k ? 2 * (pull[i] + hoop_pull) : 0.0;
#pragma unroll
                for (int r = 0; r < COMPONENTS; ++r) stress[r] += 2 * of_column[slot_of(k, DIM)] * load[r];
            }
#endif
#pragma unroll
            for (int step = 0; step < REACH; ++step) {
                const double* own = factors[c][q][b + step < NODES ? b + step : b + step - NODES];
#pragma unroll
                for (int i = 0; i < DIM; ++i)
#pragma unroll
                    for (int t = 0; t < TERMS; ++t)
                        column[step][i] += own[slot_of(i, t)] * stress[component_of(i, t)];
#if DEFORMED
                double geometric = 0;
#pragma unroll
                for (int j = 0; j < DIM; ++j) geometric += own[j] * pull[j];
                if (AXISYMMETRIC) column[step][0] += hoop_of(own) * hoop_pull;
#pragma unroll
                for (int i = 0; i < DIM; ++i) {
                    column[step][i] += i == k ? geometric : 0.0;
                    if (MODES) column[step][i] += own[slot_of(i, DIM)] * dilation;
                }
#endif
            }
        }
        const int* own_nodes = nodes + cell * NODES;
        const unsigned short* own_slots = slots + cell * NODES * NODES;
        if (doubles) add_column(column, own_nodes, twins[c], own_slots, row_starts, is_free, b, k, doubles);
        else add_column(column, own_nodes, twins[c], own_slots, row_starts, is_free, b, k, singles);
    }
}
