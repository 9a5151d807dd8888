"""A doubt of time goes wherever the data go."""

import pandas as pd
import pytest
from obspy.io.mseed.util import get_flags

import gpuseis
from tests.helpers import LOG_HEADER, in_this_process, make_case
from tests.ocean.test_compare import write_model


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """One sheet, under the station DAY with only its date, and under UCC with its time."""
    folder, data = tmp_path_factory.mktemp("mixed"), make_case(hours=8).data(".jpg")
    rows = {"DAY": "1953-01-28", "UCC": "1953-01-28 07:46"}
    for station in rows:
        (folder / f"{station}.jpg").write_bytes(data + station.encode())
    lines = [f"{station}.jpg,{station},Z,{start},ucc-galitzin,12" for station, start in rows.items()]
    (folder / "sheets.csv").write_text("\n".join([LOG_HEADER, *lines]))
    with pytest.MonkeyPatch.context() as patch:
        in_this_process(patch)
        assert gpuseis.run(folder, folder / "a").done == 2
    return gpuseis.Archive(folder / "a")


@pytest.mark.parametrize(("station", "is_untimed"), [("DAY", True), ("UCC", False)])
def test_streams_datasets_levels_and_miniseed_say_so(mixed, tmp_path, station, is_untimed):
    def is_said(flags):
        return {"time unconfirmed" in flag for flag in flags}

    stream, dataset = mixed.stream(station=station), mixed.dataset(station=station)
    assert is_said(trace.stats.flag for trace in stream) == is_said(dataset.flag.values) == {is_untimed}
    assert {trace.stats.time_uncertainty_s > 3600 for trace in stream} == {is_untimed}
    assert is_said(gpuseis.ppsd(mixed, station=station).get("flag", [""])) == {is_untimed}
    (path,) = (path for path in gpuseis.export(mixed, tmp_path, station=station) if str(path).endswith(".mseed"))
    assert get_flags(str(path))["data_quality_flags_percentages"]["suspect_time_tag"] == pytest.approx(
        100 * is_untimed, abs=5
    )


def test_a_result_that_needs_the_hour_leaves_out_what_lacks_it(mixed, tmp_path):
    both, timed = gpuseis.ppsd(mixed, "stack"), gpuseis.ppsd(mixed, "stack", station="UCC")
    assert (
        both.select_dtypes("number").equals(timed.select_dtypes("number")) and both.flag.str.contains("left out").all()
    )
    with pytest.raises(gpuseis.InputError, match="whose hour is not known"):
        gpuseis.ppsd(mixed, "day-night", station="DAY")
    found = gpuseis.compare(mixed, model := write_model(tmp_path / "m.nc"))
    assert {*found.series.station} == {"UCC"} and any("hour is not known" in note for note in found.notes)
    with pytest.raises(gpuseis.InputError, match="hour is not known"):
        gpuseis.compare(mixed, model, station="DAY")


def test_a_sheet_that_is_turned_over_needlessly_is_not_given_a_sure_time():
    """Its start and its end lie alike about the hour, so its marks fit the log both ways round."""
    case = make_case("smoked", hours=3.53, start=pd.Timestamp("1953-01-28 07:44:10").to_pydatetime())
    assert case.read().info["timing"] == "hour marks"
    try:
        turned = case.read(rotation=180).info
    except gpuseis.SheetError as error:
        assert "upside down" in str(error)
    else:
        assert turned["timing"] == "doubtful" and turned["time_uncertainty_s"] > 3.4 * 3600


def test_the_minutes_of_lost_lines_have_rejected_rows():
    case = make_case(hours=3.5)
    image, middle = case.truth.image.copy(), case.truth.image.shape[0] // 2
    image[middle - 60 : middle + 60] = image[5, 5]
    minutes, whole = case.read(image).minutes(), case.read().minutes()
    assert minutes.time.tolist() == whole.time.tolist() and minutes.accepted.sum() < whole.accepted.sum() - 30
    assert (minutes.y_px - whole.y_px).abs().quantile(0.9) < 15
