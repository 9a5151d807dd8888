"""The local scale of the paper, which differs across a sheet that was photographed in perspective or has warped."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.chains import places_of
from gpuseis.digitize.marks.scale import FILLED
from gpuseis.series import MAD_TO_SIGMA, median

TEAR_COLUMNS = 5  # of a minute each, whose median leaves out a slanting tear


@dataclass(frozen=True)
class Scale:
    """Maps the columns of each row to minutes of paper, which are even however the sheet was seen."""

    grid_px: np.ndarray  # reaching far past both edges
    grid_minutes: np.ndarray
    middle_px: float
    widening: np.ndarray  # of each row: its length over that of the middle row
    nearing: float  # by how much the logarithm of a minute's length grows with each column

    def along(self, row: np.ndarray | int, x_px: np.ndarray) -> np.ndarray:
        return np.interp(self.middle_px + (x_px - self.middle_px) / self.widening[row], self.grid_px, self.grid_minutes)

    def column_px(self, row: np.ndarray | int, along: np.ndarray) -> np.ndarray:
        return (
            self.middle_px + (np.interp(along, self.grid_minutes, self.grid_px) - self.middle_px) * self.widening[row]
        )

    def height_gain(self, row: np.ndarray, x_px: np.ndarray) -> np.ndarray:
        """The scale across the lines, over the sheet's usual one.

        In perspective, the scale along the direction in which the paper recedes falls twice as fast as that across it.
        """
        return np.exp(self.nearing / 2 * (x_px - self.middle_px)) * self.widening[row] ** 2


def measure_scale(tracing: Tracing, marks: Marks) -> Scale:
    """Measure the paper's scale: what the lengths of minutes share from line to line is the paper's doing."""
    minute_px, extent, (row, x_px) = marks.size.minute_px, marks.extent, places_of(marks.chains)
    single = np.diff(np.concatenate([chain.count for chain in marks.chains])) == 1
    logs = np.log(np.maximum(np.diff(x_px)[single], 1) / minute_px)
    row, x_px = row[1:][single], (x_px[1:] + x_px[:-1])[single] / 2
    middle_px, height_px = (extent.left_px + extent.right_px) / 2, tracing.rows.baseline_px.mean(axis=1)
    long = [at for at in np.unique(row).tolist() if np.ptp(x_px[row == at]) > extent.span_px / 2]
    nearing = _believed(np.array([_slope(x_px[row == at], logs[row == at]) for at in long]))
    keystone = _keystone(tracing, marks, long, [median(logs[row == at]) for at in long])
    widening = np.exp(keystone * (height_px - np.mean(height_px[extent.rows])))
    edges_px = np.arange(-2 * minute_px, tracing.frame.width_px + 3 * minute_px, minute_px)
    centres_px = (edges_px[1:] + edges_px[:-1]) / 2
    logs = logs - nearing * (x_px - middle_px) - np.log(widening[row])
    shared = _shared_pattern(np.digitize(x_px, edges_px) - 1, row, logs, centres_px.size)
    minutes = np.append(0, np.cumsum(np.exp(-nearing * (centres_px - middle_px) - shared)))
    minutes -= np.interp(0, edges_px, minutes)
    far = np.array([-1, 1]) * 24 * 60
    grid_px, minutes = (
        np.insert(values, [0, values.size], values[[0, -1]] + far * unit)
        for values, unit in ((edges_px, minute_px), (minutes, 1))
    )
    return Scale(grid_px, minutes, middle_px, widening, nearing)


def _slope(x: np.ndarray, y: np.ndarray) -> float:
    """A robust slope: the median of those between the two halves of points that are in order of x."""
    half = x.size // 2
    return median((y[-half:] - y[:half]) / (x[-half:] - x[:half]))


def _believed(estimates: np.ndarray) -> float:
    """The median of some estimates, drawn towards 0 as far as their scatter could explain it."""
    if estimates.size < 4:
        return 0.0
    middle = median(estimates)
    variance = 2 * (MAD_TO_SIGMA * median(np.abs(estimates - middle))) ** 2 / estimates.size
    return middle * max(1 - 4 * variance / (middle**2 + 1e-30), 0)


def _keystone(tracing: Tracing, marks: Marks, rows: list[int], log_minutes: list[float]) -> float:
    """By how much the logarithm of a line's length grows with each pixel down the sheet.

    Both the lines and their minutes must show it: a spring that runs down changes only the minutes, and a ragged crop
    only the lines.
    """
    followed = tracing.followed[rows]
    lengths_px = followed.shape[1] - followed[:, ::-1].argmax(axis=1) - followed.argmax(axis=1)
    if (whole := lengths_px > FILLED * marks.extent.span_px).sum() < 4:
        return 0.0
    height_px = tracing.rows.baseline_px[rows].mean(axis=1)[whole]
    slopes = [_slope(height_px, logs[whole]) for logs in (np.log(lengths_px), np.array(log_minutes))]
    return min(slopes, key=abs) if slopes[0] * slopes[1] > 0 else 0.0


def _shared_pattern(column: np.ndarray, row: np.ndarray, logs: np.ndarray, columns: int) -> np.ndarray:
    """The mean of `logs` in each column, as far as odd and even rows agree on it; smoothed to leave out a tear."""
    logs = np.clip(logs, *np.quantile(logs, [0.02, 0.98])) if logs.size else logs
    (odd, odd_count), (even, even_count) = (
        [np.bincount(column[half], weights, columns) for weights in (logs[half], None)]
        for half in (row % 2 == 1, row % 2 == 0)
    )
    is_narrow = np.count_nonzero(odd_count + even_count) < TEAR_COLUMNS  # too narrow to tell a tear from the drum
    odd, even = (
        ndimage.median_filter(sums / np.maximum(count, 1), 1 if is_narrow else TEAR_COLUMNS)
        for sums, count in ((odd, odd_count), (even, even_count))
    )
    mean = (odd + even) / 2
    return (mean if is_narrow else ndimage.gaussian_filter1d(mean, 1)) * max(odd @ even / (mean @ mean + 1e-30), 0)
