"""A record is known by what its scan shows, so that nothing is left twice and nothing else is lost."""

import gzip
import os
import zipfile

import cv2
import numpy as np
import pytest
import tifffile

import gpuseis
from gpuseis.archive.record import time_us
from gpuseis.findings import Code, as_columns
from gpuseis.paper.halves import _tied
from tests.helpers import LOG_HEADER, cli, in_this_process, make_case, usual_case, usual_record

IMAGE = usual_case().truth.image


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Write these scans, log these rows, and run."""
    in_this_process(monkeypatch)
    (tmp_path / "scans").mkdir()

    def running(images, *rows, columns=""):
        for name, image in images.items():
            path = tmp_path / "scans" / name
            path.unlink() if image is None else cv2.imwrite(str(path), image)
        cells = [row.split(",") for row in rows]
        lines = [
            ",".join([name, "UCC,Z", f"1953-01-{day} 07:46", "ucc-galitzin,12", *more]) for name, day, *more in cells
        ]
        (tmp_path / "scans/sheets.csv").write_text("\n".join([LOG_HEADER + columns, *lines]))
        return gpuseis.run(tmp_path / "scans", tmp_path / "a")

    return running


def held(tmp_path):
    sheets = gpuseis.Archive(tmp_path / "a").sheets()
    assert len([*tmp_path.glob("a/data/*/*/*")]) == sheets.record.count()
    return sorted(f"{os.path.basename(row.source)} {row.start.day}" for row in sheets.itertuples())


def test_renamed_packed_and_scanned_anew(run, tmp_path):
    scans = tmp_path / "scans"
    run({"a.jpg": IMAGE}, "a.jpg,18")
    (scans / "a.jpg").rename(scans / "b.jpg")
    outcome = run({}, "b.jpg,28")
    assert held(tmp_path) == ["b.jpg 28"] and "replaced by" in outcome.warnings[0]
    with zipfile.ZipFile(scans / "box.zip", "w") as packed:
        packed.writestr("b.jpg.gz", gzip.compress((scans / "b.jpg").read_bytes()))
    assert not run({"b.jpg": None}, "b.jpg,28").failures and held(tmp_path) == ["b.jpg.gz 28"]
    run({"box.zip": None, "c.png": cv2.resize(IMAGE, None, None, 1.3, 1.3)}, "c.png,28")
    assert held(tmp_path) == ["c.png 28"]
    run({"c.png": None, "c.tif": IMAGE}, "c.tif,27")
    assert held(tmp_path) == ["c.tif 27"]


def test_a_deleted_scan_is_not_replaced_by_another_sheet_of_its_date_or_by_one_half(run, tmp_path):
    run({"a.jpg": IMAGE}, "a.jpg,28")
    outcome = run({"a.jpg": None, "a.png": make_case(seed=3).truth.image}, "a.png,28")
    assert held(tmp_path) == ["a.jpg 28", "a.png 28"] and "shows other waves" in outcome.warnings[-1]
    run({"r.png": IMAGE[:, IMAGE.shape[1] // 3 :]}, "a.png,28", "r.png,28")
    assert held(tmp_path) == ["a.jpg 28", "a.png 28", "r.png 28"]


def test_rows_for_pages_or_crops_replace_the_record_of_the_whole_file(run, tmp_path):
    tifffile.imwrite(tmp_path / "scans/a.tif", np.stack([IMAGE, make_case(seed=3).truth.image]))
    assert "only page 1 of 2" in run({}, "a.tif,18").warnings[0]
    assert run({}, "a.tif,27,x", "a.tif,28,2", columns=",page").failures and held(tmp_path) == ["a.tif 18", "a.tif 28"]
    run({}, "a.tif,27,1", "a.tif,28,2", columns=",page")
    assert held(tmp_path) == ["a.tif 27", "a.tif 28"]
    outcome = run({}, "a.tif,26,1,1% 1% 99% 99%", "a.tif,28,2,", columns=",page,crop")
    assert held(tmp_path) == ["a.tif 26", "a.tif 28"] and (outcome.done, outcome.unchanged) == (1, 1)


@pytest.mark.parametrize("axis", [0, 1])
def test_halves_give_each_minute_once_at_its_true_time(run, tmp_path, axis):
    size = IMAGE.shape[axis]
    first, second = (IMAGE.take(range(*(size * np.array(ends)).astype(int)), axis) for ends in ((0, 0.64), (0.36, 1)))
    run({"whole.jpg": IMAGE}, "whole.jpg,28")
    outcome = run({"whole.jpg": None, "a.png": first, "b.png": second}, "a.png,28", "b.png,28")
    assert held(tmp_path) == ["a.png 28", "b.png 28"] and not outcome.failures
    archive = gpuseis.Archive(tmp_path / "a")
    records = [archive.record(row) for row in archive.rows()]
    times_s = np.sort(np.concatenate([time_us(one.table)[one.table["accepted"].to_numpy()] for one in records])) / 1e6
    assert np.diff(times_s).min() > 59 and times_s.size > 0.97 * usual_record().info["accepted"]
    assert all(usual_case().score(one)[1:] == pytest.approx((0, 1), abs=0.05) for one in records)
    assert {*gpuseis.summary(archive).flag} == {""}
    again = run({}, "a.png,28", "b.png,28")
    assert (again.done, again.unchanged) == (0, 2)


def test_force_mends_a_damaged_record(run, tmp_path):
    run({"a.jpg": IMAGE}, "a.jpg,28")
    next(tmp_path.glob("a/minutes/*/*/*")).write_bytes(b"")
    assert gpuseis.status(tmp_path / "a", verify=True).damaged
    gpuseis.run(tmp_path / "scans", tmp_path / "a", force=True)
    assert not gpuseis.status(tmp_path / "a", verify=True).damaged


def test_a_result_that_cannot_be_is_flagged_until_its_constant_is_mended(run, tmp_path):
    for factor, flag in (("0.001", "not physical"), ("97", "")):
        run({"a.jpg": IMAGE}, f"a.jpg,28,{factor}", columns=",transfer_factor")
        assert {*gpuseis.summary(tmp_path / "a").flag} == {*gpuseis.ppsd(tmp_path / "a").flag} == {flag}


@pytest.mark.slow
def test_forget_shows_asks_and_removes_only_what_was_chosen(run, tmp_path):
    run({"a [1].jpg": IMAGE, "b.jpg": IMAGE, "c.jpg": IMAGE}, "a [1].jpg,26", "b.jpg,27", "c.jpg,28")
    out, everything = tmp_path / "a", held(tmp_path)
    for slip, cause in (({}, "say which records"), ({"sources": "d.jpg"}, "no record")):
        with pytest.raises(gpuseis.InputError, match=cause):
            gpuseis.forget(out, **slip)
    assert len(gpuseis.forget(out, tmp_path / "scans", dry_run=True)) == 3
    unanswered = cli("forget", out, "--station", "UCC", input="")
    assert unanswered.returncode == 2 and "b.jpg" in unanswered.stdout and held(tmp_path) == everything
    assert cli("forget", out, "a [1].*", input="y\n").returncode == 0 and held(tmp_path) == everything[1:]
    assert len(gpuseis.forget(out, start="1953-01-27 09:00")) == 1 and held(tmp_path) == ["b.jpg 27"]
    assert len([*tmp_path.glob("scans/*.jpg")]) == 3


@pytest.mark.parametrize("doubted", [0, 1])
def test_tying_halves_keeps_a_doubt_that_it_does_not_settle(doubted):
    size = IMAGE.shape[1]
    halves = [
        usual_case().read(IMAGE[:, part], source=f"{part}") for part in (slice(size * 2 // 3), slice(size // 3, None))
    ]
    halves[doubted].info.update(timing="doubtful", **as_columns((Code.HOURS_AGAINST_EDGE(side="before", error_s=9e3),)))
    after = {one.info["id"]: one for one in (*halves, *_tied(halves))}
    assert after[halves[doubted].info["id"]].info["timing"] == "doubtful"
    assert any("shares its clock" in one.info["warnings"] for one in after.values())
