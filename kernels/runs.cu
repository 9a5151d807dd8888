// Runs of ink along the rows of a transposed sheet.
__device__ double excess(unsigned char ink, unsigned char darkest, double floor, double share) {
    const double least = share * darkest;
    return ink - (least > floor ? least : floor);
}

// One thread a pixel. Marks the ink, and the first pixel of each run. A prefix sum over the starts then gives each run its place.
extern "C" __global__ void mark_runs(const unsigned char* ink, const unsigned char* darkest, long long size, int height,
                                     double floor, double share, bool* mask, bool* starts) {
    const long long i = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (i >= size) return;
    mask[i] = excess(ink[i], darkest[i], floor, share) > 0;
    starts[i] = mask[i] && (i % height == 0 || excess(ink[i - 1], darkest[i - 1], floor, share) <= 0);
}

// One thread a run. measures is (4, count): sub-pixel top and bottom, summed ink and darkest ink.
extern "C" __global__ void measure_runs(const unsigned char* ink, const unsigned char* darkest, const long long* starts,
                                        int count, int height, double floor, double share, float* measures) {
    const long long run = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (run >= count) return;
    const int low = starts[run] % height;
    ink += starts[run] - low;
    darkest += starts[run] - low;
    int high = low, mass = 0, peak = 0;
    for (; high < height && excess(ink[high], darkest[high], floor, share) > 0; ++high) {
        mass += ink[high];
        if (ink[high] > peak) peak = ink[high];
    }
    double top = low - 0.5, bottom = high - 0.5;
    if (low > 0) {
        const double inside = excess(ink[low], darkest[low], floor, share);
        top = low - inside / (inside - excess(ink[low - 1], darkest[low - 1], floor, share));
        mass += ink[low - 1];
    }
    if (high < height) {
        const double inside = excess(ink[high - 1], darkest[high - 1], floor, share);
        bottom = high - 1 + inside / (inside - excess(ink[high], darkest[high], floor, share));
        mass += ink[high];
    }
    measures[run] = top;
    measures[count + run] = bottom;
    measures[2LL * count + run] = mass;
    measures[3LL * count + run] = peak;
}
