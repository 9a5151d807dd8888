"""The size of the waves in hours that were traced well, but whose marks are missing.

Their time is too unsure for a waveform, so they are kept as a storm is: by their rms, their period and their bandwidth.
"""

import numpy as np

from gpuseis.digitize.gain import HZ, IN_BAND, Gain, minute_spectra
from gpuseis.digitize.minutes import Minutes
from gpuseis.digitize.texture.cells import Surface
from gpuseis.digitize.texture.check import ODD_MINUTE
from gpuseis.digitize.texture.storms import Textured
from gpuseis.digitize.timing import Timing
from gpuseis.series import median
from gpuseis.timebase import UNMARKED

MIN_MINUTES = 30  # fewer add nothing to a window of the summary
SHAPE_ERROR = 0.03  # of a δrms that rests on one peak in place of the whole spectrum


def measure_unmarked(surface: Surface, minutes: Minutes, timing: Timing, gain: Gain) -> Textured:
    """Those of such minutes that are as calm as the sheet's accepted ones; the others may be an earthquake's."""
    cuts, verdicts, paper = minutes.cuts, minutes.verdicts, minutes.paper
    if np.count_nonzero(verdicts.only_untimed) < MIN_MINUTES:
        return Textured.none()
    power_mm2 = minute_spectra(surface.backend.download(minutes.samples.paper_um) / 1e3)
    whole_mm = np.sqrt(power_mm2.sum(axis=1))
    kept = verdicts.only_untimed & ~cuts.carried & (whole_mm < ODD_MINUTE * median(whole_mm[verdicts.code == ""]))
    band_mm2, log_hz = power_mm2[kept][:, IN_BAND] + 1e-12, np.log(HZ[IN_BAND])
    shares = band_mm2 / band_mm2.sum(axis=1, keepdims=True)
    mean_log_hz = shares @ log_hz
    x_px = cuts.ends_px[kept, 0]
    return Textured(
        time_s=cuts.time_s[kept],
        x_px=x_px,
        y_px=paper.baselines.at(cuts.row[kept], x_px.astype(int).clip(0, paper.y_px.shape[1] - 1)),
        turn=timing.helix.places.turn[cuts.place[kept]],
        kind=np.full(x_px.size, UNMARKED),
        rms_mm=gain.factor * np.sqrt(band_mm2.sum(axis=1)),
        period_s=np.exp(-mean_log_hz),
        bandwidth=np.sqrt(np.maximum(shares @ log_hz**2 - mean_log_hz**2, 0)),
        error=np.full(x_px.size, np.hypot(gain.error, SHAPE_ERROR)),
    )
