"""Storms that are too tangled to trace, against the ground motion that they were drawn from."""

import datetime as dt
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import gpuseis
from gpuseis.backend import get_backend
from gpuseis.calibrate.find import find_pulses
from gpuseis.digitize import lines
from gpuseis.digitize.texture import check, patterns
from gpuseis.findings import Code, from_json
from gpuseis.paper.sheet import recalibrate
from gpuseis.simulate import steady
from gpuseis.simulate.ground import band_rms_um
from gpuseis.spectra.events import with_whole_earthquakes
from gpuseis.timebase import RATE_HZ, seconds
from tests.helpers import START, make_case, usual_case, usual_record, write_archive

SLOW = pytest.mark.slow


def storm_case(kind="paper", peak=0.9, hours=6.2, bell_h=0.9, **more):
    """A storm in the middle of the sheet, or all over it, whose rms peaks at so many line spacings."""

    def spectrum(instrument):
        unit = steady(instrument, 5.0 if kind == "paper" else 9.0, 7.0)
        return lambda at_s, hz: unit(at_s, hz) * (0.1 + (peak - 0.1) * bell(at_s / 3600 - hours / 2)) ** 2

    def bell(away_h):
        return np.exp(-0.5 * (away_h / bell_h) ** 2)

    return make_case(kind, hours=hours, spectrum=spectrum, saturation=12, evenness=0, **more)


@cache
def passing():
    case = storm_case()
    return case, case.read()


@cache
def tempest():
    case = storm_case(hours=3.2, bell_h=1e3, missing_marks=1.0)
    return case, case.read(end=START + dt.timedelta(hours=3.2))


def against_truth(folder, case, record, average="mean"):
    """The summary of each whole hour, with its `true_um`."""
    write_archive(folder, [record])
    table = gpuseis.summary(folder, "1h", average)
    first = np.round((table.time.map(pd.Timestamp.timestamp) - seconds(case.truth.start)) * RATE_HZ).astype(int)
    hours = [case.truth.motion.ground_m[max(at, 0) : at + 3600 * RATE_HZ] for at in first]
    return table.assign(true_um=[*map(band_rms_um, hours)])[[hour.size == 3600 * RATE_HZ for hour in hours]]


def codes(record):
    return {finding.code for finding in from_json(record.info["findings"])}


@pytest.mark.parametrize("seed", range(3))
def test_patterns_are_counted_as_scipy_samples_them(seed):
    rng = np.random.default_rng(seed)
    columns = cv2.resize(rng.integers(0, 256, (300, 40), np.uint8), (200, 1500), interpolation=cv2.INTER_CUBIC)
    grid = patterns.CellGrid(np.array([rng.uniform(0, 50)]), rng.uniform(0, 20), 3, rng.uniform(100, 230), 37.3)
    x_px = grid.left_px[0] + np.arange(patterns.CELL_COLUMNS) * grid.minute_px / 180
    y_px = grid.top_px + np.arange(4 * patterns.CELL_ROWS) * grid.line_spacing_px / patterns.CELL_ROWS
    grey = ndimage.map_coordinates(columns.astype(float), np.meshgrid(x_px, y_px, indexing="ij"), order=1)
    found = patterns.pattern_shares(get_backend("cpu"), columns, grid, 255)[0]
    for (band, level, pattern), share in np.ndenumerate(found):
        ink, top = grey > 255 * patterns.LEVELS[level], 31 * band
        points = [ink[x : x + 1049, top + y : top + y + 31] == inked for x, y, inked in patterns.PATTERNS[pattern]]
        assert share == pytest.approx(np.all(points, axis=0).mean(), abs=1e-3)


def test_a_storm_is_measured_through_its_peak_with_a_true_error(tmp_path):
    case, record = passing()
    hours = against_truth(tmp_path, case, record)
    assert len(hours) == 5 and hours.drms_um.to_numpy() == pytest.approx(hours.true_um, rel=0.15)
    assert (hours.drms_um / hours.true_um - 1).abs().mean() < 0.06
    assert ((hours.drms_um - hours.true_um).abs() < 2 * hours.drms_error_um).all()
    assert (hours.drms_error_um / hours.drms_um).max() < 0.1
    peak = hours.loc[hours.true_um.idxmax()]
    assert peak.method == "texture" and peak.period_s == pytest.approx(7, rel=0.1) and np.isnan(peak.primary_drms_um)
    assert hours.method.iloc[0] == "traced" and Code.BY_TEXTURE in codes(record)
    assert record.info["timing"] == "hour marks" and case.score(record)[1] <= 1


def test_a_storms_noise_levels_are_only_those_of_its_peak(tmp_path):
    archive = write_archive(tmp_path, [passing()[1]])
    table = gpuseis.ppsd(archive).set_index("period_s")
    assert not (table.p05_db < table.nlnm_db).any() and table.windows.min() < table.windows.max()
    gpuseis.write_report(archive, tmp_path.with_name("site"), worst=0)
    sheets = gpuseis.Archive(archive).sheets()
    assert f"{sheets.accepted[0] / sheets.minutes[0]:.1%}" in (tmp_path.with_name("site") / "sheets-1.html").read_text()


def test_lines_beyond_following_are_left_empty_and_few_minutes_are_lost_by_it(monkeypatch):
    cases, tangles, real = [storm_case(hours=8.2, bell_h=1.6, seed=seed) for seed in range(3)], [], lines.tangled_rows
    monkeypatch.setattr(lines, "tangled_rows", lambda *given: tangles.append(real(*given)) or tangles[-1])
    good, wrong, _ = np.mean([case.score(case.read()) for case in cases], axis=0)
    monkeypatch.setattr(lines, "tangled_rows", lambda *given: real(*given) & False)
    assert good >= 0.9 * np.mean([case.score(case.read())[0] for case in cases]) > 0 and wrong <= 1
    assert min(map(np.sum, tangles)) >= 3


def test_the_median_of_a_storm_stands_to_its_mean_as_that_of_traced_minutes(tmp_path):
    mean, median = (against_truth(tmp_path / name, *passing(), name) for name in ("mean", "median"))
    ratio = (median.drms_um / mean.drms_um).groupby(mean.method).median()
    assert ratio["texture"] == pytest.approx(ratio["traced"], abs=0.06) and ratio["texture"] < 0.96


def test_no_waveform_is_given_that_was_not_traced():
    minutes, stream = passing()[1].minutes(), passing()[1].stream(fill_gaps=True)
    middles_s = minutes.query("code == 'too_tangled'").time.map(pd.Timestamp.timestamp).to_numpy()[:, None] + 30
    spans_s = np.array([(one.stats.starttime.timestamp, one.stats.endtime.timestamp) for one in stream])
    assert not ((middles_s > spans_s[:, 0]) & (middles_s < spans_s[:, 1])).any()
    assert minutes.query("not accepted").texture_drms_um.count() > 60 and not tempest()[1].stream()


@SLOW
def test_a_storm_at_the_start_is_counted_so_that_the_calm_hours_keep_their_time():
    def spectrum(instrument):
        unit = steady(instrument, 5.0, 7.0)
        return lambda at_s, hz: unit(at_s, hz) * (0.1 + np.exp(-0.5 * (at_s / 5000) ** 2)) ** 2

    case = make_case(hours=7, spectrum=spectrum, saturation=12, evenness=0)
    record = case.read()
    assert record.info["accepted"] > 150 and case.score(record)[1] <= 1 and record.info["timing"] == "hour marks"
    assert abs(record.time_s[0] - seconds(START)) < 900


def test_a_storm_is_recalibrated_without_its_scan(tmp_path):
    case, record = passing()
    response = case.sheet.instrument.response
    doubled = response.model_copy(update={"transfer_factor": 2 * response.transfer_factor})
    again = recalibrate(
        get_backend("cpu"),
        record,
        replace(case.sheet, instrument=replace(case.sheet.instrument, response=doubled)),
        "full",
    )
    before, after = against_truth(tmp_path / "a", case, record), against_truth(tmp_path / "b", case, again)
    assert after.drms_um.to_numpy() == pytest.approx(before.drms_um / 2, rel=1e-3)


def test_an_excluded_span_takes_its_texture_with_it(tmp_path):
    write_archive(tmp_path, [passing()[1]])
    (tmp_path / "exclusions.csv").write_text("start,end,reason\n1953-01-28 10:00,1953-01-28 12:00,test\n")
    for average in ("mean", "median"):
        assert {9, 12} <= {*(hours := gpuseis.summary(tmp_path, "1h", average).time.dt.hour)} and 11 not in {*hours}


def test_a_sheet_with_no_marks_takes_its_scale_from_the_drum_and_doubts_its_time(tmp_path):
    case, record = tempest()
    hours = against_truth(tmp_path, case, record)
    assert hours.drms_um.to_numpy() == pytest.approx(hours.true_um, rel=0.12) and {*hours.method} == {"texture"}
    assert record.info["px_mm"] == pytest.approx(220 / 25.4, rel=0.03) and record.info["pitch_mm"] == pytest.approx(
        5, 0.06
    )
    assert Code.UNTRACED in codes(record) and record.info["timing"] == "doubtful"
    assert (hours.time_uncertainty_s > 600).all() and hours.flag.str.contains("time unconfirmed").all()


@SLOW
def test_with_no_noted_end_its_length_is_counted_and_a_wrong_one_is_doubted():
    case = tempest()[0]
    assert case.read().info["minutes"] == pytest.approx(192, rel=0.1)
    wrong = case.read(end=START + dt.timedelta(hours=7))
    assert Code.NOTED_MISFIT in codes(wrong) and wrong.info["minutes"] == pytest.approx(192, rel=0.1)


@SLOW
def test_a_crop_of_a_tangle_asks_for_its_scale():
    case = tempest()[0]
    crop = case.truth.image[:, 600:2900]
    with pytest.raises(gpuseis.SheetError, match=r"too tangled to trace.*give dpi"):
        case.read(crop)
    assert case.read(crop, dpi=220).info["px_mm"] == pytest.approx(220 / 25.4, rel=0.01)


def test_a_tangle_is_taken_for_no_calibration_pulse():
    assert not [*find_pulses(passing()[1], 10.0)]


def test_a_storm_is_shown_in_the_report(tmp_path):
    write_archive(tmp_path / "archive", [tempest()[1]])
    gpuseis.write_report(tmp_path / "archive", tmp_path / "report")
    assert "µm by texture" in next((tmp_path / "report").glob("sheet-*.html")).read_text()


@SLOW
def test_an_earthquake_is_no_storm():
    record = make_case("chip", hours=7, teleseism=(1.5, 70.0)).read()
    assert record.info["textured"] == 0 and (record.minutes().event == "earthquake").sum() > 60


@SLOW
def test_writing_and_a_blot_do_not_change_a_storm(tmp_path):
    case, clean = passing()
    image, middle = case.truth.image.copy(), case.truth.image.shape[0] // 2
    cv2.putText(image, "Tempete NW 9", (500, middle), cv2.FONT_HERSHEY_SCRIPT_SIMPLEX, 4, 30, 6)
    cv2.circle(image, (2400, middle - 100), 110, 40, -1)
    before, after = against_truth(tmp_path / "a", case, clean), against_truth(tmp_path / "b", case, case.read(image))
    assert after.drms_um.to_numpy() == pytest.approx(before.drms_um, rel=0.07)


def test_the_two_ways_check_each_other(monkeypatch, tmp_path):
    assert usual_record().info["texture_ratio"] == pytest.approx(1, abs=0.1) and not codes(usual_record())
    traced = check._traced_rms_px
    monkeypatch.setattr(check, "_traced_rms_px", lambda *given: traced(*given) / 1.4)
    write_archive(tmp_path, [record := usual_case().read()])
    assert Code.TEXTURE_CONTRADICTS in codes(record) and record.info["amplitude_error"] > 0.1
    assert gpuseis.summary(tmp_path).flag.str.contains("texture and tracing disagree").all()


def test_a_sheet_says_why_its_texture_checks_nothing():
    info = make_case(hours=1.5, rms_mm=0.03).read().info
    assert info["texture_ratio"] is None and "too small" in info["texture_note"]


def test_a_lull_between_the_lost_minutes_of_an_earthquake_is_part_of_it():
    kinds = {".": ("", ""), "q": ("", "earthquake"), "x": ("large_waves", "")}
    code, events = np.array([kinds[one] for one in "x......qxx.x..xx......x.x"]).T
    found = with_whole_earthquakes(60.0 * np.arange(code.size), events.astype("U10"), code, np.full(code.size, ""))
    assert np.flatnonzero(found == "earthquake").tolist() == [*range(7, 16)]
