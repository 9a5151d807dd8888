// Hough voting for near-level lines. One thread a pixel; shifts[angle, column] is what each angle adds to its row.
extern "C" __global__ void hough(const bool* mask, int height, int width, const int* shifts, int angles, int bins,
                                 int* votes) {
    const long long pixel = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (pixel >= (long long)height * width || !mask[pixel]) return;
    const int row = pixel / width, column = pixel % width;
    for (int angle = 0; angle < angles; ++angle)
        atomicAdd(&votes[(long long)angle * bins + row + shifts[angle * width + column]], 1);
}
