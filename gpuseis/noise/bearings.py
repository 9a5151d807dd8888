"""Where Rayleigh waves come from, by Holcomb's (1980) three methods. Bearings are clockwise from north."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from gpuseis.archive.average import as_times
from gpuseis.digital.sensors import Unusable
from gpuseis.findings import Code, flag_text, raised
from gpuseis.noise.motion import MotionSource, timing_error_deg
from gpuseis.sphere import mean_deg, turn_deg

HALF_BAND = 0.1  # of the frequency; Holcomb passed 25 to 30 s
MIN_QUALITY = 0.3  # under which a bearing is flagged as not of Rayleigh waves from one direction
MAX_TIMING_DEG = 10.0  # of error from the sheets' times, beyond which a bearing is flagged
METHODS = ["back_azimuth_deg", "particle_motion_deg", "amplitude_ratio_deg"]


class Bearing(NamedTuple):
    back_azimuth_deg: float  # from the quadrature cross-spectrum, which Love waves do not sway
    particle_motion_deg: float
    amplitude_ratio_deg: float
    quality: float  # 1 for a Rayleigh wave from one direction


def bearing(up: np.ndarray, north: np.ndarray, east: np.ndarray, period_samples: float) -> Bearing:
    """The back-azimuth of narrow-band Rayleigh waves.

    It is retrograde, so motion towards the source lags the vertical by a quarter cycle.
    """
    z, horizontals = signal.hilbert(up), signal.hilbert([north, east])
    towards, power = -(horizontals * z.conj()).imag, np.abs(horizontals) ** 2
    quadrature = towards.mean(axis=1)
    quality = (quadrature**2).sum() / (np.mean(np.abs(z) ** 2) * power.sum(axis=0).mean())  # his equation 9
    particle = _best_axis(horizontals, towards, np.abs(z) ** 2 * power.sum(axis=0), round(4 * period_samples))
    amplitudes = np.sign(particle) * np.sqrt(power.mean(axis=1))  # the ratio alone leaves the quadrant open
    north_parts, east_parts = np.transpose([quadrature, particle, amplitudes])
    return Bearing._make([*np.degrees(np.arctan2(east_parts, north_parts)) % 360, quality])


def _quadrature_deg(motion: np.ndarray) -> float:
    first, second = motion[1:] @ signal.hilbert(motion[0]).imag
    return float(np.degrees(np.arctan2(second, first)))


def _best_axis(horizontals: np.ndarray, towards: np.ndarray, powers: np.ndarray, span: int) -> np.ndarray:
    """The long axis of the horizontal motion, over the tenth of the time that is most like a Rayleigh wave."""
    nearby = ndimage.uniform_filter1d(towards, span, axis=1)
    likeness = (nearby**2).sum(axis=0) / np.maximum(ndimage.uniform_filter1d(powers, span), 1e-9 * powers.mean())
    best = likeness >= np.quantile(likeness, 0.9)
    ways = horizontals[:, best] / np.linalg.norm(horizontals[:, best], axis=0)
    axis = np.linalg.eigh((ways @ ways.conj().T).real)[1][:, 1]
    return axis * np.sign(axis @ towards[:, best].sum(axis=1))


def window_bearings(
    sensor: MotionSource, windows: list[tuple[float, int]], period_s: float, azimuth_deg: float | None
) -> tuple[pd.DataFrame, str]:
    """A row for each window that can be used, and the reason for the last that could not."""
    band_hz, rate_hz = ((1 - HALF_BAND) / period_s, (1 + HALF_BAND) / period_s), int(np.ceil(8 / period_s))
    rows, reason = [], "it has no data in this span"
    for start_s, length_s in windows:
        turned_deg = sensor.azimuth_deg(start_s + length_s / 2) if azimuth_deg is None else azimuth_deg
        try:
            if turned_deg is None:
                raise Unusable(
                    "nothing says which way its horizontals point, at right angles: "
                    "give --inventory or --azimuth, or log azimuth_deg"
                )
            if length_s < 20 * period_s:
                raise Unusable("a window must hold 20 periods or more")
            motion = sensor.motion(start_s, length_s, band_hz, rate_hz)
        except Unusable as error:
            reason = str(error)
            continue
        ground = (motion[1] + 1j * motion[2]) * np.exp(1j * np.radians(turned_deg))
        late_deg = timing_error_deg(_quadrature_deg, motion, rate_hz * sensor.timing_s(start_s, start_s + length_s))
        rows.append((start_s, *bearing(motion[0], ground.real, ground.imag, period_s * rate_hz), late_deg))
    table = pd.DataFrame(rows, columns=["time", *Bearing._fields, "timing_error_deg"], dtype=float).assign(
        time=lambda rows: as_times(rows.time)
    )
    return pd.concat([pd.DataFrame({"sensor": sensor.name, "period_s": period_s}, table.index), table], axis=1), reason


def overall(windows: pd.DataFrame, place: tuple[float, float] | None) -> dict[str, Any]:
    """A sensor's mean bearing, with windows weighted by quality and not power, so that no earthquake decides."""
    timed = windows.timing_error_deg <= MAX_TIMING_DEG
    windows = windows[timed] if timed.any() else windows
    weights = windows.quality.to_numpy() ** 2
    # A sheet's error lasts, so it does not average out.
    timing_deg = np.average(windows.timing_error_deg, weights=weights)
    means = {name: mean_deg(windows[name], weights) for name in METHODS}
    spread_deg = np.sqrt(np.average(turn_deg(windows.back_azimuth_deg - means[METHODS[0]]) ** 2, weights=weights))
    quality = float(windows.quality.median())
    doubts = {
        Code.NOT_RAYLEIGH: quality < MIN_QUALITY,
        Code.WINDOWS_DISAGREE: spread_deg > 30,
        Code.TIMES_TOO_UNSURE: not timed.any(),
    }
    return {
        "sensor": windows.sensor.iloc[0],
        "period_s": windows.period_s.iloc[0],
        **means,
        "quality": quality,
        "spread_deg": spread_deg if len(windows) > 1 else np.nan,
        "windows": len(windows),
        **dict(zip(("latitude", "longitude"), place or (np.nan, np.nan), strict=True)),
        "flag": flag_text(raised(doubts)),
        "timing_error_deg": timing_deg,
        "error_deg": np.hypot(timing_deg, spread_deg * np.sqrt(np.sum(weights**2)) / weights.sum())
        if len(windows) > 1
        else np.nan,
    }
