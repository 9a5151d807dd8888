"""Guo and Hall's thinning, as scikit-image's and cuCIM's `thin` have it, on 64 pixels at a time."""

import numpy as np

from gpuseis.backend.kernel import inlined, kernel


def thin(mask: np.ndarray, rounds: int) -> np.ndarray:
    (height, width), words = mask.shape, -(-mask.shape[1] // 64)
    packed = np.zeros((height + 2, 8 * (words + 2)), np.uint8)  # with a rim of bare words
    packed[1:-1, 8 : 8 + -(-width // 8)] = np.packbits(mask, axis=1, bitorder="little")
    bits = packed.view("<i8")
    _peel(bits, np.zeros_like(bits), np.zeros(height + 2, np.int64), rounds)
    return np.unpackbits(packed[1:-1, 8:], axis=1, count=width, bitorder="little").view(bool)


@inlined
def _beside(row: np.ndarray, at: int) -> tuple[int, int]:
    """Each pixel's neighbour to the east, and to the west."""
    here = row[at + 1]
    return (here >> 1 & 0x7FFFFFFFFFFFFFFF) | row[at + 2] << 63, here << 1 | (row[at] >> 63 & 1)


@inlined
def _two_or_more(a: int, b: int, c: int, d: int) -> int:
    return (a & b) | (c & d) | ((a | b) & (c | d))


@inlined
def _removable(above: np.ndarray, row: np.ndarray, below: np.ndarray, at: int, second: bool) -> int:
    """The conditions G1 to G3 of Lam, Lee and Suen (1992), p. 879, with neighbours from the east, against the clock."""
    (x0, x4), (x1, x3), (x7, x5) = _beside(row, at), _beside(above, at), _beside(below, at)
    x2, x6 = above[at + 1], below[at + 1]
    a, b, c, d = x0 | x1, x2 | x3, x4 | x5, x6 | x7
    e, f, g, h = x1 | x2, x3 | x4, x5 | x6, x7 | x0
    p, q, r, s = ~x0 & e, ~x2 & f, ~x4 & g, ~x6 & h
    simple = (p | q | r | s) & ~_two_or_more(p, q, r, s)
    two_or_three = _two_or_more(a, b, c, d) & _two_or_more(e, f, g, h) & ~(a & b & c & d & e & f & g & h)
    return row[at + 1] & simple & two_or_three & ~((g | ~x3) & x4 if second else (e | ~x7) & x0)


@kernel
def _peel(bits: np.ndarray, gone: np.ndarray, changed: np.ndarray, rounds: int) -> None:
    """Thin packed bits in place. A row is looked at only if it or a neighbour `changed` in the last two half-steps."""
    step = last = 0
    while step < min(last + 2, 2 * rounds):
        step += 1
        for y in range(1, len(bits) - 1):
            if max(changed[y - 1], changed[y], changed[y + 1]) >= step - 2:
                above, row, below, out, some = bits[y - 1], bits[y], bits[y + 1], gone[y], 0
                for at in range(bits.shape[1] - 2):
                    out[at + 1] = _removable(above, row, below, at, step % 2 == 0)
                    some |= out[at + 1]
                if some:
                    changed[y] = last = step
        for y in range(len(bits)):
            for at in range(bits.shape[1] if changed[y] == step else 0):
                bits[y, at] &= ~gone[y, at]
