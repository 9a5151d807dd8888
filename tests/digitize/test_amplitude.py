"""Traced amplitudes do not move with the lamp or the scanner, and nothing is invented in a solid band."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from scipy import signal

import gpuseis
from gpuseis.findings import Code
from gpuseis.simulate import steady
from gpuseis.simulate.ground import band_rms_um
from gpuseis.timebase import RATE_HZ
from tests.helpers import make_case, write_archive


def drms_and_error(folder, case, image=None):
    """As shares of the truth."""
    write_archive(folder, [case.read(image)])
    row, true_um = gpuseis.summary(folder, "1000d", "mean").iloc[0], band_rms_um(case.truth.motion.ground_m)
    return row.drms_um / true_um, row.drms_error_um / true_um


@pytest.mark.parametrize(
    "look", [{"sharpening": 1.2}, {"saturation": 2}, {"saturation": 80, "tallness": 3.2}, {"blur_px": 1.2}], ids=str
)
def test_the_lamp_and_the_scanner_do_not_move_drms(tmp_path, look):
    drms, error = drms_and_error(tmp_path, make_case("chip", hours=2.2, **look))
    assert abs(drms - 1) < min(0.04, 2 * error) and error < 0.06


def test_nor_does_a_coarse_or_a_black_and_white_scan(tmp_path):
    case = make_case("chip", hours=2.2, rms_mm=0.5, period_s=6)
    coarse = cv2.resize(case.truth.image, None, fx=0.45, fy=0.45, interpolation=cv2.INTER_AREA)
    for name, image in (("coarse", coarse), ("bits", np.where(case.truth.image > 120, 255, 0).astype(np.uint8))):
        drms, error = drms_and_error(tmp_path / name, case, image)
        assert abs(drms - 1) < min(0.04, 2 * error)


@cache
def shaken(vibration_mm):
    """From the first hour to the second, the beam also swings at 2.5 Hz. The truth is what lies under that."""

    def spectrum(instrument):
        def density(at_s, hz):
            quick = (np.abs(hz - 2.5) < 0.02) * (1e-3 * vibration_mm / np.abs(instrument.response.at(2.5))) ** 2 / 0.04
            return waves(at_s, hz) + quick * (3600 < at_s < 7200)

        waves = steady(instrument, 0.35, 6.5)
        return density

    case = make_case("film", hours=3.2, spectrum=spectrum, saturation=12, evenness=0)
    slow_m = signal.sosfiltfilt(signal.butter(6, 1, fs=RATE_HZ, output="sos"), case.truth.motion.paper_m)
    return replace(case, truth=replace(case.truth, motion=replace(case.truth.motion, paper_m=slow_m)))


@pytest.mark.parametrize("vibration_mm", [0.5, 1.2])
def test_a_solid_band_gives_its_middle_or_is_rejected_by_name(vibration_mm):
    case = shaken(vibration_mm)
    record = case.read()
    minutes = record.minutes()
    banded = minutes[70:100].query("code != 'edge'")
    assert case.score(record)[1] == 0
    assert banded.accepted.mean() > 0.8 or banded.code[~banded.accepted].mode()[0] == Code.SOLID_BAND
    measured_um, calm_um = banded.drms_um.dropna(), minutes[:40].drms_um.mean()
    assert calm_um > 0 and (measured_um.empty or measured_um.mean() < 1.2 * calm_um)


@pytest.mark.parametrize("name", ["heli_redpy", "heli_tmks"])
def test_trace_draws_no_confident_waves_in_a_plot_of_unresolved_ones(shared, name):
    lines = gpuseis.trace(shared / f"real/odd/{name}.png")
    sure = lines[lines.confidence > 0.5]
    swing_px = (sure.y_px - lines.groupby("line").y_px.transform(lambda y: y.rolling(15, 1, True).median())).abs()
    assert len(sure) > 2000 and (swing_px > 1.5).sum() < 0.01 * len(lines)
