"""Ground motion with a known spectrum, and the paper deflection that an instrument makes of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from gpuseis.backend.kernel import on_host
from gpuseis.instruments import Response
from gpuseis.timebase import RATE_HZ

BLOCK_S = 2048  # the spectrum is held for about half of this
STYLUS_STEPS = 20  # for each sample, in which a stylus with friction is moved
PULSE_S = 600  # by when a calibration pulse has died away
PULSE_RATE_HZ = 20  # at which it is computed

# One-sided displacement spectrum in m²/Hz, from seconds after the start of the record and frequencies in Hz.
Spectrum = Callable[[float, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Motion:
    """Series at RATE_HZ from the first ink on."""

    ground_m: np.ndarray
    paper_m: np.ndarray

    @property
    def time_s(self) -> np.ndarray:
        return np.arange(self.paper_m.size) / RATE_HZ


def microseism(frequency_hz: np.ndarray, rms_m: float, period_s: float) -> np.ndarray:
    """A secondary microseism peak: steep towards long periods, with a tail towards short ones."""

    def shape(hz: np.ndarray) -> np.ndarray:
        ratio = np.maximum(hz * period_s, 1e-3)
        return np.exp(-2 * (ratio**-4 - 1)) * ratio**-8 * (hz < 0.6)

    grid_hz = np.linspace(0, 0.6, 601)
    return rms_m**2 * shape(frequency_hz) / np.trapezoid(shape(grid_hz), grid_hz)


def shake(spectrum: Spectrum, response: Response, duration_s: float, rng: np.random.Generator) -> Motion:
    """Gaussian noise made of overlapping stationary blocks, whose sine tapers keep the power even."""
    block, size = BLOCK_S * RATE_HZ, int(duration_s * RATE_HZ) + 1
    frequency_hz = np.fft.rfftfreq(block, 1 / RATE_HZ)
    taper = np.sin(np.pi * (np.arange(block) + 0.5) / block)
    gain = response.at(frequency_hz)
    series = np.zeros((2, size + 2 * block))
    for begin in range(0, size + block // 2, block // 2):
        scale = np.sqrt(spectrum(begin / RATE_HZ, frequency_hz) * block * RATE_HZ / 4)
        ground = scale * (rng.standard_normal(scale.size) + 1j * rng.standard_normal(scale.size))
        series[:, begin : begin + block] += scipy.fft.irfft([ground, ground * gain], block) * taper
    if response.friction_mm:  # from where the ground is at rest, as a sudden start would throw the pendulum
        series[1] = _with_stylus(series[0], response)
    return Motion(*series[:, block // 2 : block // 2 + size])


def _with_stylus(ground_m: np.ndarray, response: Response) -> np.ndarray:
    """The deflection of a stylus that sticks, by stepping its equation of motion in time."""
    assert response.magnification and response.period_s and response.friction_mm
    rate_hz, size = STYLUS_STEPS * RATE_HZ, ground_m.size
    fine_m = scipy.fft.irfft(scipy.fft.rfft(ground_m), STYLUS_STEPS * size) * STYLUS_STEPS
    push_m_s2 = response.polarity * response.magnification * np.pad(np.diff(fine_m, 2), 1) * rate_hz**2
    own = 2 * np.pi / response.period_s
    return _swing(push_m_s2, own, response.pendulum_damping, 1e-3 * response.friction_mm, 1 / rate_hz)[::STYLUS_STEPS]


@on_host
def _swing(push_m_s2: np.ndarray, own: float, damping: float, friction_m: float, step_s: float) -> np.ndarray:
    paper_m, speed = np.zeros(push_m_s2.size), 0.0
    grip = step_s * own**2 * friction_m  # the speed that friction can take away in a step
    for at in range(1, paper_m.size):
        speed += step_s * (push_m_s2[at - 1] - 2 * damping * own * speed - own**2 * paper_m[at - 1])
        speed -= min(max(speed, -grip), grip)
        paper_m[at] = paper_m[at - 1] + step_s * speed
    return paper_m


def band_rms_um(ground_m: np.ndarray) -> float:
    """The true δrms, from 0.08 to 0.32 Hz, by one long transform: nothing here is shared with what it checks."""
    frequency_hz = np.fft.rfftfreq(ground_m.size, 1 / RATE_HZ)
    in_band = np.fft.rfft(ground_m)[(frequency_hz >= 0.08) & (frequency_hz <= 0.32)]
    return float(1e6 * np.sqrt(2 * np.sum(np.abs(in_band) ** 2)) / ground_m.size)


def true_spectrum(ground_m: np.ndarray, frequency_hz: np.ndarray) -> np.ndarray:
    """The mean density in bins about these frequencies, likewise by one long transform."""
    ramp = np.minimum(np.minimum(np.arange(ground_m.size), np.arange(ground_m.size)[::-1]) / (30 * RATE_HZ), 1)
    power = 2 * np.abs(np.fft.rfft(ground_m * np.sin(np.pi / 2 * ramp) ** 2)) ** 2 / (RATE_HZ * ground_m.size)
    bins_hz = np.fft.rfftfreq(ground_m.size, 1 / RATE_HZ)
    which = np.digitize(bins_hz, (frequency_hz[1:] + frequency_hz[:-1]) / 2)
    return np.bincount(which, power) / np.bincount(which)


def earthquake_m(time_s: np.ndarray, onset_s: float, peak_m: float) -> np.ndarray:
    """Dispersed surface waves on paper, sweeping from 35 s towards 16 s over about half an hour."""
    age_s = np.maximum(time_s - onset_s, 0)
    cycles = age_s / 16 - (1 / 16 - 1 / 35) * 600 * (1 - np.exp(-age_s / 600))
    return peak_m * (age_s / 300) * np.exp(1 - age_s / 300) * np.sin(2 * np.pi * cycles)


def teleseism_m(time_s: np.ndarray, onset_s: float, peak_m: float, rng: np.random.Generator) -> np.ndarray:
    """A distant earthquake on paper: body waves, surface waves that beat, and a coda that lasts for some turns."""
    frequency_hz, total = np.fft.rfftfreq(time_s.size, 1 / RATE_HZ), np.zeros(time_s.size)
    # For each phase: its delay, its rise and its decay in seconds, its period and relative bandwidth, and its size.
    for delay_s, rise_s, decay_s, period_s, band, size in (
        (0, 8, 150, 9, 0.35, 0.15),
        (480, 15, 200, 15, 0.3, 0.4),
        (1100, 250, 500, 24, 0.2, 1.0),
        (1500, 300, 2400, 18, 0.15, 0.45),
    ):
        passed = np.exp(-0.5 * ((frequency_hz * period_s * rng.uniform(0.85, 1.15) - 1) / band) ** 2)
        waves = scipy.fft.irfft(scipy.fft.rfft(rng.standard_normal(time_s.size)) * passed, time_s.size)
        age_s = np.maximum(time_s - onset_s - delay_s, 0)
        total += size * waves / waves.std() * -np.expm1(-age_s / rise_s) * np.exp(-age_s / decay_s)
    return total * peak_m / np.abs(total).max()


def pulse_m(time_s: np.ndarray, onset_s: float, peak_m: float, response: Response) -> np.ndarray:
    """A calibration pulse on paper: a step of force on the mass, which is a step in the ground's acceleration."""
    from scipy import signal

    age_s = np.arange(0, PULSE_S, 1 / PULSE_RATE_HZ)
    zeros, poles, _ = response.zpk()
    shape = signal.step((zeros[2:], poles, 1), T=age_s)[1]
    return peak_m * np.interp(time_s - onset_s, age_s, shape / shape.max(), 0)
