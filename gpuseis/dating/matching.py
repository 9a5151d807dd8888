"""Weigh each earthquake of a catalogue as the cause of some shaking on a sheet, against chance."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from gpuseis.dating.catalog import Quake
from gpuseis.dating.phases import KM_A_DEGREE, PHASES, RAYLEIGH_KM_S, travel_times_s
from gpuseis.dating.shaking import PICK_ERROR_S, Shaking
from gpuseis.sphere import arc_rad
from gpuseis.timebase import DAY_S, utc

# The chance that each phase is the first to stand out. P and PKP do not both show, but for a few degrees.
FIRST_SEEN = {"P": 0.5, "PKP": 0.4, "PP": 0.1, "S": 0.12, "SKS": 0.03, "SS": 0.04}
EMERGES = 0.22  # or that the shaking only grows, at some time until the largest waves
# An onset is late by one of these, as a mean and a standard deviation in seconds: it is sharp, or it emerges, or the
# origin time or the station's clock is poor.
LATENESS_S = ((5.0, 15.0), (40.0, 75.0))
LARGEST_KM_S = 3.4  # the speed of the largest surface waves
PEAK_SPREAD = 0.2  # of their travel time
PEAK_ERROR_S = 150.0  # is added to the error of the time at which the shaking peaks
CROP_ERROR_S = 900.0  # is added instead where a crop may hide the largest waves
PEAK_ELSEWHERE = 0.25  # the chance that the largest waves are others, as after a deep earthquake
SIZE_ERRORS = ((0.8, 0.4), (0.2, 0.9))  # shares and standard deviations of the misfit in magnitude
DEEP_KM = 300.0  # the depth from which an earthquake makes small surface waves
DEEP_LOSS = 0.8  # by how much they are smaller, in units of magnitude
YEAR_S = 365.25 * DAY_S
WORLD_LOG_RATE = 8.15  # the world has 10 ** (this - M) earthquakes a year above magnitude M (Gutenberg and Richter)
RAREST_MAGNITUDE = 7.5  # larger ones are taken to be no rarer, as a wrong magnification may have made them large
SIZE_SPREAD = 0.6  # of the magnitudes that give one size on paper, at all distances
USUAL_DISTANCE_DEG = 80.0  # at which shaking that matches no listed earthquake is taken to have begun
SWARM_S = 15 * DAY_S  # the catalogue's own rate is taken over this long to each side, as aftershocks raise it
LONGEST_TRAVEL_S = 7200.0  # of the slowest surface waves, from the antipode
MIN_SIZE_DENSITY = 1e-4  # an earthquake that fits the size worse is not tried


def _size_lost(distance_deg: np.ndarray | float) -> np.ndarray:
    """An earthquake's magnitude less log10(A/T) at this distance: the Prague formula (Vaněk et al. 1962)."""
    return 1.66 * np.log10(np.maximum(distance_deg, 2)) + 3.3


def _normal(misfit: np.ndarray, sigma: np.ndarray | float) -> np.ndarray:
    return np.exp(-0.5 * (misfit / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma)


class Odds(NamedTuple):
    """For each shift of a sheet: how much likelier the catalogue makes the shaking than chance does."""

    total: np.ndarray
    quake: np.ndarray  # the place in the catalogue of the likeliest cause; -1 if there is none
    listable: float  # the chance that its cause is as large as the smallest earthquake of the catalogue

    def given(self, listed: np.ndarray | float) -> np.ndarray:
        """The odds, given a catalogue that lists this share of such earthquakes."""
        return 1 - listed * self.listable + listed * self.total.astype(float)


class StationCatalog:
    """A catalogue as one station sees it."""

    def __init__(self, quakes: list[Quake], latitude: float, longitude: float) -> None:
        self.quakes = quakes
        self._time_s, north, east, self._depth_km, magnitude = np.array([quake[:5] for quake in quakes]).T
        self._distance_deg = np.degrees(arc_rad(latitude, longitude, north, east))
        self._size = magnitude - _size_lost(self._distance_deg) - DEEP_LOSS * np.minimum(self._depth_km / DEEP_KM, 1)
        self._min_magnitude = magnitude.min()
        self._travel_s = travel_times_s(self._depth_km, self._distance_deg)

    def covers(self, time_s: float) -> bool:
        return bool(self._time_s[0] - 3 * DAY_S < time_s < self._time_s[-1] + 3 * DAY_S)

    def _between(self, start_s: float, end_s: float, size: float) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the earthquakes in a span, and each one's probability density of shaking at this size."""
        at = np.arange(*np.searchsorted(self._time_s, [start_s, end_s]))
        return at, np.sum([share * _normal(self._size[at] - size, sigma) for share, sigma in SIZE_ERRORS], axis=0)

    def odds(self, shaking: Shaking, shifts_s: np.ndarray) -> Odds:
        peak_s, middle_s = shaking.peak_s + shifts_s, shaking.peak_s + shifts_s[shifts_s.size // 2]
        at, sized = self._between(peak_s[0] - LONGEST_TRAVEL_S, peak_s[-1] + 60, shaking.size)
        magnitude = min(shaking.size + _size_lost(USUAL_DISTANCE_DEG), RAREST_MAGNITUDE)
        listable = float(ndtr((magnitude - self._min_magnitude) / SIZE_SPREAD))
        if not (at := at[sized > MIN_SIZE_DENSITY]).size:
            return Odds(np.broadcast_to(0.0, shifts_s.shape), np.broadcast_to(-1, shifts_s.shape), listable)
        listed_rate = self._between(middle_s - SWARM_S, middle_s + SWARM_S, shaking.size)[1].sum() / (2 * SWARM_S)
        chance_rate = max(np.log(10) * 10 ** (WORLD_LOG_RATE - magnitude) / YEAR_S, listed_rate)
        shift, quake = np.nonzero(np.abs(peak_s[:, None] - self._time_s[at] - LONGEST_TRAVEL_S / 2) < LONGEST_TRAVEL_S)
        each = np.zeros((shifts_s.size, at.size))
        each[shift, quake] = self._timed(shaking, at[quake], shifts_s[shift]) * sized[sized > MIN_SIZE_DENSITY][quake]
        return Odds(
            (each.sum(axis=1) / chance_rate).astype(np.float32), at[each.argmax(axis=1)].astype(np.int32), listable
        )

    def _timed(self, shaking: Shaking, at: np.ndarray, shifts_s: np.ndarray) -> np.ndarray:
        """The likelihood of a shaking's onset and peak, per second, for each of these earthquakes and shifts."""
        origin_s, travel_s = self._time_s[at] - shifts_s, self._travel_s[at]
        first_s, largest_s = np.nanmin(travel_s, axis=1), self._distance_deg[at] * KM_A_DEGREE / LARGEST_KM_S + 60
        weights = np.isfinite(travel_s) * np.array([FIRST_SEEN[name] for name in PHASES])
        weights *= (1 - EMERGES) / weights.sum(axis=1, keepdims=True)
        spans_s = np.array(shaking.onsets_s)[..., None] - origin_s  # (onsets, its two ends, earthquakes)
        late_s = spans_s[..., None] - np.nan_to_num(travel_s)
        begun = np.mean([(weights * ndtr((late_s - mean) / sigma)).sum(axis=-1) for mean, sigma in LATENESS_S], axis=0)
        begun += EMERGES * np.clip((spans_s - first_s) / np.maximum(largest_s - first_s, 60), 0, 1)
        onset = (np.diff(begun, axis=1) / np.diff(spans_s, axis=1)).mean(axis=(0, 1))
        sigma_s = PEAK_SPREAD * largest_s + PEAK_ERROR_S + CROP_ERROR_S * (not shaking.is_whole)
        # By chance, a peak comes within some twenty minutes more than this one did after its onset.
        by_chance = 1 / (1200 + 2 * max(shaking.peak_s - shaking.onsets_s[0][1], 0))
        return onset * (
            PEAK_ELSEWHERE + (1 - PEAK_ELSEWHERE) * _normal(shaking.peak_s - origin_s - largest_s, sigma_s) / by_chance
        )

    def described(self, at: int, shaking: Shaking) -> dict[str, Any]:
        """A match as the column `earthquakes` stores it. A residual is a picked onset less the nearest phase's time."""
        quake, distance_deg = self.quakes[at], float(self._distance_deg[at])
        phases = {
            name: float(travel_s)
            for name, travel_s in zip(PHASES, self._travel_s[at], strict=True)
            if np.isfinite(travel_s)
        }
        picked_s = [sum(span) / 2 - quake.time_s for span in shaking.onsets_s if np.ptp(span) <= 2.1 * PICK_ERROR_S]
        late_s = [(onset_s - due_s, name) for onset_s in picked_s for name, due_s in phases.items()]
        close = [residual_s for residual_s in late_s if abs(residual_s[0] - LATENESS_S[1][0]) < 2 * LATENESS_S[1][1]]
        residuals = {name: round(residual_s) for residual_s, name in sorted(close, key=lambda pair: -abs(pair[0]))}
        phases["R"] = distance_deg * KM_A_DEGREE / RAYLEIGH_KM_S
        return {
            "name": quake.label,
            "time": utc(quake.time_s).isoformat(),
            **{name: getattr(quake, name) for name in ("latitude", "longitude", "depth_km", "magnitude")},
            "distance_deg": round(distance_deg, 2),
            "phases_s": {name: round(due_s, 1) for name, due_s in sorted(phases.items(), key=lambda pair: pair[1])},
            "residuals_s": {name: residuals[name] for name in phases if name in residuals},
            "end_s": round(shaking.end_s - quake.time_s),
        }
