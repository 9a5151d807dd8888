"""Every job is right on a worker with several threads, which is Dask's default."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpuseis
from tests.digital.records import DAY, counts, write_inventory
from tests.digital.test_damage import damaged, packed
from tests.helpers import write_scans
from tests.ocean.waves import one_source, write_depth, write_p2l
from tests.servers import serve_dask

pytestmark = pytest.mark.slow


@pytest.fixture(params=[2, 4])
def places(serve, request):
    """The options for one thread, and for a real worker with several."""
    _, address = serve_dask(serve, "--nthreads", request.param, "--no-nanny")
    return {"one": {"workers": 1}, "several": {"scheduler": address}}


def assert_same_archives(folder):
    one, several = (gpuseis.Archive(folder / name) for name in ("one", "several"))
    pd.testing.assert_frame_equal(*(found.minutes().drop(columns="record") for found in (one, several)))
    assert one.sheets().warnings.tolist() == several.sheets().warnings.tolist()


def test_run(tmp_path, places):
    scans = write_scans(tmp_path / "scans", 8)
    for name, options in places.items():
        assert gpuseis.run(scans, tmp_path / name, **options).done == 8
    assert_same_archives(tmp_path)


def test_ingest_of_damaged_days(tmp_path, places):
    (tmp_path / "in").mkdir()
    for day in range(24):
        data = packed(counts(4 * 3600, seed=day), start=DAY + 86_400 * day)
        (tmp_path / f"in/{day}.mseed").write_bytes(damaged(data, day) if day % 3 else data)
    for name, options in places.items():
        outcome = gpuseis.ingest(tmp_path / "in", write_inventory(tmp_path / "s.xml"), tmp_path / name, **options)
        assert outcome.done == 24 and sum("are damaged" in one for one in outcome.warnings) == 16
    assert_same_archives(tmp_path)


def test_model(tmp_path, places):
    p2l = write_p2l(tmp_path / "p2l.nc", [one_source(1e8 * (1 + step)) for step in range(96)])
    depth = write_depth(tmp_path / "depth.nc")
    for name, options in places.items():
        gpuseis.model(
            p2l, depth, 50.8, 4.36, 200, tmp_path / f"{name}.nc", maps=tmp_path / f"{name}-maps.nc", **options
        )
    np.testing.assert_array_equal(*(xr.load_dataset(tmp_path / f"{name}.nc").edzf for name in places))
