"""The one step from deflection on paper to motion of the ground."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gpuseis.instruments import Response
from gpuseis.instruments.friction import friction_factor, without_friction
from gpuseis.spectra.taper import cosine_taper
from gpuseis.timebase import BAND_HZ, RATE_HZ

GROUND_BAND_HZ = (0.02, 0.04, 1.0, 2.0)  # where restored ground motion begins, is whole, and ends
SHORT_PERIOD_BAND_HZ = (0.08, 0.125, 3.0, 4.0)  # beyond 8 s such an instrument shows less than the noise of digitizing
PAD_S = 30  # of a waveform's mirror image at each end, in which it fades out
RINGING_S = 120  # within which the inverse of a response has died away
FRICTION_ERROR = 0.25  # of a friction that is given: it changes with the soot and with the stylus's wear
STUCK_ERROR = 0.5  # times the cube of the share that friction takes: a stylus that is mostly at rest tells little
MOST_FRICTION_MM = 1.0  # that is usual. Where none is given, two errors reach it


@dataclass(frozen=True)
class ToGround:
    """Undoes an instrument: first its friction, on the waves; then its response, on their spectrum."""

    response: Response
    correction: str = "full"  # or "dominant-period": one factor for each spectrum, as in Lecocq et al. (2020)

    @property
    def waveform_band_hz(self) -> tuple[float, float, float, float]:
        return SHORT_PERIOD_BAND_HZ if self.response.is_short_period else GROUND_BAND_HZ

    @property
    def lowest_hz(self) -> float:
        """Below this the instrument shows nothing of the ground."""
        return SHORT_PERIOD_BAND_HZ[1] if self.response.is_short_period else 0.0

    @property
    def band_hz(self) -> tuple[float, float]:
        """That part of the microseism band which the instrument shows, and in which δrms is taken."""
        return max(BAND_HZ[0], self.lowest_hz), BAND_HZ[1]

    def frictionless_um(self, paper_um: np.ndarray) -> np.ndarray:
        """A series of deflection at RATE_HZ, as it would be with no friction. All that follows is linear."""
        if not self.response.friction_mm:
            return paper_um
        return (1e3 * without_friction(paper_um / 1e3, RATE_HZ, self.response)).astype(np.float32)

    def frictionless_rms_mm(self, rms_mm: np.ndarray, period_s: np.ndarray) -> np.ndarray:
        """The same, for waves of which only the rms and the period are known."""
        friction_mm = self.response.friction_mm
        return rms_mm * friction_factor(self.response, friction_mm, rms_mm, period_s) if friction_mm else rms_mm

    def factor(self, frequency_hz: np.ndarray) -> np.ndarray:
        """The complex ground displacement for a unit of frictionless deflection."""
        return 1 / self.response.at(frequency_hz)

    def density(self, on_paper: np.ndarray, frequency_hz: np.ndarray, period_s: np.ndarray | None = None) -> np.ndarray:
        """The ground's spectra from rows of the paper's. Each row's dominant `period_s` serves that correction."""
        at_hz = frequency_hz if self.correction == "full" or period_s is None else 1 / period_s.reshape(-1, 1)
        return on_paper * np.abs(self.factor(at_hz)) ** 2

    def waveform_m(self, paper_m: np.ndarray) -> np.ndarray:
        """Ground displacement of one unbroken stretch at RATE_HZ, in the band that suits the instrument."""
        import scipy.fft

        pad = min(paper_m.size - 1, PAD_S * RATE_HZ)
        padded_um = 1e6 * np.pad(paper_m - paper_m.mean(), pad, mode="reflect")
        padded_m = 1e-6 * self.frictionless_um(padded_um) * cosine_taper(padded_um.size, pad)
        size = scipy.fft.next_fast_len(padded_m.size + RINGING_S * RATE_HZ, real=True)
        frequency_hz = np.fft.rfftfreq(size, 1 / RATE_HZ)
        band_hz = self.waveform_band_hz
        passed = 0.5 - 0.5 * np.cos(np.pi * np.interp(frequency_hz, band_hz, (0, 1, 1, 0)))
        undo = passed * self.factor(np.maximum(frequency_hz, band_hz[0]))
        return scipy.fft.irfft(scipy.fft.rfft(padded_m, size) * undo, size)[pad : pad + paper_m.size]

    def friction_error(self, rms_mm: np.ndarray, period_s: np.ndarray) -> np.ndarray:
        """What a stylus's friction adds to the standard error of waves of this rms on paper, as a share of them."""
        if (friction_mm := self.response.friction_mm) is None:
            return (friction_factor(self.response, MOST_FRICTION_MM, rms_mm, period_s) - 1) / 2
        taken = 1 - 1 / friction_factor(self.response, friction_mm, rms_mm, period_s)
        return np.hypot(FRICTION_ERROR * taken, STUCK_ERROR * taken**3 / (1 - taken))


@lru_cache(maxsize=256)
def stored_step(response: str, correction: str = "full") -> ToGround:
    """The step for a row of the sheet table, from its columns of these names."""
    return ToGround(Response.model_validate_json(response), correction)
