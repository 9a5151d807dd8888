"""Restore what tracing loses or adds of the microseisms' size, and say how sure that size then is.

The fit's model of the stroke is not exact: a scanner blurs and sharpens, film saturates, and a scan may be black and
white. A network has learned the effect by reading thousands of sheets whose waves were known.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, each_row, kernel
from gpuseis.digitize.curves import Curves
from gpuseis.digitize.minutes import Minutes
from gpuseis.digitize.network import load_network, pooled
from gpuseis.digitize.sharpness import measure_sharpness
from gpuseis.digitize.timing import Timing
from gpuseis.timebase import BAND_HZ, MISSING, RATE_HZ, SAMPLES

SAMPLE_MINUTES = 96  # give the sheet's spectrum well enough
USUAL_SHARE = 0.85  # of those, the ones with the least power: the rest may be an earthquake's
MAX_LOG_GAIN = 0.3  # a sheet that would need more is beyond its limits, and is flagged by them
UNSEEN_ERROR = 0.018  # for ink that our simulator did not draw: from other drawings, and rescaled real scans
LEAN_ERROR = 0.5  # of a lean: it merges the steeper flanks of short waves, which then read low
MAX_DISAGREEMENT = 0.05  # of the members' log gains: under 0.03 on familiar ink, and over 0.09 on short-period sheets
UNKNOWN_ERROR = 0.1  # of an uncorrected size: half the largest correction that a real scan has needed
LAG_PERIODS = 1 / 3  # of the filter, which then changes no wave by over 4/3 of what it does to the usual ones
HZ = np.fft.rfftfreq(SAMPLES, 1 / RATE_HZ)
IN_BAND = (BAND_HZ[0] <= HZ) & (BAND_HZ[1] >= HZ)
GROUND_WEIGHTS = IN_BAND * HZ**2  # most drums draw microseisms in proportion to their period


@dataclass(frozen=True)
class Gain:
    factor: float  # by which the usual microseisms were multiplied
    error: float  # the standard error of their size, as a share of it
    features: np.ndarray  # from which both were estimated


def minute_spectra(paper: np.ndarray) -> np.ndarray:
    """Each row's mean square in each bin of HZ."""
    taper = np.hanning(SAMPLES)
    spectra = scipy.fft.rfft((paper - paper.mean(axis=1, keepdims=True)) * taper)
    return 2 * np.abs(spectra) ** 2 / (SAMPLES * np.sum(taper**2))


def restore_gain(minutes: Minutes, curves: Curves, timing: Timing, columns: DeviceArray) -> tuple[Minutes, Gain]:
    """Measure the gain that blur took from the short waves, and restore it. Long waves are left almost as they are."""
    backend, cuts, samples = curves.tracing.backend, minutes.cuts, minutes.samples
    accepted = np.flatnonzero(minutes.verdicts.code == "")
    if not accepted.size:
        return minutes, Gain(1.0, np.nan, np.zeros(0))
    chosen = accepted[:: -(-accepted.size // SAMPLE_MINUTES)]
    spectra = minute_spectra(
        backend.download(samples.paper_um[backend.upload(chosen.copy())]) * minutes.paper.px_mm / 1e3
    )
    usual = spectra.sum(axis=1).argsort(kind="stable")[: max(round(USUAL_SHARE * chosen.size), 1)]
    chosen, spectrum_px2 = chosen[usual], spectra[usual].mean(axis=0) + 1e-12
    to_mark = -int(np.sign(timing.to_minute))
    sharpness = measure_sharpness(curves, columns, cuts.row[chosen], cuts.ends_px[chosen], to_mark)
    marks = timing.marks.kind.inkless, np.log1p(timing.marks.size.mark_px)
    features = np.hstack([sharpness, marks, _waves_and_spot(minutes, curves, spectrum_px2)])
    log_gain, error = _estimate(features)
    # A correction that is no larger than what the simulator may have wrong is applied only in part.
    applied = np.clip(log_gain**3 / (log_gain**2 + UNSEEN_ERROR**2), -MAX_LOG_GAIN, MAX_LOG_GAIN)
    weights = spectrum_px2 * GROUND_WEIGHTS
    lag = round(LAG_PERIODS * RATE_HZ / np.average(HZ, weights=weights))
    strength = np.expm1(applied) / np.average(2 - 2 * np.cos(2 * np.pi * HZ * lag / RATE_HZ), weights=weights)
    paper_um, joined = backend.xp.empty_like(samples.paper_um), np.diff(cuts.station_minute, prepend=np.inf) == 1
    backend.launch(_sharpen, samples.paper_um, samples.state, np.append(joined, False), lag, F(strength), paper_um)
    gain = Gain(
        float(np.exp(applied)),
        float(np.linalg.norm([error, UNSEEN_ERROR, log_gain - applied, LEAN_ERROR * minutes.paper.lean])),
        features,
    )
    return replace(minutes, samples=replace(samples, paper_um=paper_um)), gain


def _estimate(features: np.ndarray) -> tuple[float, float]:
    """The logarithm of the gain that tracing lost, and its standard error.

    On ink that is unlike all their training sheets the network's members disagree, and their mean says nothing.
    """
    answers, log_errors = load_network("gain").of_members(features)
    (log_gain,), (error,) = pooled(answers, log_errors)
    trust = 1 / (1 + (answers.std() / MAX_DISAGREEMENT) ** 6)
    return trust * log_gain, trust * error + (1 - trust) * UNKNOWN_ERROR


def _waves_and_spot(minutes: Minutes, curves: Curves, spectrum_px2: np.ndarray) -> np.ndarray:
    skeleton, ink_model, second_px = curves.tracing.skeleton, curves.stroke.ink_model, minutes.paper.minute_px / 60
    power_px2, spot = spectrum_px2[IN_BAND].sum(), ink_model.spot
    mean_hz, ground_hz = (np.average(HZ, weights=spectrum_px2 * weights) for weights in (IN_BAND, GROUND_WEIGHTS))
    sizes = [
        *(
            spot.width_px,
            spot.height_px,
            spot.saturation,
            spot.blur_px2,
            ink_model.noise_px,
            curves.stroke.correction + 0.01,
        ),
        *(skeleton.width_px, skeleton.stroke_px, skeleton.wavenumber, second_px, mean_hz, ground_hz / mean_hz),
        *(power_px2, spectrum_px2[BAND_HZ[1] < HZ].sum() / power_px2, curves.tracing.rows.line_spacing_px),
        minutes.limits.noise_mm * minutes.paper.px_mm / np.sqrt(power_px2) + 0.01,
    ]
    blur = min(spot.blur_px2 * (2 * np.pi * ground_hz / second_px) ** 2, 4)
    return np.hstack([np.log(sizes), blur, spot.evenness, spot.scan_blur_px2, ink_model.lift_px != 0])


@kernel
def _sharpen(
    paper_um: np.ndarray, state: np.ndarray, joined: np.ndarray, lag: int, strength: F, out: np.ndarray
) -> None:
    """Add a share of each sample's bend, wherever there are samples to take it from.

    `joined` says of each minute whether it follows straight on from the one before.
    """
    for minute in each_row(len(out)):
        samples_um, states = paper_um[minute], state[minute]
        for at in each(SAMPLES):
            back, ahead, bend = at - lag, at + lag, F(0)
            earlier, later = minute - int(back < 0), minute + int(ahead >= SAMPLES)
            if (back >= 0 or joined[minute]) and (ahead < SAMPLES or joined[minute + 1]) and states[at] != MISSING:
                back, ahead = back + SAMPLES * (minute - earlier), ahead - SAMPLES * (later - minute)
                if state[earlier, back] != MISSING and state[later, ahead] != MISSING:
                    bend = samples_um[at] + samples_um[at] - paper_um[earlier, back] - paper_um[later, ahead]
            out[minute, at] = np.rint(samples_um[at] + strength * bend)
