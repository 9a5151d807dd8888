"""Take out the streaks that dust on a scanner's sensor draws along the rows of a scan."""

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.series import runs_of

WHOLE = 0.99  # of a row is inked by a streak, margins and all; a drum's line has marks, and advances across the rows
BESIDE = 0.6  # of a row beside a streak may be inked; more is a storm, or the flank of a calm line
HALO_PX = 1  # on each side, where the scanner's blur has spread it
MAX_STROKES = 2.0  # in height; anything taller is a border


def find_streaks(inked: np.ndarray, stroke_px: float) -> list[tuple[int, int]]:
    """The bare rows above and below each, from some columns of the scan that say where it has ink or a border."""
    count = np.count_nonzero(inked, axis=1)
    runs = runs_of(count >= WHOLE * inked.shape[1])
    return [
        (above, below)
        for above, below in (runs + np.array([-1 - HALO_PX, HALO_PX])).tolist()
        if above >= 0 and below < len(inked) and below - above - 1 - 2 * HALO_PX <= MAX_STROKES * stroke_px
        if max(count[above], count[below]) < BESIDE * inked.shape[1]
    ]


def without_streaks(backend: Backend, grey: DeviceArray, streaks: list[tuple[int, int]]) -> DeviceArray:
    """A copy with each streak filled from the rows beside it, so that a line that crosses it stays whole."""
    grey = grey.copy()
    for above, below in streaks:
        first, last = (backend.download(grey[row]).astype(float) for row in (above, below))
        between = np.linspace(first, last, below - above + 1)[1:-1]
        grey[above + 1 : below] = backend.upload(np.round(between).astype(np.uint8))
    return grey
