"""The solid friction of a stylus on its paper.

With the pendulum's own frequency ω₀, its damping h, its magnification V and the friction r, the deflection y obeys

    y'' + 2hω₀y' + ω₀² (y + r sign y') = V u''

for the ground's displacement u. Bulletins give r, in millimetres on the paper.
"""

import numpy as np

from gpuseis.instruments.constants import Response

SMOOTH_PERIODS = 0.03  # of the pendulum, over which the stylus's speed is taken, so that grain does not turn its sign
STUCK_SPEED = 0.03  # times r ω₀: a slower stylus is at rest, and its friction may pull either way
RINGING_PERIODS = 10  # of the pendulum, within which its answer to a push has died away
MEAN_SIGN = 0.64  # the covariance of sign y' with y', over the rms of y'. It is 0.80 for waves that never stick


def without_friction(paper_mm: np.ndarray, rate_hz: float, response: Response) -> np.ndarray:
    """What the same ground would have drawn with no friction: y, plus the pendulum's answer to r sign y'."""
    import scipy.fft

    assert response.period_s and response.friction_mm
    own = 2 * np.pi / response.period_s
    size = scipy.fft.next_fast_len(paper_mm.size + round(RINGING_PERIODS * response.period_s * rate_hz), real=True)
    s = 2j * np.pi * np.fft.rfftfreq(size, 1 / rate_hz)
    smoothing = np.exp(0.5 * (s * SMOOTH_PERIODS * response.period_s) ** 2)
    speed = scipy.fft.irfft(scipy.fft.rfft(paper_mm, size) * s * smoothing, size)[: paper_mm.size]
    pull_mm = response.friction_mm * speed / np.hypot(speed, STUCK_SPEED * response.friction_mm * own)
    pendulum = own**2 / (s**2 + 2 * response.pendulum_damping * own * s + own**2)
    return paper_mm + scipy.fft.irfft(scipy.fft.rfft(pull_mm, size) * pendulum, size)[: paper_mm.size]


def friction_factor(response: Response, friction_mm: float, rms_mm: np.ndarray, period_s: np.ndarray) -> np.ndarray:
    """How many times larger waves of this rms and period on paper would be with no friction.

    Where the waves themselves are not at hand, friction counts as the viscous damping that does the same work.
    """
    assert response.period_s
    ratio = response.period_s / period_s  # of the waves' frequency to the pendulum's
    stiffness = 1 - ratio**2
    viscous = 2 * response.pendulum_damping * ratio
    return np.hypot(stiffness, viscous + MEAN_SIGN * friction_mm / rms_mm) / np.hypot(stiffness, viscous)
