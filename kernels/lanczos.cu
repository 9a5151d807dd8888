// Lanczos interpolation, one thread a sample. table is (steps + 1, taps): the weights for each fraction of a sample.
extern "C" __global__ void lanczos(const float* values, long long size, const double* positions, long long count,
                                   const float* table, int steps, int taps, float* out) {
    const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= count) return;
    long long whole = (long long)positions[i];
    if (whole > positions[i]) --whole;
    const float* weights = table + (int)((positions[i] - whole) * steps + 0.5) * taps;
    float total = 0;
    for (int tap = 0; tap < taps; ++tap) {
        const long long at = whole + 1 - taps / 2 + tap;
        total += weights[tap] * values[at < 0 ? 0 : at < size ? at : size - 1];
    }
    out[i] = total;
}
