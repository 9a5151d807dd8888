"""Find the pauses between tied sheets that may hide whole hours.

Hour marks measure a pause only modulo an hour, so one of 65 minutes looks like one of 5. All that tells them apart is
the observer's habit: a hidden hour makes every later sheet seem to be changed an hour early. So each link is tried with
some hidden hours, against the best account of the habit without them. Costs are negative log probabilities.
"""

import numpy as np

from gpuseis.series import MAD_TO_SIGMA

MAX_HIDDEN_H = 12  # a longer pause leaves two sheets no neighbours
PAUSE_COST = 4.2  # of one hidden hour, as if behind one pause in seventy; the odds fall as the hours squared
HABIT_CHANGE = 5.5  # the cost of a lasting change in the time of day at which the sheets are changed
ODD_DAY = 4.0  # the most that one change of sheets costs, however far it lies from the habit
ODD_HABIT = 2.8  # and that a habit costs, however far it lies from the logged usual start
RULED_OUT = 6.9  # by which a rival must cost more than the best account: odds of a thousand to one
USUAL_HABIT_S = 30 * 60.0  # the standard deviation of a habit about the logged usual start
LIKELY_SPREAD_S = 15 * 60.0  # that of single days about the habit, before the run has shown its own
LIKELY_SPREAD_DAYS = 2  # for how many days that guess counts
MIN_SPREAD_S = 8 * 60.0  # as a punctual week does not prove a punctual observer
STEPS_AN_HOUR = 12  # of the habits that are tried


def hidden_hours(late_s: np.ndarray, anchors: list[int], usual_s: float | None) -> tuple[np.ndarray, np.ndarray]:
    """For each link of a run, the most whole hours that its pause may hide, and whether it likely hides any.

    `late_s` has how late each sheet begins against a regular timetable, and last how late the next would, or NaN.
    `anchors` are the places of the sheets whose time is known. They give `usual_s`, the lateness of the usual start.
    """
    reach_s = 3600 * (MAX_HIDDEN_H + 1)
    habits_s = np.arange(np.nanmin(late_s) - reach_s, np.nanmax(late_s) + reach_s, 3600 / STEPS_AN_HOUR)
    costs = np.nan_to_num(_capped(late_s[:, None] - habits_s, _spread_s(late_s), ODD_DAY)).astype(np.float32)
    priors = np.zeros_like(costs)
    if usual_s is not None:
        priors[anchors[0]] = _capped(habits_s - usual_s, USUAL_HABIT_S, ODD_HABIT)
    before, after = _reached(costs + priors), _reached((costs + priors)[::-1])[::-1]
    before, after, costs = before[1:-1], after[1:-1] + priors[1:-1], costs[1:-1]
    totals = [(before + costs + after).min(axis=1)]
    for hours in range(1, MAX_HIDDEN_H + 1):
        # Either the last sheet was taken off at the usual time, or the next was put on then.
        moved_costs, moved_after = (np.roll(part, hours * STEPS_AN_HOUR, axis=1) for part in (costs, after))
        total = (before + np.minimum(costs, moved_costs) + moved_after).min(axis=1)
        totals.append(total + PAUSE_COST + 2 * np.log(hours))
    is_open = np.array(totals) < np.min(totals, axis=0) + RULED_OUT
    most = MAX_HIDDEN_H - is_open[::-1].argmax(axis=0)
    is_likely = np.argmin(totals, axis=0) > 0
    if anchors:  # known times on both sides leave no room
        most[anchors[0] : anchors[-1]], is_likely[anchors[0] : anchors[-1]] = 0, False
    return most, is_likely


def _capped(off_s: np.ndarray, sigma_s: float, most: float) -> np.ndarray:
    return np.minimum((off_s / sigma_s) ** 2 / 2, most)


def _spread_s(late_s: np.ndarray) -> float:
    """How far single days lie from the habit, judged by the steps between them, which a new habit hardly moves."""
    steps_s = np.abs(np.diff(late_s[np.isfinite(late_s)]))
    own_s = MAD_TO_SIGMA * np.quantile(steps_s, 0.5, method="lower") / np.sqrt(2)
    variance = np.average([own_s**2, LIKELY_SPREAD_S**2], weights=[steps_s.size, LIKELY_SPREAD_DAYS])
    return max(float(np.sqrt(variance)), MIN_SPREAD_S)


def _reached(costs: np.ndarray) -> np.ndarray:
    """For each step and habit, the least cost of all the steps before it (Viterbi's forward pass)."""
    totals = np.zeros_like(costs)
    for step in range(1, len(costs)):
        reached = totals[step - 1] + costs[step - 1]
        totals[step] = np.minimum(reached - reached.min(), HABIT_CHANGE)
    return totals
