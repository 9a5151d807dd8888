"""Rows for the minutes of lines that were lost, so that the minute table has no silent gaps."""

import numpy as np

from gpuseis.backend import Backend
from gpuseis.findings import Code
from gpuseis.paper.raw import PLACES, RawMinutes, blank_minutes, joined

MINUTE_US = 60_000_000
SAME_PLACE = 0.5  # of a minute, within which two minutes of different turns lie on the same part of the drum


def with_lost_minutes(backend: Backend, table: RawMinutes, turn_minutes: float) -> RawMinutes:
    """The table, with a rejected row for each minute between its first and last that has none.

    What a crop leaves out of every turn was never on the scan, and gets no rows.
    """
    columns, time_us = table.columns, table.columns["time"]
    counts = np.maximum(np.diff(time_us) // MINUTE_US - 1, 0)
    if not counts.any():
        return table
    before = np.repeat(np.arange(counts.size), counts)
    lost_us = time_us[before] + MINUTE_US * (1 + np.arange(before.size) - np.repeat(np.cumsum(counts) - counts, counts))
    sides = _rows_beside(time_us, lost_us, turn_minutes)
    shown = (sides >= 0).any(axis=0)
    lost_us, before, sides = lost_us[shown], before[shown], sides[:, shown]
    above, below = np.where(sides >= 0, sides, sides[::-1])
    share = (lost_us - time_us[above]) / np.maximum(time_us[below] - time_us[above], 1) * (above != below)
    places_px = np.array([columns[name][above] * (1 - share) + columns[name][below] * share for name in PLACES])
    turn = columns["line"][above] + np.round((lost_us - time_us[above]) / MINUTE_US / turn_minutes).astype(int)
    errors_s = np.maximum(columns["time_uncertainty_s"][before], columns["time_uncertainty_s"][before + 1])
    is_edge = np.asarray(columns["code"]) == Code.EDGE
    at_edge = is_edge[above] & is_edge[below]  # these would have been cut in any case
    for code, own in ((Code.EDGE, at_edge), (Code.LINE_LOST, ~at_edge)):
        table = joined(
            backend, table, blank_minutes(backend, lost_us[own], turn[own], places_px[:, own], errors_s[own], code)
        )
    return table


def _rows_beside(time_us: np.ndarray, lost_us: np.ndarray, turn_minutes: float) -> np.ndarray:
    """For each lost minute, the nearest earlier and later rows on the same part of the drum; -1 where there is none."""
    sides = np.full((2, lost_us.size), -1)
    for turns in range(int(np.ptp(time_us) / MINUTE_US / turn_minutes) + 1, 0, -1):
        for side, way in zip(sides, (-1, 1), strict=True):
            wanted_us = lost_us + way * turns * turn_minutes * MINUTE_US
            at = np.minimum(np.searchsorted(time_us, wanted_us - SAME_PLACE * MINUTE_US), time_us.size - 1)
            np.copyto(side, at, where=np.abs(time_us[at] - wanted_us) <= SAME_PLACE * MINUTE_US)
    return sides
