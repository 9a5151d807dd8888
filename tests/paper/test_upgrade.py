"""An upgrade reaches what earlier releases read."""

import json
import shutil

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import gpuseis
from gpuseis.archive import schema
from gpuseis.archive.store import Store
from gpuseis.archive.writer import writing
from gpuseis.backend import get_backend
from gpuseis.paper.sheet import recalibrate
from tests.archive.test_format1 import FIXTURE
from tests.helpers import usual_case, write_scans


def as_format_1(archive):
    for part in (archive / "sheets").iterdir():
        pq.write_table(pq.read_table(part).drop_columns(schema.ADDED_COLUMNS), part)
    (archive / "gpuseis.json").write_text(json.dumps({"format": "gpuseis", "format_version": 1}))


def outdated(archive):
    return [warning for warning in gpuseis.status(archive).warnings if "older revision of the reader" in warning]


@pytest.mark.slow
def test_old_sheets_are_read_again_where_their_scans_are_there_and_otherwise_kept(tmp_path):
    scans, out = write_scans(tmp_path / "scans"), tmp_path / "archive"
    gpuseis.run(scans, out, workers=1)
    assert not outdated(out)
    as_format_1(out)
    before = gpuseis.Archive(out).sheets()
    assert "and 1 other" in outdated(out)[0] and gpuseis.run(scans, out, dry_run=True).done == 2
    (scans / "day1.jpg").rename(tmp_path / "day1.jpg")
    # New constants are no new reading.
    log = scans / "sheets.csv"
    log.write_text(log.read_text().replace("line_minutes\n", "line_minutes,polarity\n").replace(",12\n", ",12,-1\n"))
    outcome = gpuseis.run(scans, out, workers=1)
    assert (outcome.done, outcome.recalibrated, outcome.failures) == (1, 1, [])
    assert any("day1.jpg: is not there to read again" in warning for warning in outcome.warnings)
    after = gpuseis.Archive(out).sheets()
    assert after.reader.fillna(1).tolist() == [schema.READER_REVISION, 1] and after.accepted[1] == before.accepted[1]
    assert len(outdated(out)) == 1 and "day1.jpg:" in outdated(out)[0]
    (tmp_path / "day1.jpg").rename(scans / "day1.jpg")
    outcome = gpuseis.run(scans, out, workers=1)
    assert (outcome.done, outcome.unchanged, outdated(out)) == (1, 1, [])


@pytest.mark.parametrize("writes", range(1, 5))
@pytest.mark.parametrize(("old", "counts"), [(FIXTURE, (3, 0)), (FIXTURE.with_name("format2"), (4, 1))])
def test_a_migration_that_is_killed_at_any_write_loses_nothing_and_is_finished_later(
    tmp_path, monkeypatch, writes, old, counts
):
    out, write, left = shutil.copytree(old, tmp_path / "a"), Store.write, iter(range(writes))
    before = gpuseis.Archive(old)

    def until_killed(store, name, data):
        if next(left, None) is None:
            raise KeyboardInterrupt
        write(store, name, data)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write", until_killed)
        with writing(out):
            pass
    pd.testing.assert_frame_equal(gpuseis.Archive(out).sheets(), before.sheets())
    with writing(out):
        pass
    assert json.loads((out / "gpuseis.json").read_text())["format_version"] == schema.FORMAT_VERSION
    assert all(pq.read_schema(part).names == schema.SHEETS.names for part in (out / "sheets").iterdir())
    assert duckdb.sql(f"select count(*), count(reader) from '{out}/sheets/*.parquet'").fetchall() == [counts]
    pd.testing.assert_frame_equal(gpuseis.Archive(out).minutes(), before.minutes())


def test_reading_an_old_archive_does_not_change_it(tmp_path):
    out = shutil.copytree(FIXTURE, tmp_path / "a")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert len(outdated(out)) == 1 and len(gpuseis.summary(out))
    assert before == {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_old_records_give_long_windows_and_states_and_keep_them_when_recalibrated(name):
    archive = gpuseis.Archive(FIXTURE.with_name(name))
    select = {"station": "UCC", "end": "1960-01-01"}
    (row,), minutes = archive.rows(**select), archive.minutes(**select).query("accepted")
    found = gpuseis.summary(archive, "1d", "mean", **select)
    assert found.drms_um[0] == pytest.approx(np.sqrt(np.mean(minutes.drms_um**2)), rel=0.05)
    assert (archive.dataset(**select).state > 0).all()
    old, sheet = archive.record(row), usual_case().sheet
    new = recalibrate(get_backend("cpu"), old, sheet, "full")
    assert new.info["format"] == 3 and np.array_equal(new.arrays["state"], old.state)
