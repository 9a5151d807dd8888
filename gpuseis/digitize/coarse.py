"""Tell a scan that is too coarse from one that is blank, or no seismogram."""

import numpy as np
from scipy import signal

from gpuseis.backend import Backend, DeviceArray
from gpuseis.digitize.marks import MIN_MINUTE_PX
from gpuseis.errors import NoRecordError, SheetError
from gpuseis.findings import Code
from gpuseis.instruments import StatedDrum

SHEET_ASPECT = 2.0  # a whole sheet is at least this much longer than it is wide
PROBES = 200  # columns
MIN_SPACING_PX = 6.0  # closer lines merge, as a stroke takes two or three pixels
RULED = 8.0  # times the power at other spacings, by which evenly spaced lines stand out
MIN_SPREAD = 8  # grey levels between the darkest and the lightest rows, under which a picture is truly blank


def with_true_cause(backend: Backend, error: SheetError, grey: DeviceArray, drum: StatedDrum) -> SheetError:
    """Replace "no record" by a truer error if the scan is too coarse: merged lines leave a ripple or a grey block."""
    if not isinstance(error, NoRecordError):
        return error
    (short_px, long_px), grey = sorted(grey.shape), grey if grey.shape[0] < grey.shape[1] else grey.T
    probes = backend.download(backend.xp.ascontiguousarray(grey[:, :: max(long_px // PROBES, 1)])).astype(float)
    cycles, power = signal.welch(np.diff(probes, axis=0), nperseg=min(short_px - 1, 128), axis=0)
    power = power.mean(axis=1)
    if cycles[peak := power.argmax()] > 1 / MIN_SPACING_PX and power[peak] > RULED * np.median(power) > 0:
        return SheetError(Code.LINES_MERGE(spacing_px=1 / cycles[peak]))
    minute_px = long_px / (drum.line_minutes or 60)
    if minute_px < MIN_MINUTE_PX and long_px > SHEET_ASPECT * short_px and np.ptp(probes.mean(axis=1)) > MIN_SPREAD:
        return SheetError(f"{error} (if it shows a whole sheet it is too coarse, at {minute_px:.0f} pixels a minute)")
    return error
