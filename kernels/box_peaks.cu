// Peak finding in the box CNN's heatmap: see box_peaks.py.

constexpr int OUTPUTS = 8, FIELDS = 11;
constexpr int MIN_LOG_ODDS = -192, WEIGHT_RANGE = 256;

// Of two neighbours that are equally high, the earlier is the peak.
__device__ bool is_peak(const float* output, int columns, int rows, int column, int row) {
    const float odds = output[(row * columns + column) * OUTPUTS];
    if (odds < MIN_LOG_ODDS) return false;
    for (int y = max(row - 1, 0); y <= min(row + 1, rows - 1); ++y) {
        for (int x = max(column - 1, 0); x <= min(column + 1, columns - 1); ++x) {
            const float other = output[(y * columns + x) * OUTPUTS];
            const bool is_earlier = y < row || (y == row && x < column);
            if (other > odds || (is_earlier && other == odds)) return false;
        }
    }
    return true;
}

// One block, so the count of peaks stays in shared memory and needs no launch to clear it. The
// table's first row holds that count. Each other row is a peak's fields, and then its square.
extern "C" __global__ void find_box_peaks(const float* output, int columns, int rows, int* table) {
    __shared__ int count;
    if (threadIdx.x == 0) count = 0;
    __syncthreads();

    for (int place = threadIdx.x; place < columns * rows; place += blockDim.x) {
        const int column = place % columns, row = place / columns;
        if (!is_peak(output, columns, rows, column, row)) continue;
        int sums[FIELDS] = {};
        sums[1] = (int)output[(row * columns + column) * OUTPUTS];
        for (int y = max(row - 1, 0); y <= min(row + 1, rows - 1); ++y) {
            for (int x = max(column - 1, 0); x <= min(column + 1, columns - 1); ++x) {
                const float* cell = output + (y * columns + x) * OUTPUTS;
                const int weight = max((int)cell[0] - sums[1] + WEIGHT_RANGE, 0);
                sums[0] += weight;
                sums[2] += weight * x;
                sums[3] += weight * y;
                for (int index = 1; index < OUTPUTS; ++index) sums[3 + index] += weight * (int)cell[index];
            }
        }
        int* peak = table + (1 + atomicAdd(&count, 1)) * (FIELDS + 1);
        for (int field = 0; field < FIELDS; ++field) peak[field] = sums[field];
        peak[FIELDS] = row / 2 * (columns / 2) + column / 2;
    }
    __syncthreads();

    if (threadIdx.x == 0) table[0] = count;
}
