"""Penalties for a minute that is unlike those around it, where other ink may be the cause.

A curve that has run along a scratch, a rule or another line fits that ink well. What gives it away is that it leaves
its baseline slowly, or lacks the waves that its line has. The ground does both at times, so neither counts alone.
"""

import numpy as np

from gpuseis.digitize.minutes.signs import BESIDE, LARGE_WAVE, LOST, OFF_PX, RMS_PX, SHARED, SLOW_PX, WAVES_PX
from gpuseis.series import running_median

NEIGHBOURS = 31  # minutes, whose median is what is usual there
SLOWER = 1.8  # times the usual slow motion, which the microseisms themselves seldom pass
MAX_SLOW = 0.08  # of the waves: the excess over that which makes a penalty of 1
MAX_STEP = 0.4  # the same, for a step that other lines share
BESIDE_SHARE = 0.06  # of a minute, with untaken ink by its baseline, for that penalty to count in full
SHARED_WEIGHT = 0.2  # of ink that is shared with another line, which is mostly a harmless crossing...
MAX_BUNCHED = 0.68  # ...but where lines bunch, this share of a minute is a penalty of 1
FLAT = 0.8  # of the usual waves, under which a minute that is off its baseline may be a ruled line...
MAX_FLAT = 0.25  # ...with a penalty of 1 for each further share of this size
FLAT_IN_LARGE_WAVES = 1.1  # a curve that was followed as a large wave passes over the small ones
EVENT = 5.0  # times the usual rms: an earthquake or a pulse, which is like no minute around it


class UsualMinute:
    """What the minutes of a sheet are like, hour by hour, given the signs of each in order of time."""

    def __init__(self, found: np.ndarray, time_s: np.ndarray, is_even: bool) -> None:
        whole = found[LOST] <= np.median(found[LOST])
        self._time_s, self._is_even = time_s[whole], is_even
        self._signs = [running_median(sign[whole], NEIGHBOURS) for sign in found[WAVES_PX:SHARED]]
        self._rms_px = np.median(found[RMS_PX, whole])

    def penalties(self, found: np.ndarray, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stretch's penalties for having followed other ink for a while, and for being a ruled line."""
        waves_px, slow_px, off_px = (np.interp(time_s, self._time_s, sign) + 1e-6 for sign in self._signs)
        ordinary = 1 / (1 + (found[RMS_PX] / (EVENT * self._rms_px + 1e-6)) ** 8)
        shared = SHARED_WEIGHT if self._is_even else 1 / SHARED_WEIGHT
        touched = np.minimum(found[BESIDE] / BESIDE_SHARE + shared * found[SHARED], 1)
        slow = np.maximum(found[SLOW_PX] - SLOWER * slow_px, 0) / np.maximum(waves_px, found[WAVES_PX])
        strayed = np.hypot(touched * slow / MAX_SLOW * ordinary, (not self._is_even) * found[SHARED] / MAX_BUNCHED)
        off = np.clip((found[OFF_PX] - SLOWER * off_px) / waves_px, found[LARGE_WAVE], 1)
        flat = np.where(found[LARGE_WAVE] > 0, FLAT_IN_LARGE_WAVES, FLAT)
        return strayed, np.maximum(flat - found[WAVES_PX] / waves_px, 0) / MAX_FLAT * off * ordinary

    def torn(self, found: np.ndarray, time_s: np.ndarray, row: np.ndarray, ends_px: np.ndarray) -> np.ndarray:
        """Each minute's penalty for a step that two lines beside it share: a tear's, and not the ground's."""
        waves_px, slow_px, _ = (np.interp(time_s, self._time_s, sign) + 1e-6 for sign in self._signs)
        step = np.maximum(found[SLOW_PX] - SLOWER * slow_px, 0) / np.maximum(waves_px, found[WAVES_PX]) / MAX_STEP
        at = np.flatnonzero((step > 1 / 2) & (found[LARGE_WAVE] == 0))
        beside = (ends_px[at, :1] < ends_px[at, 1]) & (ends_px[at, 1:] > ends_px[at, 0])
        beside &= np.isin(row[at, None] - row[at], (-2, -1, 1, 2))
        penalty = np.zeros(step.size)
        penalty[at] = step[at] * (beside.sum(axis=1) >= 2)
        return penalty
