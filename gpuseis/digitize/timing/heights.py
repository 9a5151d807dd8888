"""What the heights of the lines say of their order.

The light spot moves across the sheet at a rate that changes only slowly, and it leaves the right edge at the height at
which it comes in on the left. Heights here are in line spacings, growing with time, with the paper's warp taken out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.chains import NEARBY_MARKS, places_of
from gpuseis.digitize.timing.paper import Paper
from gpuseis.digitize.timing.stretches import CROWDED, Stretch
from gpuseis.series import MAD_TO_SIGMA, median, quantile

HEIGHT_ERROR = 0.08  # the least by which a line's height at a joint differs from what is foretold
SURE_MARKS = 5  # on one row; the letters of a stamp chain two or three by chance
STRAY_MARKS = 0.2  # for each minute, that an earthquake or a storm may feign
INK_STEP_MINUTES = 0.25  # at which the lines are sampled, to add up their ink
RESET_MINUTES = 3.0  # of ink before a stop and of blank after it, for that to be more than a break in the line


class Track(NamedTuple):
    """The light spot at one end of each stretch."""

    height: np.ndarray  # as if the drum were unrolled, so that it goes on smoothly across the cut
    rate: np.ndarray  # for each turn
    rate_variance: np.ndarray


def _distances_to_nearest(tried: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The distance from each value that is `tried` to the nearest in each row of `steps`, as (rows, values)."""
    steps = np.sort(steps)
    above = np.array([np.searchsorted(row, tried) for row in steps])
    sides = (np.take_along_axis(steps, at.clip(0, steps.shape[1] - 1), 1) for at in (above - 1, above))
    return np.minimum(*(np.abs(side - tried) for side in sides))


def _plain_rows(marks: Marks) -> np.ndarray:
    """The rows that hold a fair amount of line and some of its marks, which a stamp's or a border's do not."""
    marked = (
        np.bincount(places_of(marks.chains)[0], minlength=marks.extent.by_row.size)[marks.extent.rows] >= SURE_MARKS
    )
    return marks.extent.rows[marked] if 2 * marked.sum() > marked.size + 2 else marks.extent.rows


class Heights:
    def __init__(self, tracing: Tracing, marks: Marks, paper: Paper, onwards: int) -> None:
        self._tracing, self._paper, self._onwards = tracing, paper, onwards
        rows, lined = tracing.rows, _plain_rows(marks)
        self._middle_px, self._warp = rows.baseline_px[lined].mean(), np.zeros(rows.knots_px.size)
        heights = self._of(rows.knots_px, rows.baseline_px)
        self._warp = (heights - heights.mean(axis=1, keepdims=True))[lined].mean(axis=0)
        edges_px = self._edges_px = np.array([marks.extent.left_px, marks.extent.right_px])
        self._left, self._right = self._of(edges_px, rows.at(edges_px, rows.baseline_px)).T
        steps = self._left[lined] - self._right[lined, None]
        np.fill_diagonal(steps, np.inf)
        tried = np.geomspace(1 / 3, 3, 200)
        misfits = _distances_to_nearest(tried, steps)
        votes = np.exp(-0.5 * (misfits / HEIGHT_ERROR) ** 2).sum(axis=0) + 1
        gaps = np.diff(np.sort(heights[lined].mean(axis=1)))
        gaps = gaps[gaps <= tried[-1]]  # a wider one holds a storm, or a reset
        mean = gaps.sum() / max(gaps.size, 1) or 1.0
        best = np.argmax(votes * np.exp(-(np.log(tried / mean) ** 2)))
        self.advance = float(tried[best])  # in a turn, on average
        self.error = max(
            MAD_TO_SIGMA * median(np.minimum(misfits[:, best], self.advance / 4)), HEIGHT_ERROR * self.advance
        )
        tilts = (self._right - self._left)[lined]
        # The standard deviation of the rate, beyond what the error of the heights gives.
        # The upper quartile shows lines that bunch on only a third of the sheet; of a normal law it is 1.15 sigma.
        self.unevenness = float(np.sqrt(max((quantile(np.abs(tilts), 3 / 4) / 1.15) ** 2 - 4 * self.error**2, 0)))

    def _of(self, x_px: np.ndarray, y_px: np.ndarray) -> np.ndarray:
        rows, scale = self._tracing.rows, self._paper.scale
        spacing_px = rows.line_spacing_px * np.exp(scale.nearing / 2 * (x_px - scale.middle_px))
        return self._onwards * (y_px - self._middle_px) / spacing_px - np.interp(x_px, rows.knots_px, self._warp)

    def tracks(self, stretches: list[Stretch], turn: float) -> tuple[Track, Track]:
        """The spot's height and rate at the first mark of each stretch, and at its last.

        A rate that its ink hardly shows is the usual one.
        """
        sizes = np.array([stretch.along.size for stretch in stretches])
        along = np.concatenate([stretch.along for stretch in stretches])
        row = np.repeat([stretch.row for stretch in stretches], sizes)
        x_px = self._paper.scale.column_px(row, along)
        columns = np.clip(x_px, 0, self._tracing.frame.width_px - 1).astype(int)
        heights, inwards = self._of(x_px, self._paper.baselines.at(row, columns)), np.arange(NEARBY_MARKS)
        ends, used = np.cumsum(sizes)[:, None], inwards < sizes[:, None]
        first, last = (
            self._track(along[at * used] / turn, heights[at * used], used)
            for at in (ends - sizes[:, None] + inwards, ends - 1 - inwards)
        )
        return first, last

    def _track(self, turns: np.ndarray, heights: np.ndarray, used: np.ndarray) -> Track:
        """A straight line through the `used` marks of each row, at its first."""
        count = used.sum(axis=1)
        mean, apart = (heights * used).sum(axis=1) / count, used * (turns.T - (turns * used).sum(axis=1) / count).T
        noise = self.error**2 * count / 12  # a baseline's errors last for minutes, so do not average out
        variance = 1 / ((apart**2).sum(axis=1) / noise + 1 / (self.unevenness**2 + 1e-9))
        tilt = variance * (apart * heights).sum(axis=1) / noise
        return Track(mean + tilt * apart[:, 0] + self.advance * turns[:, 0], self.advance + tilt, variance)

    def misfits(self, last: Track, first: Track, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Compare every end with every start, for some counts of `turns` between them, which may have fractions.

        Returns the misfit in height, its standard error, and the odds of the change in rate. The rate is taken for a
        random walk which in one turn goes as far as the rates of the sheet's lines differ.
        """
        (height, rate, variance), span = (values[:, None, None] for values in last), np.abs(turns)
        later = Track(*(values[:, None] for values in first))
        misfit = later.height - height - turns * (rate + later.rate) / 2
        variance, walk = variance + later.rate_variance, self.unevenness**2
        error = np.sqrt(self.error**2 * (1 + span / 4) + variance * span**2 / 4 + walk * span**3 / 12)
        change = variance + walk * np.minimum(span, 2) + self.error**2
        odds = np.exp(-0.5 * (later.rate - rate) ** 2 / change) / np.sqrt(change / (2 * walk + self.error**2))
        return misfit, error, odds

    def row_after(self, row: int, turns: int) -> int:
        """The row that the spot is likeliest to be on so many turns later, or earlier; -1 if there is none."""
        for _ in range(abs(turns)):
            away = np.abs(
                (self._left - self._right[row] if turns > 0 else self._left[row] - self._right) - self.advance
            )
            away[row] = np.inf
            if away.min() > self.advance / 2:
                return -1
            row = int(away.argmin())
        return row

    @cached_property
    def _inked(self) -> np.ndarray:
        """Whether each line was followed, at steps of INK_STEP_MINUTES, as (rows in order of time, steps)."""
        return self._tracing.followed[:: self._onwards, self._edges_px[0] : self._edges_px[1] + 1 : self._step_px]

    @property
    def _step_px(self) -> int:
        return max(round(INK_STEP_MINUTES * self._paper.minute_px), 1)

    def _along_rows(self, row: np.ndarray, x_px: np.ndarray) -> np.ndarray:
        """The index of each place in `_inked`, were its rows laid end to end."""
        rows, steps = self._inked.shape
        step = np.clip((x_px - self._edges_px[0]) // self._step_px, 0, steps - 1).astype(int)
        return (row if self._onwards > 0 else rows - 1 - row) * steps + step

    def ink_between(self, row: np.ndarray, last_px: np.ndarray, first_px: np.ndarray, marks: np.ndarray) -> np.ndarray:
        """The minutes of unmarked line from the end of each stretch, which has so many `marks`, to the start of each.

        NaN if the helix is uneven, or if other stretches show that the line between them has its marks.
        """
        minutes = np.cumsum(self._inked) * self._step_px / self._paper.minute_px
        lasts, firsts = self._along_rows(row, last_px), self._along_rows(row, first_px)
        between = minutes[firsts] - minutes[lasts, None]
        marked = (firsts > lasts[:, None]) * marks @ (lasts[:, None] < firsts)
        return np.where((marked <= STRAY_MARKS * between) & (not self.unevenness), between, np.nan)

    def shows_reset_between(self, row: np.ndarray, last_px: np.ndarray, first_px: np.ndarray) -> np.ndarray:
        """For the same pairs, whether a line stops between them, just where a later one begins."""
        reach, steps = round(RESET_MINUTES / INK_STEP_MINUTES), self._inked.shape[1]
        inked = ndimage.median_filter(self._inked, (1, 2 * reach + 1), mode="nearest").astype(int)
        stops, starts = (np.flatnonzero(np.diff(inked, append=inked[:, -1:]) == change) for change in (-1, 1))
        lasts, firsts = self._along_rows(row, last_px), self._along_rows(row, first_px)
        found = np.zeros((row.size, row.size), bool)
        # Other ink may hide one of the two, and then the marks stop or begin there.
        for ended, begun in ((stops, np.append(starts, firsts)), (lasts, starts)):
            apart = (begun - ended[:, None] + reach) % steps - reach
            for stop, start in np.argwhere((apart < reach) & (begun - ended[:, None] > steps / 2)):
                found |= np.outer(lasts <= ended[stop] + reach, firsts >= begun[start] - reach)
        return found

    def is_crowded(self, row: np.ndarray, x_px: np.ndarray) -> np.ndarray:
        """Whether other lines lie on a row at these columns. On an even helix, such ink is only that of large waves."""
        return (self._tracing.rows.crowding(row, x_px) > (1 + CROWDED) / 2) & (self.unevenness > 0)

    def turns_before(self, stretches: list[Stretch], turn: float) -> dict[int, float]:
        """How many turns the drum had run when some stretches began, by the ink that lies before them.

        That holds for a long stretch which has all the earlier ones to one side, and all the later to the other.
        """
        begins, ends = (track.height for track in self.tracks(stretches, turn))
        rows, scale, found = self._tracing.rows, self._paper.scale, {}
        lines = rows.census.above if self._onwards > 0 else rows.census.above.max(axis=0) - rows.census.above
        along = scale.along(stretches[0].row, rows.knots_px) / turn
        inside = self.is_within(rows.knots_px)
        highest = np.append(-np.inf, np.maximum.accumulate(np.maximum(begins, ends))[:-1])
        lowest = np.append(np.minimum.accumulate(np.minimum(begins, ends)[::-1])[-2::-1], np.inf)
        for at in np.flatnonzero((begins > highest - self.error) & (ends < lowest + self.error)).tolist():
            stretch = stretches[at]
            alone = np.abs(rows.census.near[stretch.row, inside] - 1) < CROWDED - 1
            if stretch.count[-1] > np.ptp(along) * turn / 2 and alone.mean() > 3 / 4:
                found[at] = float(lines[stretch.row, inside].mean() + stretch.along[0] / turn - along[inside].mean())
        return found

    def is_within(self, x_px: np.ndarray) -> np.ndarray:
        return (x_px > self._edges_px[0]) & (x_px < self._edges_px[1])

    def is_inked(self, row: np.ndarray, x_px: np.ndarray) -> np.ndarray:
        return self._tracing.followed[row, np.clip(x_px.astype(int), 0, self._tracing.frame.width_px - 1)]
