// Slide each row along by its own amount, in 256ths of a pixel. One thread a pixel of the result. All in integers,
// so that the CPU's result is the same to the bit.
extern "C" __global__ void shear(const unsigned char* image, int rows, int width, const int* shifts, int new_width,
                                 unsigned char* out) {
    const long long pixel = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (pixel >= (long long)rows * new_width) return;
    const int row = pixel / new_width, at = pixel % new_width - (shifts[row] >> 8), part = shifts[row] & 255;
    const unsigned char* line = image + (long long)row * width;
    const int here = at >= 0 && at < width ? line[at] : 0, before = at >= 1 && at <= width ? line[at - 1] : 0;
    out[pixel] = (here * (256 - part) + before * part + 128) >> 8;
}
