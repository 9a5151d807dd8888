"""Large waves that cross many lines, against known motion; and short-period records."""

import cv2
import numpy as np
import obspy
import pytest

import gpuseis
from gpuseis.archive.record import time_us
from gpuseis.backend.cpu import CpuBackend
from gpuseis.instruments import Catalog
from gpuseis.sheets.log import Sheet, describe_sheet
from gpuseis.sheets.typed import TypedRow
from gpuseis.simulate import Look, compare_minutes, simulate_sheet, steady
from gpuseis.timebase import RATE_HZ, SAMPLES, seconds
from tests.helpers import START, Case, make_case, write_archive


@pytest.mark.parametrize(
    ("kind", "line_minutes", "seeds"),
    [
        ("paper", 30, [9]),
        # One grey level can tip a few minutes of a smoked sheet either way, so several are taken together.
        *(pytest.param(*one, marks=pytest.mark.slow) for one in [("smoked", 30, [8, 1, 2]), ("chip", 60, [0])]),
    ],
)
def test_most_minutes_that_swing_past_the_next_line_are_read(kind, line_minutes, seeds):
    good, drawn = 0, 0
    for seed in seeds:
        case = make_case(kind, 7, seed, constants={"line_minutes": line_minutes}, teleseism=(2.5, 28))
        record, paper_m = case.read(), case.truth.motion.paper_m
        accepted, pitch_m = record.table["accepted"].to_numpy(), record.info["pitch_mm"] / 1e3
        begin_s = time_us(record.table)[accepted] / 1e6 - seconds(case.truth.start)
        found = compare_minutes(paper_m, begin_s, record.arrays["paper"][accepted] * 1e-6)
        large = np.array([np.abs(paper_m[int(RATE_HZ * at_s) :][:SAMPLES]).max() > pitch_m for at_s in begin_s])
        peaks_m = np.abs(paper_m[: paper_m.size // SAMPLES * SAMPLES]).reshape(-1, SAMPLES).max(axis=1)
        good, drawn = good + (found.good & large).sum(), drawn + (peaks_m > pitch_m).sum()
        assert found.wrong.mean() < 0.01 and case.score(record)[0] > 0.85
    assert drawn > 15 and good > 0.6 * drawn


def test_no_large_wave_is_sought_in_a_margin(monkeypatch):
    case, thinned = make_case(), []
    monkeypatch.setattr(CpuBackend, "thin", lambda *given, real=CpuBackend.thin: thinned.append(1) or real(*given))
    image = np.pad(case.truth.image, ((0, 0), (0, 400)), constant_values=np.median(case.truth.image))
    height, width = image.shape
    cv2.line(image, (width - 220, height // 4), (width - 150, 3 * height // 4), int(image.min()), 4)
    assert case.score(case.read(image))[0] > 0.97 and not thinned


@pytest.mark.parametrize(
    "period_s", [1.0, *(pytest.param(period_s, marks=pytest.mark.slow) for period_s in (3.0, 5.0))]
)
def test_a_short_period_sheet_is_read_and_exported_in_its_own_band(period_s, tmp_path):
    constants = {"magnification": 50_000, "line_minutes": 6}
    instrument = Catalog().resolve("wwssn-sp", "ALQ", "Z", START.date(), constants, "test")
    look = Look(dpi=300, pitch_mm=3, stroke_mm=0.25, lift_mm=1)
    truth = simulate_sheet(instrument, START, 2.4, steady(instrument, 0.15, period_s), look, 0)
    case = Case(Sheet("test.png", "ALQ", "Z", START.replace(second=0), instrument), truth)
    record = case.read()
    good, wrong, gain = case.score(record)
    assert good > 0.95 and wrong == 0 and abs(gain - 1) < 0.06 and record.info["time_uncertainty_s"] <= 0.1
    assert record.info["gain_correction"] == pytest.approx(1, abs=0.02) and record.info["amplitude_error"] < 0.12
    archive = write_archive(tmp_path / "archive", [record])
    waves, stations, _ = gpuseis.export(archive, tmp_path / "out", "displacement")
    trace = max(obspy.read(waves), key=len)
    assert (trace.stats.channel, trace.stats.sampling_rate) == ("SHZ", 16)
    (channel,) = obspy.read_inventory(stations)[0][0]
    assert channel.sample_rate == 16 and "0.125 to 3 Hz" in str([one.value for one in channel.comments])
    first = round(RATE_HZ * (trace.stats.starttime.timestamp - seconds(truth.start)))
    ours = trace.data[::2]
    theirs = truth.motion.ground_m[first : first + ours.size]
    if period_s == 1:  # the noise of digitizing is large at 8 s, where the instrument is deaf
        ours, theirs = (obspy.Trace(one.astype(float), {"sampling_rate": RATE_HZ}) for one in (ours, theirs))
        ours, theirs = (one.filter("highpass", freq=0.5).data for one in (ours, theirs))
    assert np.std((ours - theirs)[160:-160]) < 0.3 * np.std(theirs)


def test_chip_names_give_all_six_components_and_early_long_periods_are_doubted():
    def sheet(name, **cells):
        return describe_sheet(name, TypedRow("log", {"magnification": "1500", **cells}), Catalog())

    sheets = [sheet(f"080170_1352_0007_0{number}.tif") for number in range(1, 7)]
    assert "".join(one.component for one in sheets) == "ZNEZNE"
    assert [one.instrument.response.is_short_period for one in sheets] == [True] * 3 + [False] * 3
    early = "032864_1352_0007_04.tif"
    assert "30-100" in str(sheet(early).instrument.findings[0]) and not sheets[3].instrument.findings
    assert (
        not sheet(early, period_s="15").instrument.findings + sheet(early, instrument="wwssn-lp-30").instrument.findings
    )
