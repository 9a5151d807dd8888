"""What is read from an archive, by gpuseis and by plain tools."""

import datetime as dt
import json

import duckdb
import numpy as np
import obspy
import pandas as pd
import pytest
import xarray as xr

import gpuseis
from gpuseis.simulate.ground import band_rms_um
from tests.helpers import START, make_case, usual_case, usual_record, write_archive


def error_against(trace, truth, series, start=START):
    true = np.interp(trace.times() + (trace.stats.starttime.datetime - start).total_seconds(), truth.time_s, series)
    return np.std((trace.data - true)[80:-80]) / series.std()


def test_plain_pandas_duckdb_and_xarray_open_it(archive):
    sheets, minutes = pd.read_parquet(archive / "sheets"), pd.read_parquet(archive / "minutes")
    assert sheets.accepted[0] == minutes.accepted.sum() > 170
    assert (
        duckdb.sql(f"select count(*) from '{archive}/minutes/**/*.parquet' where accepted").fetchall()[0][0]
        == sheets.accepted[0]
    )
    data = xr.open_zarr(archive / "data" / f"{sheets.record[0]}.zarr")
    assert (data.paper.dims, data.paper.units, data.psd.dims) == (("time", "sample"), "m", ("time", "frequency"))
    assert np.array_equal(data.time, minutes.time.dt.tz_localize(None))
    xr.testing.assert_allclose(data.paper, usual_record().dataset().paper.reset_coords(drop=True))


def test_selection_by_channel_and_time(archive):
    opened, span = gpuseis.Archive(archive), {"start": "1953-01-28 09:00", "end": obspy.UTCDateTime(1953, 1, 28, 9, 30)}
    minutes = opened.minutes(station="U*", component="z", **span)
    assert len(minutes) == 30 and opened.dataset(**span).sizes["time"] == minutes.accepted.sum()
    stream = opened.stream(**span)
    assert obspy.UTCDateTime(1953, 1, 28, 9) <= stream[0].stats.starttime and stream[-1].stats.endtime < span["end"]
    assert (
        opened.minutes(component="N").empty
        and not opened.stream(start="1954")
        and gpuseis.summary(opened, station="X").empty
    )
    with pytest.raises(gpuseis.InputError, match="not a time"):
        opened.minutes(start="01/02/1953")


def test_summary_windows_hold_the_true_drms_and_medians_lie_below_means(archive):
    mean, median = (gpuseis.summary(archive, "1h", average).set_index("time") for average in ("mean", "median"))
    first = int((dt.datetime(1953, 1, 28, 9) - START).total_seconds() * 8)
    nine = pd.Timestamp("1953-01-28 09:00Z")
    assert mean.drms_um[nine] == pytest.approx(
        band_rms_um(usual_case().truth.motion.ground_m[first : first + 8 * 3600]), rel=0.06
    )
    assert mean.period_s[nine] == pytest.approx(6.5, rel=0.1)
    assert 0.75 < median.drms_um[nine] / mean.drms_um[nine] < 0.97


@pytest.mark.slow
def test_summary_statistics_are_pandas_own_across_many_sheets(tmp_path):
    starts = [START + dt.timedelta(hours=4 * index) for index in range(18)]
    archive = write_archive(tmp_path / "a", [usual_case().read(source=f"{start}.png", start=start) for start in starts])
    minutes = gpuseis.Archive(archive).minutes().query("accepted and event == ''")
    groups = minutes.groupby((minutes.time + pd.Timedelta(seconds=30)).dt.floor("D"))
    table = gpuseis.summary(archive, "1d", "mean")
    assert [*table["count"]] == [*groups.size()]
    np.testing.assert_allclose(table.amplitude_median_um, groups.amplitude_um.median(), rtol=1e-5)
    np.testing.assert_allclose(table.drms_std_um, groups.drms_um.std(ddof=0), rtol=1e-4)
    np.testing.assert_allclose(table.drms_um, groups.drms_um.agg(lambda drms: np.sqrt(np.mean(drms**2))), rtol=0.03)


def test_components_are_also_combined(tmp_path):
    east = make_case(rms_mm=0.6, seed=1).read(source="east.png", component="E")
    table = gpuseis.summary(write_archive(tmp_path / "a", [usual_record(), east]), "1d", "mean").set_index("component")
    assert table.drms_um["all"] == pytest.approx(np.sqrt((table.drms_um["E"] ** 2 + table.drms_um["Z"] ** 2) / 2))
    assert table["count"]["all"] == table["count"]["E"] + table["count"]["Z"]


def test_earthquakes_are_exported_but_left_out_of_summaries(tmp_path):
    archive = write_archive(tmp_path / "a", [make_case(earthquake=(1.5, 4)).read()])
    assert gpuseis.summary(archive, "1d", "mean").drms_um[0] == pytest.approx(
        band_rms_um(usual_case().truth.motion.ground_m), rel=0.05
    )
    gpuseis.export(archive, tmp_path / "out")
    assert np.abs(obspy.read(tmp_path / "out/*.mseed").max()).max() > 3.5e-3
    assert "earthquake" in [*pd.read_csv(tmp_path / "out/flags.csv").flag]


def test_a_sheet_scanned_twice_is_reported_and_counted_once(tmp_path, archive):
    twice = write_archive(tmp_path / "a", [usual_record(), usual_case().read(source="twice.png")])
    pd.testing.assert_frame_equal(gpuseis.summary(twice), gpuseis.summary(archive))
    assert len(gpuseis.Archive(twice).stream()) == len(gpuseis.Archive(archive).stream())
    assert "twice.png: is a copy of test.png" in gpuseis.status(twice).warnings[0]


def test_sheets_that_overlap_in_part_count_each_minute_once(tmp_path):
    later = usual_case().read(source="later.png", start=START + dt.timedelta(hours=2))
    minutes = gpuseis.Archive(write_archive(tmp_path / "a", [usual_record(), later])).minutes().query("accepted")
    assert minutes.time.is_unique and minutes.time.max() - minutes.time.min() > pd.Timedelta(hours=5.4)


def test_excluded_spans_are_rejected_with_their_reason(tmp_path, archive):
    (tmp_path / "x.csv").write_text(
        "start;end;component;reason\n1953-01-28 09:00;1953-01-28 10:00;V;wind\n1953-01-01;1954-01-01;N;other\n"
    )
    opened = gpuseis.Archive(archive, tmp_path / "x.csv")
    assert (opened.minutes().reason == "excluded: wind").sum() == 61
    assert [time.hour for time in gpuseis.summary(opened, "1h").time] == [7, 8, 10, 11]


@pytest.mark.parametrize("units", ["paper", "displacement"])
@pytest.mark.parametrize("year", [1899, 1953])
def test_obspy_gets_ground_motion_from_the_export(tmp_path, units, year):
    start = START.replace(year=year)
    case = make_case("smoked", start=start)
    gpuseis.export(write_archive(tmp_path / "a", [case.read()]), tmp_path / "out", units)
    trace = max(obspy.read(tmp_path / "out/*.mseed"), key=len)
    trace.remove_response(
        obspy.read_inventory(tmp_path / "out/stations.xml"), "DISP", pre_filt=(0.04, 0.07, 1, 2), taper_fraction=0.02
    )
    assert error_against(trace, case.truth.motion, case.truth.motion.ground_m, start) < 0.15


def test_minute_gaps_stay_gaps_unless_asked(archive):
    opened, truth = gpuseis.Archive(archive), usual_case().truth.motion
    assert max(map(len, opened.stream())) == 59 * 8 == np.median([*map(len, opened.stream())])
    longest = max(opened.stream("displacement", fill_gaps=True), key=len)
    assert len(longest) >= 600 * 8
    assert error_against(longest.filter("highpass", freq=0.06, zerophase=True), truth, truth.ground_m) < 0.12


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "gpuseis.json").write_text(json.dumps({"format_version": 7}))
    for attempt in (lambda: gpuseis.Archive(tmp_path), lambda: write_archive(tmp_path, [])):
        with pytest.raises(gpuseis.ArchiveError, match="archive format 7"):
            attempt()
