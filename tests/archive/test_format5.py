"""Valid Zarr, and the migration to it.

The fixture is the archive of format 4, which format 5 migrated and added a sheet to. Every later release must open it;
never write it anew.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tensorstore
import xarray as xr

import gpuseis
from gpuseis.archive.store import Store
from tests.helpers import cli

FIXTURE = Path(__file__).parent / "format5"
NEWEST = {"end": "1932-01-01"}


def assert_is_valid_zarr(path):
    archive = gpuseis.Archive(path)
    for row in (row for row in archive.rows() if row["record"]):
        group, ours = path / f"data/{row['record']}.zarr", archive.record(row).arrays
        assert {*xr.open_zarr(group, consolidated=False).variables} >= {*ours} > set()
        for name in ours:
            theirs = tensorstore.open({"driver": "zarr3", "kvstore": {"driver": "file", "path": f"{group}/{name}"}})
            np.testing.assert_array_equal(theirs.result().read().result(), ours[name])


def test_a_new_archive_is_valid(archive):
    assert_is_valid_zarr(archive)


def test_the_fixture_opens_whole():
    archive = gpuseis.Archive(FIXTURE)
    assert (len(archive.sheets()), len(archive.minutes()), archive.minutes().accepted.sum()) == (8, 519, 403)
    assert gpuseis.summary(archive, "1d", **NEWEST).drms_um[0] == pytest.approx(1.856749, rel=1e-4)
    assert json.loads(next(archive.rows(**NEWEST))["response"])["friction_mm"] == 0.1
    assert not gpuseis.status(archive, verify=True).damaged
    assert_is_valid_zarr(FIXTURE)


@pytest.mark.parametrize("number", range(1, 5))
def test_upgrade_makes_every_earlier_format_valid_and_changes_no_result(tmp_path, number):
    old = FIXTURE.with_name(f"format{number}")
    new = shutil.copytree(old, tmp_path / "a")
    assert gpuseis.upgrade(new) and not gpuseis.upgrade(new)
    assert_is_valid_zarr(new)
    pd.testing.assert_frame_equal(gpuseis.Archive(new).minutes(), gpuseis.Archive(old).minutes())


@pytest.mark.parametrize("writes", [1, 2, 7])
def test_an_upgrade_that_is_killed_is_finished_by_the_next(tmp_path, monkeypatch, writes):
    out, write, left = shutil.copytree(FIXTURE.with_name("format4"), tmp_path / "a"), Store.write, iter(range(writes))

    def until_killed(store, name, data):
        if next(left, None) is None:
            raise KeyboardInterrupt
        write(store, name, data)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Store, "write", until_killed)
        gpuseis.upgrade(out)
    assert len(gpuseis.Archive(out).minutes()) == 464 and not gpuseis.status(out, verify=True).damaged
    assert gpuseis.upgrade(out)
    assert_is_valid_zarr(out)


@pytest.mark.slow
def test_the_command_upgrades_and_refuses_what_is_no_archive(tmp_path):
    out = shutil.copytree(FIXTURE.with_name("format4"), tmp_path / "a")
    assert cli("upgrade", out).returncode == 0
    assert_is_valid_zarr(out)
    assert cli("upgrade", tmp_path / "none").returncode == 2 and not (tmp_path / "none").exists()
