// A small convolutional network on the road view: see network.py.

constexpr int UNIT_GAIN = 128;
constexpr int PLANES = 8;
constexpr float MOST_ACTIVE = 511.0f;

// A thread for each value of the planes, which have half the view's rows and columns.
extern "C" __global__ void fill_planes(const unsigned char* view, const unsigned char* road,
                                       int view_columns, int columns, int rows, int gain,
                                       float* planes) {
    const int index = blockIdx.x * blockDim.x + threadIdx.x;
    const int cell = index / PLANES, plane = index % PLANES;
    if (cell >= columns * rows || plane >= 6) return;
    const unsigned char* top = (plane < 3 ? view : road) + plane % 3 +
                               6 * (cell / columns * view_columns + cell % columns);
    const unsigned char* bottom = top + 3 * view_columns;
    const int mean = (top[0] + top[3] + bottom[0] + bottom[3] + 2) / 4;
    planes[index] = plane < 3 ? mean : min(255, (mean * gain + UNIT_GAIN / 2) / UNIT_GAIN);
}

// A thread for each output value. Neighbouring threads read neighbouring weights.
extern "C" __global__ void convolve(const float* input, int input_columns, int input_rows, int inputs,
                                    const float* weights, const float* scales, const float* biases,
                                    int side, int stride, int dilation, int padding, int skip,
                                    int activate, int columns, int rows, int outputs, float* output) {
    const int index = blockIdx.x * blockDim.x + threadIdx.x;
    const int cell = index / outputs, channel = index % outputs;
    if (cell >= columns * rows) return;
    float sum = 0.0f;
    for (int tap = 0; tap < side * side; ++tap) {
        const int x = cell % columns * stride + tap % side * dilation - padding;
        const int y = cell / columns * stride + tap / side * dilation - padding;
        if (x < 0 || y < 0 || x >= input_columns || y >= input_rows) continue;
        const float* values = input + (y * input_columns + x) * inputs;
        const float* weight = weights + tap * inputs * outputs + channel;
        for (int k = 0; k < inputs; ++k) sum += values[k] * weight[k * outputs];
    }
    float value = sum * scales[channel] + biases[channel];
    if (skip) value += input[index];
    output[index] = activate ? rintf(fminf(fmaxf(value, 0.0f), MOST_ACTIVE)) : value;
}
