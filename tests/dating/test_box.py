"""A small box of drawn sheets, named by their days, with one row of log."""

import datetime as dt
import json
import shutil

import obspy
import pandas as pd
import pytest

import gpuseis
from gpuseis.dating.catalog import Quake
from gpuseis.hints import Time
from gpuseis.review.archive_session import ArchiveSession
from gpuseis.review.queue import listed
from gpuseis.review.session import SheetSession
from gpuseis.timebase import seconds
from tests.dating.boxes import FIRST_DAY, drawn, p_wave_s, write_log, write_quakes
from tests.helpers import cli, in_this_process

# The observer came an hour later than the 07:30 of the log. Each sheet lasts until four minutes before the next.
STARTS = [FIRST_DAY + dt.timedelta(days=day, hours=8, minutes=at) for day, at in enumerate((22.4, 26.2, 17.7, 21.5))]
QUAKE = Quake(seconds(FIRST_DAY) + 44.3 * 3600, -5.0, -12.0, 15.0, 6.7)
TRUE = [pd.Timestamp(start, tz="UTC") for start in STARTS[:3]]


def scan(day, component="N", look_seed=0):
    hours = (STARTS[day + 1] - STARTS[day]).total_seconds() / 3600 - 4 / 60
    onset_h = (p_wave_s(QUAKE) - seconds(STARTS[day])) / 3600 if day == 1 else None
    return f"BOX_{STARTS[day]:%Y%m%d}_{component}.jpg", drawn(STARTS[day], hours, day, onset_h, look_seed)


def put(folder, *scans):
    folder.mkdir(exist_ok=True)
    for name, data in scans:
        (folder / name).write_bytes(data)
    return folder


def hours_late(archive):
    sheets = gpuseis.Archive(archive).sheets()
    return [
        round((start - TRUE[noted.day - 2]).total_seconds() / 3600)
        for start, noted in zip(sheets.start, sheets.noted_start, strict=True)
    ]


def timings(archive):
    return gpuseis.Archive(archive).sheets().timing.tolist()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("box")
    write_log(put(folder / "scans", *map(scan, range(3))))
    write_quakes(folder / "events.csv", [QUAKE, QUAKE._replace(time_s=QUAKE.time_s - 9e4, magnitude=5.0)])
    with pytest.MonkeyPatch.context() as patch:
        in_this_process(patch)
        assert not gpuseis.run(folder / "scans", folder / "a").failures
    return folder


@pytest.fixture
def box(read, tmp_path, monkeypatch):
    """A copy of the archive. The scans are those that it was read from, with the log as it was."""
    in_this_process(monkeypatch)
    write_log(read / "scans")
    return read / "scans", shutil.copytree(read / "a", tmp_path / "a"), read / "events.csv"


def test_the_usual_start_alone_is_flagged_with_a_true_error_and_serves_the_summary(box):
    archive = gpuseis.Archive(box[1])
    assert hours_late(box[1]) == [-1] * 3 and timings(box[1]) == ["usual start"] * 3
    table = gpuseis.summary(archive).dropna(subset="drms_um")
    assert len(table) > 22 and table.flag.str.contains("time unconfirmed").all()
    assert archive.minutes().time_uncertainty_s.min() > 3600
    assert listed(archive)[0]["id"] == archive.sheets().id[1], "the middle one, which is nearest to the rest"
    assert listed(archive)[0]["need"] == "settles others" and "settle 2 others" in listed(archive)[0]["remarks"]


@pytest.mark.slow
def test_an_earthquake_settles_the_run_with_no_scan_and_is_named_everywhere(box, tmp_path, monkeypatch):
    scans, path, events = box
    with monkeypatch.context() as patch:
        patch.setattr("gpuseis.paper.task.digitize_bytes", None)
        outcome = gpuseis.run(scans, path, events=events)
    assert (outcome.unchanged, outcome.warnings) == (3, []) and hours_late(path) == [0] * 3
    archive, name = gpuseis.Archive(path), "1936-03-03T20:18:00"
    assert timings(path) == ["earthquake"] * 3 and archive.minutes().time_uncertainty_s.median() < 1
    (match,) = archive.earthquakes().itertuples()
    assert (match.name, match.phase) == (name, "P") and -5 < match.residual_s < 20
    assert name in cli("status", path, "--verify").stdout
    gpuseis.write_report(path, tmp_path / "report", worst=1)
    assert sum(name in page.read_text() for page in (tmp_path / "report").glob("*.html")) == 2
    state = SheetSession(archive.store, list(archive.rows())[1]).state()
    assert state["info"]["timing"] == "earthquake" and state["drawing"]["phases"][0][0].startswith("P ")
    assert state["drawing"]["minutes"]["time_s"][0] == archive.sheets().start[1].timestamp()
    assert cli("export", path, "--event", "1936-03-03", "--out", tmp_path / "out").returncode == 0
    stream = obspy.read(tmp_path / "out/*.mseed").sort()
    assert -600 <= stream[0].stats.starttime.timestamp - QUAKE.time_s < 0 and stream[-1].stats.endtime.day == 3
    assert "is no matched earthquake" in cli("export", path, "--event", "1937", "--out", tmp_path / "out").stderr


def test_a_moved_record_is_the_one_that_a_typed_time_gives(box, tmp_path):
    scans, path, events = box
    gpuseis.run(scans, path, events=events)
    typed, moved = gpuseis.digitize_sheet(scans / scan(2)[0], start="1936-03-04 08:17"), gpuseis.Archive(path)
    record = moved.record(list(moved.rows())[2])
    assert record.table["time"] == typed.table["time"] and (record.arrays["window"] == typed.arrays["window"]).all()
    assert (record.arrays["paper"] == typed.arrays["paper"]).all()


def test_one_typed_time_settles_the_others_and_taking_it_away_restores_them(box):
    scans, path, _ = box
    before = gpuseis.Archive(path).minutes().drop(columns="record")
    write_log(scans, f"{scan(2)[0]},08:17")
    assert gpuseis.run(scans, path).done == 1
    assert timings(path)[:2] == ["nearby sheet"] * 2, "they may have begun at the usual time, before an hour's pause"
    write_log(scans, f"{scan(2)[0]},08:17", usual_start="08:30")
    assert gpuseis.run(scans, path).done == 0
    assert hours_late(path) == [0] * 3 and timings(path) == ["other sheets", "other sheets", "hour marks"]
    write_log(scans)
    gpuseis.run(scans, path)
    pd.testing.assert_frame_equal(gpuseis.Archive(path).minutes().drop(columns="record"), before, check_exact=True)


def test_retiming_needs_no_scan(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    write_log(scans := put(tmp_path / "scans", scan(0), scan(1)), usual_start="")
    gpuseis.run(scans, path := tmp_path / "a")
    assert timings(path) == ["date alone"] * 2
    for one in scans.glob("*.jpg"):
        one.unlink()
    write_log(scans, usual_start="08:30")
    assert not gpuseis.run(scans, path).failures and (hours_late(path), timings(path)) == ([0, 0], ["usual start"] * 2)
    write_log(scans, f"{scan(0)[0]},1936-03-02 08:22", usual_start="06:30")
    assert not gpuseis.run(scans, path).failures
    assert (hours_late(path), timings(path)) == ([0, 0], ["hour marks", "other sheets"])


def test_the_order_and_the_batches_are_nothing(box, tmp_path):
    scans, whole, events = box
    gpuseis.run(scans, whole, events=events)
    for day in (2, 0, 1):
        gpuseis.run(scans / scan(day)[0], tmp_path / "b", events=events if day == 2 else None)
    one, other = (gpuseis.Archive(path) for path in (whole, tmp_path / "b"))
    pd.testing.assert_frame_equal(*(own.minutes().drop(columns="record") for own in (one, other)), check_exact=True)
    pd.testing.assert_frame_equal(*(own.sheets().drop(columns=["record", "seconds"]) for own in (one, other)))


def test_next_follows_the_row_above(box, tmp_path):
    scans, rows = box[0], [f"{scan(0)[0]},1936-03-02 08:22", f"{scan(1)[0]},next", f"{scan(2)[0]},Next"]
    write_log(scans, *rows, usual_start="")
    gpuseis.run(scans, box[1])
    assert hours_late(box[1]) == [0] * 3 and timings(box[1])[1:] == ["other sheets"] * 2
    write_log(scans, f"{scan(0)[0]},next")
    assert "no row above it" in gpuseis.run(scans, tmp_path / "b", dry_run=True).failures[0]


@pytest.mark.slow
def test_components_that_share_their_waves_are_tied_and_no_pair_is_read_twice(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    other_waves = scan(0, "E")[0], drawn(STARTS[0], 24.2, 9)
    scans = put(tmp_path / "scans", scan(0), scan(0, "Z", 1), other_waves)
    write_log(scans, f"{scan(0)[0]},08:22")
    gpuseis.run(scans, path := tmp_path / "a")
    assert timings(path) == ["usual start", "hour marks", "other sheets"] and hours_late(path) == [-1, 0, 0]
    monkeypatch.setattr("gpuseis.dating.across.read_array", None)
    assert gpuseis.run(scans, path).unchanged == 3


def test_a_stated_mark_settles_the_run(box):
    archive_session, row = ArchiveSession(box[1]), next(gpuseis.Archive(box[1]).rows())
    minute = archive_session.session(row["id"]).shown().record.minutes().query("accepted and marked").iloc[100]
    place, time = (minute.x_px, minute.y_px), minute.time.tz_localize(None).to_pydatetime() + dt.timedelta(hours=1)
    archive_session.session(row["id"]).change("add", Time(line=place, at=place, time=time))
    archive_session.save(row["id"])
    assert hours_late(box[1]) == [0] * 3 and timings(box[1])[1:] == ["other sheets"] * 2


def test_a_dry_run_tells_what_was_matched_and_the_missing_days(tmp_path):
    write_log(scans := put(tmp_path / "scans", scan(0), scan(2), ("cover.jpg", scan(0)[1])))
    dated_by = cli("run", scans, "--out", tmp_path / "a", "--dry-run").stdout
    assert "matches 2 scans" in dated_by and "cover.jpg" in dated_by and "1 missing: 1936-03-03" in dated_by


@pytest.mark.slow
def test_inspect_samples_a_large_box_and_drafts_one_row(tmp_path, monkeypatch):
    monkeypatch.setattr("gpuseis.report.inspection.SAMPLE", 2)
    days = (FIRST_DAY + dt.timedelta(days=day) for day in range(40))
    scans = put(tmp_path / "scans", *((f"BOX_{day:%Y%m%d}_N.jpg", drawn(STARTS[0], 5, 0)) for day in days))
    assert len(gpuseis.inspect(scans, tmp_path / "out")) == 2
    (row,) = pd.read_csv(tmp_path / "out/sheets.csv").itertuples()
    assert row.file == "{station}_{date:%Y%m%d}_{component}.jpg" and "usual_start" in row.notes


@pytest.mark.slow
@pytest.mark.parametrize("day", [7, 8, 9])
def test_the_real_half_sheet_by_its_day_and_its_two_earthquakes(shared, tmp_path, day):
    folder, name = shared / "real/more", "WES_1971-02-08_right.jpg"
    (tmp_path / "log.csv").write_text(
        "file,station,component,start,instrument,magnification,latitude,longitude\n"
        f"{name},WES,N,1971-02-0{day},wwssn-lp,3000,42.385,-71.322"
    )
    gpuseis.run(folder / name, tmp_path / "a", sheets=tmp_path / "log.csv", events=folder / "WES_events.csv")
    archive = gpuseis.Archive(tmp_path / "a")
    minutes, (row,) = archive.minutes(), archive.rows()
    noted = minutes.loc[((minutes.x_px - 4545) ** 2 + (minutes.y_px - 285) ** 2).idxmin()]
    off_s = abs((noted.time - pd.Timestamp("1971-02-08 16:00Z")).total_seconds())
    assert off_s <= noted.time_uncertainty_s
    codes = {finding["code"] for finding in json.loads(row["findings"])}
    if day == 8:
        assert off_s < 1 and len(archive.earthquakes()) == 2 and codes & {"by_earthquake", "earthquake_likely"}
    else:
        assert row["timing"] == "date alone" and archive.earthquakes().empty and "earthquake_suggests" in codes


def test_a_second_catalogue_erases_nothing_and_an_earthquake_is_exported_as_its_catalogue_names_it(box, tmp_path):
    scans, path, _ = box
    (world := tmp_path / "world.csv").write_text(
        "time,lat,lon,depth,mag,id\n1936-03-03T20:18:00.000Z,-5,-12,15,6.7,903456"
    )
    local = write_quakes(
        tmp_path / "local.csv", [Quake(QUAKE.time_s + days * 86_400, 50, 5, 5, 2.5) for days in (-9, 9)]
    )
    both = shutil.copytree(path, tmp_path / "b")
    gpuseis.run(scans, both, events=[world, local])
    for events in (world, local):
        gpuseis.run(scans, path, events=events)
    assert (
        timings(path) == timings(both) == ["earthquake"] * 3 and len(pd.read_parquet(path / "earthquakes.parquet")) == 3
    )
    for name in ("903456", "1936-03-03T20:18:00.000Z"):
        assert any(str(file).endswith(".mseed") for file in gpuseis.export(path, tmp_path / name[:4], event=name))


def test_forgetting_a_mistyped_sheet_dates_the_others_again(box):
    scans, path, _ = box
    write_log(scans, f"{scan(0)[0]},10:22")
    gpuseis.run(scans, path)
    assert hours_late(path) == [2] * 3
    gpuseis.forget(path, scan(0)[0])
    assert (hours_late(path), timings(path)) == ([-1] * 2, ["usual start"] * 2)
