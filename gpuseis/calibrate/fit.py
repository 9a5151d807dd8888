"""Fit one calibration pulse.

A step of force on the mass is a step a in the ground's acceleration. With the response K s³ / D(s), the paper shows
the impulse response of

    K a / D(s),    D(s) = (s² + 2hωs + ω²)(s² + 2h₁ω₁s + ω₁²) - 4σ²hh₁ωω₁s²

The coupling σ² is kept as it is in use, since a pulse cannot tell it from the other constants.
The microseisms under it are no white noise, so the fit is by generalized least squares with their own covariance.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy.linalg
from scipy import optimize, special

from gpuseis.calibrate.find import RATE, Cut
from gpuseis.instruments import Response
from gpuseis.instruments.constants import galitzin_denominator
from gpuseis.timebase import BRIDGED, MISSING

CONSTANTS = ("period_s", "galvanometer_period_s", "damping", "galvanometer_damping")
# The unknowns: the logarithms of those; the onset; the sheet's shear; the stretch of time; the height; and the line's
# zero, which the pulse itself may have bent.
PERIOD, GALVANOMETER, DAMPING, GALVANOMETER_DAMPING, ONSET, SHEAR, STRETCH, HEIGHT, OFFSET, DRIFT, BEND = range(11)
# How far these may lie from the constants in use, or from nothing. The periods are left to the pulse.
HELD = [PERIOD, GALVANOMETER, SHEAR, STRETCH, BEND, DAMPING, GALVANOMETER_DAMPING]
SPREAD = (1.0, 1.0, 0.0005, 0.003, 0.05)  # for the first five of those
# A pulse can hardly tell a longer period from a heavier damping. So each damping is either as it was set or off. Each
# case is a spread and its odds; all four pairs are fitted, and weighed by how well they explain the pulse.
DAMPING_CASES = ((0.03, 0.85), (0.3, 0.15))
GALVANOMETER_CASES = ((0.005, 0.85), (0.1, 0.15))
READ_MM = 0.03  # the error of reading any sample
READ_SHARE = 0.004  # a further error, as a share of the deflection
READ_ALONG_MM = 0.02  # the error along the line, which matters on the steep rise
READ_LASTS_S = 1.5  # the correlation time of those errors
BRIDGED_MM = 1.0  # the error that is added where there is no ink
REJECTED_FACTOR = 2.0  # by which errors are larger in a rejected minute
CROSSED_MM = 0.5  # the error that is added where another line crosses
OUTLIER = 3.0  # standard errors at which a sample counts for half
ROUNDS = 4  # of reweighting
STARTS = (1.0, 2.0)  # times the period in use: early WWSSN sets had twice the later one
FINE_HZ = 10  # the rate at which the response to a step is computed


@dataclass(frozen=True)
class PulseFit:
    onset_s: float  # from the crest
    height_mm: float
    constants: np.ndarray  # CONSTANTS, and the magnification if the step were 1 m/s²
    errors: np.ndarray  # standard, of each
    fitted_mm: np.ndarray
    misfit_mm: float  # rms, with the microseisms
    waves_mm: float  # the rms of those


def impulse(time_s: np.ndarray, constants: np.ndarray, coupling: float) -> np.ndarray:
    """The impulse response of 1 / D(s), by its transform, which unlike its residues holds where poles coincide."""
    lasts_s = 3 * constants[:2] @ np.maximum(constants[2:], 1 / constants[2:])
    size = 1 << int(np.log2(FINE_HZ * lasts_s) + 1)
    series = (
        np.fft.irfft(1 / _denominator(2j * np.pi * np.fft.rfftfreq(size, 1 / FINE_HZ), constants, coupling)) * FINE_HZ
    )
    return np.interp(time_s * FINE_HZ, np.arange(size), series, 0, 0)


def _denominator(s: np.ndarray | complex, constants: np.ndarray, coupling: float) -> np.ndarray:
    return np.asarray(np.polyval(galitzin_denominator(constants[:2], constants[2:], coupling), s))


def _peak(constants: np.ndarray, coupling: float) -> tuple[float, float]:
    """The time and height of the impulse response's crest."""
    time_s = np.arange(0, constants[:2].sum(), 1 / FINE_HZ)
    shape = impulse(time_s, constants, coupling)
    return time_s[shape.argmax()], shape.max()


def _model_mm(values: np.ndarray, cut: Cut, speed_mm_s: float, coupling: float) -> np.ndarray:
    constants = np.exp(values[:ONSET])
    age_s = (cut.time_s - values[ONSET]) * (1 + values[STRETCH]) - values[SHEAR] * cut.paper_mm / speed_mm_s
    pulse_mm = values[HEIGHT] * impulse(age_s, constants, coupling) / _peak(constants, coupling)[1]
    return pulse_mm + values[OFFSET] + values[DRIFT] * cut.time_s / 60 + values[BEND] * (cut.time_s / 60) ** 2


def nominal(response: Response) -> np.ndarray:
    """A response's periods and dampings, in the order of CONSTANTS."""
    periods_s = response.period_s, response.galvanometer_period_s
    return np.array([*periods_s, response.pendulum_damping, response.galvanometer_damping], float)


class _Problem:
    def __init__(self, cut: Cut, response: Response, speed_mm_s: float) -> None:
        self.cut, self.speed_mm_s, self.expected = cut, speed_mm_s, np.zeros(BEND + 1)
        self.coupling = response.coupling
        self.expected[:ONSET] = np.log(nominal(response))
        self.expected[HEIGHT] = cut.paper_mm[np.abs(cut.time_s).argmin()]
        apart = np.round(np.abs(cut.time_s[:, None] - cut.time_s) * RATE).astype(int)
        self._waves, self._lasting = cut.covariance_mm2[apart], np.exp(-apart / RATE / READ_LASTS_S)
        self._bounds = np.array([[-np.inf], [np.inf]]) * np.ones(self.expected.size)
        self._bounds[:, :ONSET] = self.expected[:ONSET] + np.log(np.array([[0.25], [4.0]]))
        self._weigh(3 * _reading_error_mm(cut, cut.paper_mm, speed_mm_s))

    def _weigh(self, error_mm: np.ndarray) -> None:
        factor = np.linalg.cholesky(self._waves + self._lasting * np.outer(error_mm, error_mm))
        self._whiten = scipy.linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)

    def reweigh(self, values: np.ndarray) -> None:
        """Weigh a sample down where its residual, less what the microseisms explain, is beyond its reading error."""
        fitted_mm = _model_mm(values, self.cut, self.speed_mm_s, self.coupling)
        error_mm, left_mm = _reading_error_mm(self.cut, fitted_mm, self.speed_mm_s), self.cut.paper_mm - fitted_mm
        whole = self._waves + self._lasting * np.outer(error_mm, error_mm)
        unexplained_mm = left_mm - self._waves @ np.linalg.solve(whole, left_mm)
        self._weigh(error_mm * np.sqrt(1 + (unexplained_mm / error_mm / OUTLIER) ** 4))

    def solve(self, start: np.ndarray, damping_spread: float, other_spread: float) -> optimize.OptimizeResult:
        def misses(values: np.ndarray) -> np.ndarray:
            left_mm = self.cut.paper_mm - _model_mm(values, self.cut, self.speed_mm_s, self.coupling)
            return np.append(self._whiten @ left_mm, (values - self.expected)[HELD] / spread)

        spread = np.array([*SPREAD, damping_spread, other_spread])
        return optimize.least_squares(misses, start, bounds=self._bounds, x_scale="jac", max_nfev=40, ftol=1e-5)


def fit_pulse(cut: Cut, response: Response, speed_mm_min: float, reference_s: float) -> PulseFit:
    problem, loose = _Problem(cut, response, speed_mm_min / 60), (DAMPING_CASES[1][0], GALVANOMETER_CASES[1][0])
    best = min((problem.solve(_start(problem, times), *loose) for times in STARTS), key=lambda fit: fit.cost)
    for _ in range(ROUNDS):
        problem.reweigh(best.x)
        best = problem.solve(best.x, *loose)
    excess, cases, odds = max(2 * best.cost / max(cut.time_s.size - best.x.size, 1), 1), [], []
    for (damping, damping_odds), (other, other_odds) in product(DAMPING_CASES, GALVANOMETER_CASES):
        cases.append(found := problem.solve(best.x, damping, other))
        narrowed = np.linalg.slogdet(found.jac.T @ found.jac)[1] / 2  # Laplace's approximation to the evidence
        odds.append(np.log(damping_odds / damping * other_odds / other) - found.cost / excess - narrowed)
    weights, best = special.softmax(odds), cases[np.argmax(odds)]
    logs, variances = np.array([_estimate(found, reference_s, response.coupling) for found in cases]).swapaxes(0, 1)
    mean = weights @ logs
    errors = np.exp(mean) * np.sqrt(weights @ (excess * variances + (logs - mean) ** 2))
    fitted_mm = _model_mm(best.x, cut, problem.speed_mm_s, response.coupling)
    misfit_mm = float(np.sqrt(np.mean((cut.paper_mm - fitted_mm) ** 2)))
    return PulseFit(
        onset_s=best.x[ONSET],
        height_mm=best.x[HEIGHT],
        constants=np.exp(mean),
        errors=errors,
        fitted_mm=fitted_mm,
        misfit_mm=misfit_mm,
        waves_mm=np.sqrt(cut.covariance_mm2[0]),
    )


def _start(problem: _Problem, times: float) -> np.ndarray:
    start = problem.expected.copy()
    start[PERIOD] += np.log(times)
    start[ONSET] = -_peak(np.exp(start[:ONSET]), problem.coupling)[0]
    return start


def _reading_error_mm(cut: Cut, curve_mm: np.ndarray, speed_mm_s: float) -> np.ndarray:
    slope = np.gradient(curve_mm, cut.time_s) / speed_mm_s
    error_mm = np.sqrt(READ_MM**2 + (READ_SHARE * curve_mm) ** 2 + (READ_ALONG_MM * slope) ** 2)
    other_mm = np.maximum(BRIDGED_MM * (cut.state == BRIDGED), CROSSED_MM * cut.crossed)
    return np.hypot(error_mm * np.where(cut.state == MISSING, REJECTED_FACTOR, 1), other_mm)


def _estimate(found: optimize.OptimizeResult, reference_s: float, coupling: float) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the fitted `PulseFit.constants`, and their variances from the fit's Jacobian."""

    def logs(values: np.ndarray) -> np.ndarray:
        constants, s = np.exp(values[:ONSET]), 2j * np.pi / reference_s
        gain = 1e-3 * values[HEIGHT] / _peak(constants, coupling)[1] * s**3 / _denominator(s, constants, coupling)
        return np.append(values[:ONSET], np.log(np.abs(gain)))

    slopes = optimize.approx_fprime(found.x, logs, 1e-4)
    return logs(found.x), np.diag(slopes @ np.linalg.pinv(found.jac.T @ found.jac, 1e-14, True) @ slopes.T)
