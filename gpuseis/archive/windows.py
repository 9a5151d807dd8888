"""The spectra of a sheet's long windows: as stored, or taken anew where other windows or fewer minutes are wanted."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpuseis.archive.record import Record
from gpuseis.spectra.band import FINE_HZ
from gpuseis.spectra.texture import is_measured, texture_spectra, waves_of
from gpuseis.timebase import MISSING, SAMPLES, STEP_S

if TYPE_CHECKING:
    from gpuseis.backend import Backend
    from gpuseis.spectra.ground import ToGround
    from gpuseis.spectra.windows import Spectra

FIRST_READER_S = (1.7, 19.0)  # it measured no limits, so it keeps to the periods that it was checked at
TEXTURE_HZ = (0.076, 0.36)  # what is kept of a texture's spectrum: the band, and the bins beside its ends
LONGEST_S = 170.0  # which the octave about 100 s needs


def counted_series(record: Record, with_events: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The deflection in µm from the first minute on, free of the marks' trace and of friction.

    And its usable samples.
    """
    from gpuseis.spectra.ground import stored_step
    from gpuseis.spectra.series import laid_out, without_marks

    accepted, event = record.table["accepted"].to_numpy(), record.table["event"].to_numpy() != ""
    # Only whole minutes are searched for events, so the part of one beside an event may belong to it.
    event |= ~accepted & (np.convolve(event, [1, 1, 1])[1:-1] > 0)
    usable = (record.state != MISSING) & (with_events | ~event[:, None])
    paper_um = without_marks(record.arrays["paper"], accepted & ~event)
    series_um = stored_step(record.info["response"]).frictionless_um(laid_out(record.time_s, paper_um))
    return series_um, laid_out(record.time_s, usable)


def measure_windows(record: Record, window_s: float = STEP_S, backend: "Backend | None" = None) -> "Spectra":
    """A record's spectra in long windows, without its earthquakes and calibration pulses."""
    from gpuseis.backend import get_backend
    from gpuseis.spectra.ground import stored_step
    from gpuseis.spectra.series import laid_out
    from gpuseis.spectra.windows import SpectralLimits, window_spectra

    info = record.info
    periods_s = FIRST_READER_S if info["noise_mm"] is None else (info["shortest_period_s"], LONGEST_S)
    reach = SpectralLimits(stored_step(info["response"]), info["noise_mm"] or 0, periods_s)
    paper_um, usable = counted_series(record)
    if (tangled := record.table["texture"].to_numpy() != "").any():  # whose traced minutes are the smaller ones
        usable &= ~laid_out(record.time_s, np.repeat(tangled[:, None], SAMPLES, axis=1))
    traced = window_spectra(backend or get_backend("cpu"), record.time_s[0], paper_um, usable, window_s, reach)
    return _with_texture(traced, record, window_s, reach.step) if tangled.any() else traced


def _with_texture(traced: "Spectra", record: Record, window_s: float, step: "ToGround") -> "Spectra":
    """Merge a storm's texture into the traced spectra, each weighted by its seconds.

    Beyond the microseism band, a window that needed the texture has no numbers.
    """
    chosen = is_measured(record.table)
    window = ((record.time_s[chosen] + 30 - traced.time_s[0]) // window_s).astype(int)
    added_s, total = 60 * np.bincount(window, minlength=traced.time_s.size), np.zeros(traced.psd_m2_hz.shape)
    np.add.at(total, window, 60 * texture_spectra(waves_of(record.table, chosen), FINE_HZ, step))
    seconds, mixed = traced.seconds + added_s, added_s[:, None] > 0
    known = np.where(np.digitize(FINE_HZ, TEXTURE_HZ) == 1, 1, np.nan)
    psd, noise = (
        np.where(
            mixed, known * (np.where(np.isnan(known_psd), 0, known_psd) * traced.seconds[:, None] + more), known_psd
        )
        / np.where(mixed, seconds[:, None], 1)
        for known_psd, more in ((traced.psd_m2_hz, total), (traced.noise_m2_hz, 0))
    )
    return traced._replace(seconds=seconds, psd_m2_hz=psd.astype(np.float32), noise_m2_hz=noise.astype(np.float32))


def with_windows(record: Record, backend: "Backend | None" = None) -> Record:
    """A record of any format, with the long windows that suit its times and response."""
    found = measure_windows(record, STEP_S, backend)
    arrays = {
        "other_end": np.full((len(record.table), 6), np.nan, np.float32),
        **record.arrays,
        "state": record.state,
        "window": np.round(found.time_s * 1e6).astype(np.int64),
        "fine_frequency": FINE_HZ,
        "window_s": found.seconds.astype(np.float32),
        "spectrum": found.psd_m2_hz,
        "noise": found.noise_m2_hz,
    }
    return replace(record, info={**record.info, "format": 3}, arrays=arrays)
