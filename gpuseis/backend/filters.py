"""Filters for the GPU that take their width at run time. CuPy's build it into the kernel, and compile anew for each."""

import numpy as np

from gpuseis.backend.kernel import F, clipped, each, each_row, inlined, kernel


@inlined
def _line_through(y: int, x: int, down: int, shape: tuple[int, int]) -> tuple[int, int, int, int]:
    """A pixel's column if `down` is 1, else its row: where that starts, its step, its size, and the pixel's place."""
    return (x, shape[1], shape[0], y) if down else (y * shape[1], 1, shape[1], x)


@kernel
def correlate_axis(pixels: np.ndarray, weights: np.ndarray, down: int, rounding: F, out: np.ndarray) -> None:
    """Correlate flat `pixels` with the weights, along the rows or `down` the columns. Edges repeat."""
    for y in each_row(len(out)):
        for x in each(out.shape[1]):
            start, step, size, at = _line_through(y, x, down, out.shape)
            total, first = rounding, at - weights.size // 2
            if first >= 0 and first + weights.size <= size:
                for tap in range(weights.size):
                    total += weights[tap] * pixels[start + (first + tap) * step]
            else:
                for tap in range(weights.size):
                    total += weights[tap] * pixels[start + clipped(first + tap, size) * step]
            out[y, x] = total


@kernel
def dilate_axis(pixels: np.ndarray, width: int, down: int, out: np.ndarray) -> None:
    for y in each_row(len(out)):
        for x in each(out.shape[1]):
            start, step, size, at = _line_through(y, x, down, out.shape)
            first, largest = at - width // 2, np.uint8(0)
            pixel, end = start + max(first, 0) * step, start + min(first + width, size) * step
            while pixel < end:
                largest, pixel = max(largest, pixels[pixel]), pixel + step
            out[y, x] = largest


@kernel
def block_means(image: np.ndarray, factor: int, out: np.ndarray) -> None:
    for y in each_row(len(out)):
        for x in each(out.shape[1]):
            total = F(0)
            for row in range(y * factor, (y + 1) * factor):
                line = image[row]
                for column in range(x * factor, (x + 1) * factor):
                    total += line[column]
            out[y, x] = np.rint(total / F(factor * factor))


@kernel
def stretch_rows(image: np.ndarray, before: np.ndarray, share: np.ndarray, out: np.ndarray) -> None:
    """Interpolate each row.

    Each column of `out` lies a `share`, in 2048ths, of the way from its column `before` to the next.
    """
    for y in each_row(len(out)):
        for x in each(out.shape[1]):
            after = min(before[x] + 1, image.shape[1] - 1)
            out[y, x] = (image[y, before[x]] * (2048 - share[x]) + image[y, after] * share[x] + 1024) >> 11
