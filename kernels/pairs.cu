// How well each two lamps would do as one vehicle's pair: see pairs.py.

extern "C" __global__ void score_pairs(const float* lamps, int count, float closest, float usual,
                                       float widest, float row_gap, float* scores) {
    const int pair = blockIdx.x * blockDim.x + threadIdx.x;
    if (pair >= count * count) return;
    const float* first = lamps + 3 * (pair / count);
    const float* second = lamps + 3 * (pair % count);
    const float apart = fabsf(first[0] - second[0]);
    const float tilt = (first[1] - second[1]) / row_gap;
    const float misfit = (apart - usual) / usual;
    const bool possible = first < second && apart > closest && apart < widest && fabsf(tilt) < 1.0f;
    scores[pair] = possible ? (1.0f - tilt * tilt) * (1.0f - misfit * misfit) * fminf(first[2], second[2]) : 0.0f;
}
