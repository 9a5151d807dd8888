import datetime as dt

import numpy as np
import obspy
import pytest
from scipy import signal

from gpuseis.backend import get_backend
from gpuseis.instruments import Catalog
from gpuseis.simulate import microseism
from gpuseis.simulate.ground import band_rms_um, shake
from gpuseis.spectra.band import drms_um
from gpuseis.spectra.ground import ToGround
from gpuseis.spectra.minutes import FREQUENCY_HZ, measure_minutes

CPU = get_backend("cpu")


def measured(paper_um, response, correction="full"):
    return measure_minutes(CPU, 60.0 * np.arange(len(paper_um)), paper_um, ToGround(response, correction))


def galitzin(component="Z"):
    return Catalog().resolve("ucc-galitzin", "UCC", component, dt.date(1953, 1, 1), {}, "").response


@pytest.mark.parametrize("seed", range(3))
def test_spectra_are_scipys_of_what_obspy_detrends_and_tapers(seed):
    paper_um = np.random.default_rng(seed).normal(500, 300, (4, 480)) + np.arange(480)
    prepared = [
        obspy.Trace(row, {"sampling_rate": 8}).detrend("linear").taper(None, max_length=0.5).data
        for row in paper_um.copy()
    ]
    expected = (
        1e-12 * signal.welch(np.array(prepared), 8, nperseg=320)[1][:, 1:41] / np.abs(galitzin().at(FREQUENCY_HZ)) ** 2
    )
    np.testing.assert_allclose(measured(paper_um.astype(np.float32), galitzin()).psd_m2_hz, expected, rtol=2e-3)


@pytest.mark.parametrize("correction", ["full", "dominant-period"])
@pytest.mark.parametrize("period_s", [4.3, 6.0, 7.7])
def test_a_sine_gives_its_amplitude_period_and_rms(correction, period_s):
    paper_um = 2 * abs(galitzin().at(1 / period_s)) * np.sin(2 * np.pi * np.arange(480) / 8 / period_s + 1)
    found = measured(paper_um[None].astype(np.float32), galitzin(), correction)
    assert (found.period_s[0], found.drms_um[0]) == pytest.approx((period_s, np.sqrt(2)), rel=0.02)
    assert found.amplitude_um[0] == pytest.approx(2, rel=0.06)


@pytest.mark.parametrize("component", "ZNE")
@pytest.mark.parametrize("period_s", [5, 8])
def test_the_mean_spectrum_gives_the_true_drms(component, period_s):
    motion = shake(
        lambda _, hz: microseism(hz, 1e-6, period_s), galitzin(component), 12 * 3600, np.random.default_rng(period_s)
    )
    found = measured((1e6 * motion.paper_m[:-1]).reshape(-1, 480).astype(np.float32), galitzin(component))
    assert drms_um(FREQUENCY_HZ, found.psd_m2_hz.mean(axis=0)) == pytest.approx(band_rms_um(motion.ground_m), rel=0.02)
    assert band_rms_um(motion.ground_m) == pytest.approx(1, rel=0.04)


def test_removing_the_response_gives_back_the_ground():
    motion = shake(lambda _, hz: microseism(hz, 1e-6, 6), galitzin(), 1800, np.random.default_rng(0))
    assert np.std(ToGround(galitzin()).waveform_m(motion.paper_m) - motion.ground_m) < 0.1 * motion.ground_m.std()


def test_a_flat_spectrum_integrates_to_the_bands_width_on_any_grid():
    for frequency_hz in (FREQUENCY_HZ, 0.05 * 1.1 ** np.arange(30)):
        assert drms_um(frequency_hz, np.full(frequency_hz.size, 1e-12)) == pytest.approx(np.sqrt(0.24))
