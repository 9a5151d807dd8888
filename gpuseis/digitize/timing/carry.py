"""Carry the time through minutes whose marks are lost in large waves.

The marks before and after foretell each place, with an error. Whatever shows of a mark nearby then pulls on it.
"""

import numpy as np
from scipy import ndimage

from gpuseis.backend.kernel import on_host
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.chains import NEARBY_MARKS, longest
from gpuseis.digitize.marks.large_waves import log_odds
from gpuseis.digitize.marks.shape import MIN_MARKS, REACH_S, STEP_S
from gpuseis.digitize.timing.drive import SURE_SIGMAS
from gpuseis.digitize.timing.helix import Helix
from gpuseis.series import median, runs_of

NEAR_ROWS = 4  # marks are sought again on lines this near to one with large waves
FLOOR = 1e-30  # of any lead's chance, so that none is ever ruled out


def carry_time(tracing: Tracing, marks: Marks, helix: Helix) -> tuple[Helix, np.ndarray, np.ndarray]:
    """The helix with what those marks add; and for each place, whether it is carried, and whether its mark shows."""
    places, lacking = helix.places, ndimage.binary_opening(helix.series.weight == 0, np.ones(3)) & ~helix.is_broken
    if tracing.large_waves is None or marks.supposed or np.count_nonzero(helix.marked) < MIN_MARKS:
        return helix, np.zeros(places.row.size, bool), np.zeros(places.row.size, bool)
    near = ndimage.binary_dilation(tracing.large_waves.where.any(axis=1), iterations=NEAR_ROWS)
    carried = near[places.row] & lacking[places.step]
    if not carried.any():
        return helix, carried, carried
    odds = _mark_odds(tracing, marks, np.unique(places.row[carried]))
    # Leads are tried about what is foretold, as far as its error allows but not as far as the next mark.
    reach_s = min(REACH_S + SURE_SIGMAS * 60 * np.sqrt(helix.smoothed.variance[places.step[carried]].max()), 30)
    leads = np.arange(-reach_s, reach_s, STEP_S) / 60
    shown = np.zeros((lacking.size, leads.size))
    np.add.at(shown, places.step[carried], _read(odds, helix, carried, leads))
    index = np.flatnonzero(shown.any(axis=1))
    moves, variances = _leave_one_in(shown, leads, lacking, helix)
    helix = helix.with_marks(index, helix.smoothed.lead[index] + moves[index], helix.drive.jitter**2 / variances[index])
    found = np.zeros_like(carried)
    found[carried] = _read(odds, helix, carried, np.zeros(1))[:, 0] > 1
    return helix, carried, found


def _mark_odds(tracing: Tracing, marks: Marks, rows: np.ndarray) -> dict[int, np.ndarray]:
    """The log odds of a mark at each column of these rows. The best chain of the calm lines shows what one scores."""
    backend, best = tracing.backend, max(longest(marks.chains), key=lambda chain: chain.weight.sum())
    every = np.union1d(rows, [best.row])
    lap("timing")
    scores = marks.kind.scores_in_large_waves(tracing, marks.size, every)
    columns, usual = np.arange(scores.shape[1]), backend.download(scores[int(np.searchsorted(every, best.row))])
    odds = log_odds(
        backend, scores / np.float32(max(median(np.interp(best.x_px, columns, usual)), 1e-3)), marks.size.minute_px
    )
    lap("marks")
    return {
        row: line * (tracing.followed[row] & ~marks.hinted.near(marks.hinted.removed, row, columns))
        for row, line in zip(every.tolist(), odds, strict=True)
    }


def _read(odds: dict[int, np.ndarray], helix: Helix, chosen: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """The values at each of the chosen places with each lead added, as (places, leads)."""
    rows, x_px = helix.places.row[chosen], helix.x_px[chosen, None] + leads * helix.paper.minute_px
    x_px, found = x_px + helix.paper.mark_displaced_px(rows[:, None], x_px), np.empty(x_px.shape)
    for row in np.unique(rows).tolist():
        found[rows == row] = np.interp(x_px[rows == row], np.arange(odds[row].size), odds[row], 0, 0)
    return found


def _leave_one_in(
    shown: np.ndarray, leads: np.ndarray, lacking: np.ndarray, helix: Helix
) -> tuple[np.ndarray, np.ndarray]:
    """What each minute's own evidence adds to that of the others, as the lead and the variance of one mark.

    A random walk tells the marks from what only looks like them. The drum runs more smoothly than a walk does, so what
    each minute added is then weighed again under the drum's own law.
    """
    moves, variances = np.zeros(lacking.size), np.ones(lacking.size)
    # The walk is as wide as the drum's own wander over the nearby marks.
    step_variance = max(helix.drive.forecast_variance(np.array(NEARBY_MARKS)) / NEARBY_MARKS, (STEP_S / 120) ** 2)
    step = np.exp(-0.5 * (leads - leads[0]) ** 2 / step_variance)
    step = np.append(step[:0:-1], step)
    step = step[step > FLOOR**2]
    for begin, end in runs_of(lacking).tolist():
        if (inside := begin + np.flatnonzero(shown[begin:end].any(axis=1))).size:
            run = slice(inside[0], inside[-1] + 1)
            likelihood = np.exp(shown[run])
            ends = [
                np.exp(-0.5 * leads**2 / (2 * helix.smoothed.variance[at] + step_variance)) for at in inside[[0, -1]]
            ]
            others = forward_backward(likelihood, step, *ends)
            (before, spread), (after, narrowed) = _moments(others, leads), _moments(others * likelihood, leads)
            variances[run] = 1 / np.maximum(1 / narrowed - 1 / spread, 1 / (spread * 50))
            moves[run] = after + (after - before) * variances[run] / spread
    return moves, variances


@on_host
def forward_backward(likelihood: np.ndarray, step: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The leave-one-out posterior of the drum's lead at each minute, as a random walk between these priors.

    `step` holds the chances of moving by each count of leads, with none in its middle.
    """
    (minutes, size), half = likelihood.shape, step.size // 2
    others = np.ones_like(likelihood)
    for way in (1, -1):
        message = first if way > 0 else last
        for minute in np.arange(minutes)[::way]:
            belief, moved = message * likelihood[minute], np.full(size + 2 * half, FLOOR)
            for tap in range(step.size):
                shifted = moved[tap:]
                for lead in range(size):
                    shifted[lead] += step[tap] * belief[lead]
            others[minute] *= message
            message = moved[half : half + size] / moved[half : half + size].sum()
    return others


def _moments(belief: np.ndarray, leads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    belief = belief / belief.sum(axis=1, keepdims=True)
    mean = belief @ leads
    return mean, np.maximum(belief @ leads**2 - mean**2, 0) + (STEP_S / 60) ** 2 / 12
