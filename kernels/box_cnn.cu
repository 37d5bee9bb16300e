// One layer of the box CNN, on the active tiles of the crop: see box_cnn.py and box_quantise.py.

constexpr int BLOCK_ROWS = 4, CELLS_PER_THREAD = 4;
constexpr int SHARED_FLOATS = 6144;

// A block computes BLOCK_ROWS by block_columns cells, from a patch of the source that it first
// copies to shared memory. A thread sums one output channel of a few neighbouring cells, so it
// reads each weight once for all of them, and neighbouring threads read neighbouring weights.
// `added` is enlarged so many times and added to the sums, unless `enlargement` is 0.
// Unless `next_outputs` is 0, the block goes on to a 1 by 1 layer, which needs only its own cells.
extern "C" __global__ void convolve_tiles(const float* source, int inputs, const float* weights,
                                          const float* biases, int side, int stride, int dilation,
                                          const float* added, int enlargement, float low,
                                          float high, const unsigned char* active, int tile_side,
                                          int block_columns, int columns, int rows, int outputs,
                                          float* target, const float* next_weights,
                                          const float* next_biases, float next_low, float next_high,
                                          int next_outputs, float* next_target) {
    __shared__ float patch[SHARED_FLOATS];
    const int blocks_across = (columns + block_columns - 1) / block_columns;
    const int left = blockIdx.x % blocks_across * block_columns;
    const int top = blockIdx.x / blocks_across * BLOCK_ROWS;
    const int right = min(left + block_columns, columns), bottom = min(top + BLOCK_ROWS, rows);
    const int tiles_across = columns / tile_side;

    bool any_active = false;  // the same in every thread, so they all leave or all stay
    for (int y = top / tile_side; y <= (bottom - 1) / tile_side; ++y) {
        for (int x = left / tile_side; x <= (right - 1) / tile_side; ++x) {
            any_active |= active[y * tiles_across + x] != 0;
        }
    }
    if (!any_active) return;

    const int padding = side / 2 * dilation;
    const int patch_columns = (block_columns - 1) * stride + 2 * padding + 1;
    const int patch_rows = (BLOCK_ROWS - 1) * stride + 2 * padding + 1;
    for (int index = threadIdx.x; index < patch_rows * patch_columns * inputs; index += blockDim.x) {
        const int x = left * stride - padding + index / inputs % patch_columns;
        const int y = top * stride - padding + index / inputs / patch_columns;
        const bool inside = x >= 0 && y >= 0 && x < columns * stride && y < rows * stride;
        patch[index] = inside ? source[(y * columns * stride + x) * inputs + index % inputs] : 0.0f;
    }
    __syncthreads();

    const int runs = block_columns / CELLS_PER_THREAD;
    for (int item = threadIdx.x; item < BLOCK_ROWS * runs * outputs; item += blockDim.x) {
        const int channel = item % outputs;
        const int column = item / outputs % runs * CELLS_PER_THREAD, row = item / outputs / runs;
        const int y = top + row;
        if (y >= bottom) continue;
        const unsigned char* active_row = active + y / tile_side * tiles_across;
        bool is_needed = false;
        for (int x = left + column; x < min(left + column + CELLS_PER_THREAD, right); ++x) {
            is_needed |= active_row[x / tile_side] != 0;
        }
        if (!is_needed) continue;
        float sums[CELLS_PER_THREAD] = {};
        for (int tap = 0; tap < side * side; ++tap) {
            const int patch_y = row * stride + tap / side * dilation;
            const int patch_x = column * stride + tap % side * dilation;
            const float* values = patch + (patch_y * patch_columns + patch_x) * inputs;
            const float* filter = weights + tap * inputs * outputs + channel;
            for (int input = 0; input < inputs; ++input) {
                const float weight = filter[input * outputs];
                for (int cell = 0; cell < CELLS_PER_THREAD; ++cell) {
                    sums[cell] += weight * values[cell * stride * inputs + input];
                }
            }
        }
        for (int cell = 0; cell < CELLS_PER_THREAD; ++cell) {
            const int x = left + column + cell;
            if (x >= right || !active_row[x / tile_side]) continue;
            float value = sums[cell] + biases[channel];
            if (enlargement) {
                const int coarse = y / enlargement * (columns / enlargement) + x / enlargement;
                value += added[coarse * outputs + channel];
            }
            target[(y * columns + x) * outputs + channel] = rintf(fminf(fmaxf(value, low), high));
        }
    }
    if (!next_outputs) return;
    __syncthreads();

    const int width = right - left;
    for (int item = threadIdx.x; item < (bottom - top) * width * next_outputs; item += blockDim.x) {
        const int channel = item % next_outputs;
        const int x = left + item / next_outputs % width, y = top + item / next_outputs / width;
        if (!active[y / tile_side * tiles_across + x / tile_side]) continue;
        const float* values = target + (y * columns + x) * outputs;
        float sum = 0.0f;
        for (int input = 0; input < outputs; ++input) {
            sum += values[input] * next_weights[input * next_outputs + channel];
        }
        next_target[(y * columns + x) * next_outputs + channel] =
            rintf(fminf(fmaxf(sum + next_biases[channel], next_low), next_high));
    }
}
