"""Flag earthquakes and calibration pulses, which are good data but no microseism."""

from typing import TYPE_CHECKING

import numpy as np

from gpuseis.findings import NO_TROUBLE, Code
from gpuseis.spectra.band import drms_um
from gpuseis.timebase import EARTHQUAKE, STORM, UNMARKED

if TYPE_CHECKING:
    from gpuseis.spectra.minutes import Measures

BACKGROUND_MINUTES = 241  # of the running background; four hours outlast most earthquakes
BACKGROUND_WINDOWS = 17  # the same in digital windows, which come each half hour
BACKGROUND_PERCENT = 35  # below the median, which a long coda would raise
MIN_LONG_MM = 0.06  # about what a scan can resolve
MIN_PULSE_MM = 2.0  # the offset on paper from which a minute may hold a calibration pulse
MAX_LULL_MINUTES = 3  # surface waves beat, so a few minutes in their midst may look calm


def _background(values: np.ndarray, window: int) -> np.ndarray:
    from scipy import ndimage  # which a client that only plans need not load

    return ndimage.percentile_filter(values, BACKGROUND_PERCENT, window, mode="mirror")


def flag_events(
    time_s: np.ndarray, measures: "Measures", accepted: np.ndarray, in_storm: np.ndarray | bool = False
) -> np.ndarray:
    """ "earthquake", "pulse" or "" for each minute.

    A storm builds over hours and stays in its band. An event stands out from the hours around it, at long periods
    or in size, and lasts until its coda has faded. A pulse is an event that stays on one side of the line.
    Few minutes are traced `in_storm`, so those would stand out by their size alone, and are held against themselves.
    """
    events = np.full(time_s.size, "", "U10")
    at = np.flatnonzero(accepted)
    if at.size < 3:
        return events
    long_mm, band_mm, offset_mm = measures.long_mm[at], measures.band_mm[at], np.abs(measures.offset_mm[at])
    window = min(BACKGROUND_MINUTES, 2 * at.size - 1)
    usual_long, usual_band = (_background(mm, window) for mm in (long_mm, band_mm))
    usual_band = np.where(np.broadcast_to(in_storm, accepted.shape)[at], np.maximum(usual_band, band_mm), usual_band)
    excess = np.maximum.reduce(
        [
            long_mm / np.maximum(np.maximum(5 * usual_long, 0.45 * usual_band), MIN_LONG_MM),
            (band_mm / np.maximum(3.5 * usual_band, MIN_LONG_MM)) ** 3,
            offset_mm / np.maximum(2 * usual_band, MIN_PULSE_MM),
        ]
    )
    raised = np.flatnonzero(excess > 0.5)
    for group in np.split(raised, np.flatnonzero(np.diff(time_s[at[raised]]) > 150) + 1):
        if group.size and ((excess[group] > 1).sum() >= 2 or excess[group].max() > 2.5):
            one_sided = offset_mm[group].max() > max(MIN_PULSE_MM, np.hypot(long_mm, band_mm)[group].max())
            events[at[group[0]] : at[group[-1]] + 1] = "pulse" if one_sided else "earthquake"
    return events


def with_whole_earthquakes(time_s: np.ndarray, events: np.ndarray, code: np.ndarray, texture: np.ndarray) -> np.ndarray:
    """An earthquake goes on through the minutes that it made unreadable, and the few accepted ones between those."""
    events = np.where(texture == EARTHQUAKE, EARTHQUAKE, events).astype(events.dtype)
    lost = np.flatnonzero(~np.isin(code, NO_TROUBLE) & ~np.isin(texture, (STORM, UNMARKED)) | (events == EARTHQUAKE))
    for group in np.split(lost, np.flatnonzero(np.diff(time_s[lost]) > 60 * (MAX_LULL_MINUTES + 1.5)) + 1):
        if (events[group] == EARTHQUAKE).any():
            span = slice(group[0], group[-1] + 1)
            events[span] = np.where(events[span] == "", EARTHQUAKE, events[span])
    return events


def unread_minutes(code: np.ndarray, events: np.ndarray) -> np.ndarray:
    """The minutes that were rejected in or beside an earthquake, or for their large waves."""
    lost, quake = ~np.isin(code, NO_TROUBLE), np.pad(events == "earthquake", 1)
    return lost & ((code == Code.LARGE_WAVES) | quake[:-2] | quake[1:-1] | quake[2:])


def flag_hours(frequency_hz: np.ndarray, psd_m2_hz: np.ndarray) -> np.ndarray:
    """ "earthquake" or "" for each of a day's digital windows, whose spectra are NaN where rejected.

    Only one that sways δrms is flagged: by doubling it against the hours around, or by raising it a little while its
    surface waves, from 14 to 33 s, stand far above theirs.
    """
    events, band_um = np.full(len(psd_m2_hz), "", "U10"), drms_um(frequency_hz, psd_m2_hz)
    at = np.flatnonzero(band_um > 0)
    if at.size >= 5:
        surface = psd_m2_hz[at][:, (frequency_hz >= 0.03) & (frequency_hz <= 0.07)].mean(axis=1)
        band, slow = (level / _background(level, min(BACKGROUND_WINDOWS, at.size)) for level in (band_um[at], surface))
        events[at[(band > 2) | ((band > 1.15) & (slow > 10))]] = "earthquake"
    return events
