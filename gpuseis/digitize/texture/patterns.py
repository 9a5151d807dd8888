"""Count small patterns of ink and bare paper in cells of the level sheet, on either device.

A cell is one line spacing tall and a few minutes long. It is sampled at so many points to a spacing and to a second,
so that its counts depend on the waves and the stroke, and hardly on the scanner. A column of it fits in one integer.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import each, each_row, inlined, kernel

CELL_MINUTES = 6  # some fifty waves, whose rms is then steady
CELL_ROWS = 31  # a column's bits fit in a signed 32-bit integer
CELL_COLUMNS = 3 * 60 * CELL_MINUTES  # nine to the shortest microseism
LEVELS = (0.15, 0.35, 0.6, 0.85)  # of full ink: the faintest holds a light beam's flanks, and the darkest its crests
CELL_MASK = 2**CELL_ROWS - 1

U: Any = np.uint32
Point = tuple[int, int, bool]  # columns along, rows down, and whether there is ink


def _edge(along: int, down: int) -> list[Point]:
    return [(0, 0, True), (along, down, False)]


def _tip(half_width: int, depth: int, inked: bool = True, upper: bool = True) -> list[Point]:
    """Ink with paper on both sides and beyond it, as at a crest; or the reverse, as where two strokes cross."""
    inner, beyond = (depth, 0) if upper else (0, depth)
    return [
        (half_width, inner, inked),
        (half_width, beyond, not inked),
        (0, inner, not inked),
        (2 * half_width, inner, not inked),
    ]


def _straight(along: int, down: int) -> list[Point]:
    return [(step * along, step * down, True) for step in range(3)]


# fmt: off
PATTERNS: list[list[Point]] = [
    [(0, 0, True)], _edge(1, 0), _edge(3, 0), _edge(0, 1), _tip(2, 1), _tip(2, 1, upper=False),
    *(_edge(along, 0) for along in (2, 4, 6, 8, 10, 13, 16, 20, 25, 31)),
    *(_edge(0, down) for down in (2, 3, 5, 8, 12, 18, 28)),
    *(_edge(*lag) for lag in ((1, 1), (1, 3), (1, 8), (2, 2), (2, 6), (2, 16), (4, 4), (4, 12), (8, 3), (8, 10))),
    *(_tip(*size) for size in ((1, 1), (2, 3), (4, 1), (4, 4), (7, 2))),
    *(_tip(*size, inked=False) for size in ((1, 1), (2, 2), (4, 3))),
    *(_straight(*step) for step in ((3, 0), (1, 2), (1, 5), (1, 12), (3, 2))),
]
# fmt: on
PLAIN_PATTERNS = 6  # the first ones, which tell how the ink changes from line to line
_POINTS = np.array([(points * 4)[:4] for points in PATTERNS], np.int64)
_REACH = int(_POINTS[..., 0].max())


class CellGrid(NamedTuple):
    """Cells of the level sheet: strips side by side, each cut into bands one line spacing tall."""

    left_px: np.ndarray  # of each strip
    top_px: float
    bands: int
    minute_px: float
    line_spacing_px: float

    @property
    def x_px(self) -> np.ndarray:
        """The middle of each strip."""
        return self.left_px + CELL_MINUTES * self.minute_px / 2

    @property
    def y_px(self) -> np.ndarray:
        """The middle of each band."""
        return self.top_px + (np.arange(self.bands) + 0.5) * self.line_spacing_px


def pattern_shares(backend: Backend, columns: DeviceArray, grid: CellGrid, full: float) -> np.ndarray:
    """The share of each cell's points at which each pattern lies, as (strips, bands, levels, patterns)."""
    xp, strips = backend.xp, grid.left_px.size
    x_px = grid.left_px[:, None] + np.arange(CELL_COLUMNS) * (CELL_MINUTES * grid.minute_px / CELL_COLUMNS)
    y_px = grid.top_px + np.arange((grid.bands + 1) * CELL_ROWS) * (grid.line_spacing_px / CELL_ROWS)
    words = xp.empty((strips, grid.bands + 1, len(LEVELS), CELL_COLUMNS), np.int32)
    greys = tuple(int(level * full * 256**2) for level in LEVELS)
    backend.launch(
        _binarize, columns, np.round(256 * x_px).astype(np.int64), *_rows(y_px, columns.shape[1]), greys, words
    )
    counts = xp.empty((strips, grid.bands, len(LEVELS), len(PATTERNS)), np.int64)
    backend.launch(_count, words, _POINTS, counts)
    return backend.download(counts) / (CELL_ROWS * (CELL_COLUMNS - _REACH))


def shares_by_chance(shares: np.ndarray) -> np.ndarray:
    """What the same amount of ink would give, if it were scattered at random."""
    inked, points = np.array([(sum(point[2] for point in pattern), len(pattern)) for pattern in PATTERNS]).T
    return shares[..., :1] ** inked * (1 - shares[..., :1]) ** (points - inked)


def _rows(y_px: np.ndarray, height_px: int) -> tuple[np.ndarray, np.ndarray]:
    """The pixel above each point, and the weights in 256ths of it and the next. There is no ink off the sheet."""
    above, part = np.divmod(np.round(256 * y_px).astype(np.int64), 256)
    inside = (above >= 0) & (above < height_px - 1)
    return above * inside, np.column_stack([256 - part, part]) * inside[:, None]


@kernel
def _binarize(
    columns: np.ndarray, x_256ths: np.ndarray, above: np.ndarray, weights: np.ndarray, greys: tuple, words: np.ndarray
) -> None:
    """Sample the cells at four levels of grey, as bits. All is in integers, so that both devices agree exactly."""
    for at in each_row(x_256ths.size):
        strip, column = at // CELL_COLUMNS, at % CELL_COLUMNS
        x = min(max(x_256ths[strip, column], 0), 256 * (len(columns) - 1) - 1)
        left, right, part = columns[x >> 8], columns[(x >> 8) + 1], x & 255
        for band in each(words.shape[1]):
            faint, pale, middle, dark = 0, 0, 0, 0
            for bit in range(CELL_ROWS):
                point = band * CELL_ROWS + bit
                y, upper, lower = above[point], weights[point, 0], weights[point, 1]
                grey = (left[y] * upper + left[y + 1] * lower) * (256 - part)
                grey += (right[y] * upper + right[y + 1] * lower) * part
                faint, pale = faint | int(grey > greys[0]) << bit, pale | int(grey > greys[1]) << bit
                middle, dark = middle | int(grey > greys[2]) << bit, dark | int(grey > greys[3]) << bit
            cell = words[strip, band]
            cell[0, column], cell[1, column], cell[2, column], cell[3, column] = faint, pale, middle, dark


@inlined
def _bits(word: int) -> int:
    """How many are set. Each step is held to 32 bits, which vectorizes twice as wide."""
    word = U(word - (word >> 1 & 0x55555555))
    word = U((word & 0x33333333) + (word >> 2 & 0x33333333))
    return U(U((word + (word >> 4)) & 0x0F0F0F0F) * 0x01010101) >> 24


@inlined
def _matches(above: np.ndarray, below: np.ndarray, column: int, point: tuple) -> int:
    along, down, inked = point
    moved = U(above[column + along]) >> (down & 31) | U(below[column + along]) << (CELL_ROWS - down & 31)
    return U(moved ^ (inked - 1))


@kernel
def _count(words: np.ndarray, points: np.ndarray, counts: np.ndarray) -> None:
    bands, levels = counts.shape[1], counts.shape[2]
    for cell in each_row(len(counts) * bands):
        strip, band = cell // bands, cell % bands
        for at in each(levels * len(points)):
            level, pattern = at // len(points), points[at % len(points)]
            above, below, total = words[strip, band, level], words[strip, band + 1, level], U(0)
            first, second = (pattern[0, 0], pattern[0, 1], pattern[0, 2]), (pattern[1, 0], pattern[1, 1], pattern[1, 2])
            third, fourth = (pattern[2, 0], pattern[2, 1], pattern[2, 2]), (pattern[3, 0], pattern[3, 1], pattern[3, 2])
            is_pair = pattern[2, 0] == pattern[0, 0] and pattern[2, 1] == pattern[0, 1]  # padded by repeating it
            for column in range(CELL_COLUMNS - _REACH):
                found = _matches(above, below, column, first) & _matches(above, below, column, second)
                if not is_pair:
                    found = found & _matches(above, below, column, third) & _matches(above, below, column, fourth)
                total = U(total + _bits(U(found & CELL_MASK)))
            counts[strip, band, level, at % len(points)] = total
