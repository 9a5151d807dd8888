"""A sheet's minutes as one series, with its gaps, ready for a transform."""

import numpy as np

from gpuseis.series import runs_of
from gpuseis.timebase import RATE_HZ, SAMPLES

MARK_S = (-3, 4)  # about the start of a minute, where its mark may have left a trace
MIN_STACKED = 20  # calm minutes, for their mean to show what the marks leave
BY_CHANCE = 4.0  # times what random waves leave in the mean minute; more is a wave that keeps time, and is left alone
RAMP_S = 8.0  # beside a gap. A longer one leaks less from the microseism peak, and wastes more of the record


def laid_out(time_s: np.ndarray, minutes: np.ndarray) -> np.ndarray:
    """Rows of SAMPLES end to end from the first one's time, with zeros where the sheet has no minute."""
    first = np.round((time_s - time_s[0]) * RATE_HZ).astype(int)
    series = np.zeros(first[-1] + SAMPLES, minutes.dtype)
    for rows in np.split(np.arange(first.size), np.flatnonzero(np.diff(first) != SAMPLES) + 1):
        series[first[rows[0]] : first[rows[-1]] + SAMPLES] = minutes[rows[0] : rows[-1] + 1].ravel()
    return series


def rows_of(time_s: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The inverse of `laid_out`."""
    first = np.round((time_s - time_s[0]) * RATE_HZ).astype(int)
    return np.lib.stride_tricks.sliding_window_view(series, SAMPLES)[first]


def without_marks(paper_um: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """What is left of the marks is alike in every minute, and would pass for lines at 60 s, 30 s, 20 s and so on."""
    paper_um = paper_um.astype(np.float32)
    if np.count_nonzero(calm) < MIN_STACKED:
        return paper_um
    mean_um, near = (calm / np.float32(calm.sum())).astype(np.float32) @ paper_um, np.zeros(SAMPLES, bool)
    near[np.arange(MARK_S[0] * RATE_HZ, MARK_S[1] * RATE_HZ)] = True
    mean_um -= mean_um[~near].mean()
    if mean_um[~near].std() < BY_CHANCE * paper_um[calm, ::RATE_HZ].std() / np.sqrt(calm.sum()):
        paper_um -= mean_um * near
    return paper_um


def soft_edges(usable: np.ndarray, rate_hz: float) -> np.ndarray:
    """A weight for each sample: 0 in gaps, rising smoothly to 1 away from them."""
    weight, size = usable.astype(np.float32), round(RAMP_S * rate_hz)
    ramp = np.sin(np.pi / 2 * (np.arange(size, dtype=np.float32) + 0.5) / size) ** 2
    for first, end in runs_of(usable).tolist():
        reach = min(size, end - first)
        weight[first : first + reach] *= ramp[:reach]
        weight[end - reach : end] *= ramp[:reach][::-1]
    return weight
