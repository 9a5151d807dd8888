"""Long windows with gaps, against the unbroken motion."""

import numpy as np
import pytest
from scipy import signal

import gpuseis
from gpuseis.backend import get_backend
from gpuseis.instruments import Response
from gpuseis.simulate import microseism, steady
from gpuseis.simulate.ground import band_rms_um, shake, true_spectrum
from gpuseis.spectra.band import FINE_HZ, PRIMARY_HZ, drms_um
from gpuseis.spectra.ground import ToGround
from gpuseis.spectra.series import without_marks
from gpuseis.spectra.windows import SpectralLimits, window_spectra
from tests.helpers import START, make_case, usual_case, write_archive

LP = Response(response="galitzin", period_s=15, damping=1, galvanometer_period_s=100, magnification=1500)


def mean_spectrum(paper_m, usable, window_s=1800):
    found = window_spectra(
        get_backend("cpu"),
        0.0,
        1e6 * paper_m.astype(np.float32),
        usable,
        window_s,
        SpectralLimits(ToGround(LP), 0, (1, 200)),
    )
    return np.average(np.nan_to_num(found.psd_m2_hz), axis=0, weights=found.seconds)


def two_peaks(_, hz):
    return microseism(hz, 1e-6, 6.5) + microseism(hz, 1.5e-7, 15) + 3e-15


def test_with_no_gaps_it_is_scipys():
    motion = shake(two_peaks, LP, 12 * 3600, np.random.default_rng(0))
    hz, welch = signal.welch(motion.ground_m, 8, nperseg=8 * 2000)
    theirs = [
        welch[np.abs(hz - one) < width / 2].mean() for one, width in zip(FINE_HZ, np.gradient(FINE_HZ), strict=True)
    ]
    off_db = 10 * np.log10(mean_spectrum(motion.paper_m, np.ones(motion.paper_m.size, bool)) / theirs)[FINE_HZ > 0.012]
    assert abs(np.median(off_db)) < 0.1 and np.abs(off_db).max() < 1.5


@pytest.mark.parametrize("lost", [0.05, 0.3])
def test_lost_minutes_bias_no_band_and_fill_no_trough(lost):
    def powers(rng):
        motion = shake(two_peaks, LP, 48 * 3600 - 0.1, rng)
        usable = np.repeat(rng.random(48 * 60) > lost, 480) & (np.arange(48 * 28_800) % 14_357 > 64)
        ours, true = mean_spectrum(np.where(usable, motion.paper_m, 1), usable), true_spectrum(motion.ground_m, FINE_HZ)
        bands_hz = (0.08, 0.32), PRIMARY_HZ, (0.09, 0.1), (0.3, 0.4), (0.015, 0.04)
        return [(drms_um(FINE_HZ, ours, band) / drms_um(FINE_HZ, true, band)) ** 2 for band in bands_hz]

    found = np.array([powers(np.random.default_rng(seed)) for seed in range(10)])
    # In the last band, a trough far below the peak, one draw scatters by a tenth or so, and only the mean is held.
    assert np.abs(np.sqrt(found[:, :-1]) - 1).max() < 0.03 and abs(np.sqrt(found[:, -1].mean()) - 1) < 0.06


def test_a_line_keeps_its_width_among_many_gaps():
    rng, time_s = np.random.default_rng(0), np.arange(12 * 28_800) / 8
    paper_m, usable = 1e-4 * np.sin(2 * np.pi * 0.038 * time_s), np.repeat(rng.random(720) > 0.25, 480)
    whole, broken = (mean_spectrum(paper_m, own) for own in (usable | True, usable))
    assert FINE_HZ[broken.argmax()] == 0.038 and broken.max() == pytest.approx(whole.max(), rel=0.05)


def test_the_marks_trace_is_taken_out_and_a_wave_that_keeps_time_is_not():
    time_s, calm = np.arange(200 * 480).reshape(200, 480) / 8, np.ones(200, bool)
    waves, sine = np.random.default_rng(0).normal(0, 100, time_s.shape), 100 * np.sin(2 * np.pi * time_s / 6)
    assert np.abs(without_marks(waves + 150 * (time_s % 60 < 2), calm).mean(axis=0)).max() < 30
    np.testing.assert_allclose(without_marks(sine, calm), sine, atol=1e-3)


def test_a_sheet_gives_its_true_spectrum_and_no_primary_that_it_does_not_have(archive):
    ground_m, found = usual_case().truth.motion.ground_m, gpuseis.spectrogram(archive, "1d")
    true = true_spectrum(ground_m, FINE_HZ)
    strong = true > true.max() / 100
    assert np.abs(10 * np.log10(found.psd[0] / true)[strong]).max() < 1.3 and found.measured[0][strong].all()
    assert found.measured[0][(FINE_HZ < 0.07) | (FINE_HZ > 0.7)].mean() < 0.05
    (row,) = gpuseis.summary(archive, "1d", "mean").itertuples()
    assert row.drms_um == pytest.approx(band_rms_um(ground_m), rel=0.025)
    assert np.isnan(row.primary_drms_um) and row.primary_flag == "not above the noise of digitizing"
    assert gpuseis.ppsd(archive).period_s.max() < 13


def test_stored_windows_are_those_taken_anew(archive):
    stored, anew = (gpuseis.summary(archive, "1h", "mean", start=start) for start in (None, "1953-01-28 08:00"))
    np.testing.assert_allclose(stored.drms_um[2:], anew.drms_um[1:], rtol=1e-3)
    odd = gpuseis.summary(archive, "20min", "mean").set_index("time").loc["1953-01-28 09:00":"1953-01-28 09:40"]
    assert np.sqrt(np.mean(odd.drms_um**2)) == pytest.approx(stored.drms_um[2], rel=0.01)


def test_the_primary_microseism_and_long_periods_are_measured_on_paper(tmp_path):
    def spectrum(instrument):
        usual = steady(instrument, 0.3, 6.0, 0.25)
        return lambda time_s, hz: usual(time_s, hz) + 4e-13 * np.exp(-0.5 * ((hz - 1 / 15) / 0.005) ** 2)

    case = make_case("film", hours=6, spectrum=spectrum, start=START)
    archive, true = write_archive(tmp_path / "a", [case.read()]), true_spectrum(case.truth.motion.ground_m, FINE_HZ)
    for average, slack in (("mean", 0.05), ("median", 0.1)):
        (row,) = gpuseis.summary(archive, "1d", average).itertuples()
        assert row.primary_drms_um == pytest.approx(drms_um(FINE_HZ, true, PRIMARY_HZ), rel=slack)
        assert row.primary_period_s == pytest.approx(15, abs=0.5) and not row.primary_flag
    levels = gpuseis.ppsd(archive).set_index("period_s").median_db
    for period_s in (16.0, 64.0):
        octave = np.abs(np.log2(FINE_HZ * period_s)) < 0.5
        true_db = 10 * np.log10(true * (2 * np.pi * FINE_HZ) ** 4)[octave]
        assert levels[period_s] == pytest.approx(np.average(true_db, weights=np.gradient(FINE_HZ)[octave]), abs=2)
    assert levels.index.max() > 98
