"""From paper to ground, against the motion that the sheets were drawn from."""

import numpy as np
import obspy
import pytest

import gpuseis
from gpuseis.instruments import Catalog
from gpuseis.simulate import steady
from gpuseis.simulate.ground import band_rms_um, shake
from gpuseis.spectra.ground import ToGround
from tests.digital.records import GAIN, archive_of, epoch, trace
from tests.helpers import SMOKED, START, make_case, write_archive


def stylus(**constants):
    return Catalog().resolve("wiechert", "UCC", "Z", START.date(), SMOKED | constants, "test")


def test_friction_is_undone_within_its_error():
    losses = []
    for rng in map(np.random.default_rng, range(8)):
        rms_mm, period_s = rng.uniform(0.2, 1), rng.uniform(4.5, 8)
        constants = {"period_s": rng.uniform(6, 12), "damping": rng.uniform(0.3, 0.6)}
        instrument = stylus(**constants, friction_mm=rms_mm * rng.uniform(0.2, 0.7))
        motion = shake(steady(instrument, rms_mm, period_s), instrument.response, 3600, rng)
        true_um, step = band_rms_um(motion.ground_m), ToGround(instrument.response)
        off = abs(band_rms_um(step.waveform_m(motion.paper_m)) / true_um - 1)
        assert off < min(0.02, 2 * step.friction_error(1e3 * motion.paper_m.std(), period_s))
        losses.append(1 - band_rms_um(ToGround(stylus(**constants).response).waveform_m(motion.paper_m)) / true_um)
    assert max(losses) > 0.2, "of those that were not corrected"


def test_a_sticking_stylus_is_read_right_if_its_friction_is_given_and_with_a_true_error_if_not(tmp_path):
    case = make_case("smoked", hours=2.5, rms_mm=0.4, constants={"friction_mm": 0.2})
    records = case.read(), case.read(instrument=stylus(line_minutes=12))
    given, unknown = (
        gpuseis.summary(write_archive(tmp_path / f"{at}", [one]), "1d").iloc[0] for at, one in enumerate(records)
    )
    true_um = band_rms_um(case.truth.motion.ground_m)
    assert given.drms_um == pytest.approx(true_um, rel=0.06) and "friction" not in given.flag
    assert 0.1 * true_um < true_um - unknown.drms_um < 2 * unknown.drms_error_um and "friction" in unknown.flag


@pytest.mark.parametrize(("kind", "period_s"), [("paper", 6.5), ("paper", 4.5), ("film", 8)])
def test_the_same_ground_gives_the_same_default_drms_from_paper_and_from_a_digital_record(tmp_path, kind, period_s):
    case = make_case(kind, hours=5.3, period_s=period_s, start=START.replace(hour=5, minute=10))
    ground_m = case.truth.motion.ground_m
    velocity = np.fft.irfft(np.fft.rfft(ground_m) * 2j * np.pi * np.fft.rfftfreq(ground_m.size, 1 / 8))
    digital = archive_of(
        tmp_path,
        [trace(GAIN * velocity, "XX.AAA..MHZ", obspy.UTCDateTime(case.truth.start), 8)],
        epoch("XX.AAA..MHZ", start=obspy.UTCDateTime(1950, 1, 1)),
    )
    paper = write_archive(tmp_path / "paper", [case.read()])
    ours, theirs = (gpuseis.summary(one).set_index("time").drms_um["1953-01-28 06:00Z"] for one in (paper, digital))
    assert ours == pytest.approx(theirs, rel=0.02)
    assert gpuseis.summary(paper, "3h", "median").set_index("time").drms_um["1953-01-28 06:00Z"] < 0.97 * ours


def test_a_short_period_sheet_gives_nothing_beyond_the_band_that_it_shows(tmp_path):
    record = make_case("short", hours=1.2, period_s=4).read()
    archive = gpuseis.Archive(write_archive(tmp_path / "a", [record]))
    spectra, row = archive.dataset(), gpuseis.summary(archive, "1d").iloc[0]
    assert (
        spectra.psd.sel(frequency=slice(0, 0.11)).isnull().all()
        and spectra.psd.sel(frequency=0.25, method="nearest").count() > 50
    )
    assert (
        "only periods under 8 s" in row.flag
        and row.period_s == pytest.approx(4, rel=0.15)
        and np.isnan(row.primary_drms_um)
    )
