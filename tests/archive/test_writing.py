import errno
import itertools
import json
import shutil
import warnings

import pandas as pd
import pytest
import zarr
from numcodecs import Blosc

import gpuseis
from gpuseis.archive import store
from gpuseis.archive.writer import writing
from gpuseis.archive.zarr3 import Variable, chunk_files, metadata_files
from tests.helpers import usual_case, usual_record, write_archive


def test_somebody_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(gpuseis.ArchiveError, match="holds other files"):
        write_archive(tmp_path, [])
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_second_writer_is_refused(tmp_path):
    with writing(tmp_path), pytest.raises(gpuseis.ArchiveError, match="is writing to this archive"):
        write_archive(tmp_path, [])


def test_a_disk_that_fills_at_any_write_leaves_the_old_record_or_the_new(tmp_path, archive, monkeypatch):
    new, write_whole = usual_case().read(station="NEW"), store.write_whole
    for allowed in itertools.count():
        copy, writes = shutil.copytree(archive, tmp_path / str(allowed)), itertools.count()

        def filling(*arguments, writes=writes, allowed=allowed):
            if next(writes) >= allowed:
                raise OSError(errno.ENOSPC, "No space left on device")
            write_whole(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(store, "write_whole", filling)
            try:
                write_archive(copy, [new])
                break
            except gpuseis.ArchiveError as error:
                assert "No space left" in str(error)
        assert (
            [*gpuseis.summary(copy, "1d").station] == ["UCC"] == [*pd.read_parquet(copy / "minutes").station.unique()]
        )
        write_archive(copy, [new])
        assert [*gpuseis.summary(copy, "1d").station] == ["NEW"]
        assert len([*copy.glob("data/*/*/*")]) == len([*copy.glob("minutes/*/*/*")]) == 1
    assert allowed > 10


def test_the_arrays_files_are_those_that_zarr_itself_writes():
    variables, theirs = usual_record().variables(), {}
    group = zarr.create_group(zarr.storage.MemoryStore(theirs), attributes={"source": "é"})
    for name, (dimensions, values, about) in variables.items():
        codec = zarr.codecs.BloscCodec(cname="zstd", clevel=1, shuffle="shuffle", blocksize=2**18)
        options = {"chunks": values.shape, "compressors": codec, "config": {"write_empty_chunks": True}}
        options["chunk_key_encoding"] = {"name": "default", "separator": "."}
        group.create_array(name, data=values, dimension_names=dimensions, attributes=about, **options)
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata(group.store)
    variables = {name: Variable(*variable) for name, variable in variables.items()}
    ours = chunk_files(variables) | metadata_files(variables, {"source": "é"})
    assert ours.keys() == theirs.keys()
    for name, data in ours.items():
        decode = json.loads if name.endswith(".json") else Blosc().decode
        assert decode(data) == decode(theirs[name].to_bytes()), name


def test_a_sheet_takes_39_files_and_folders(archive):
    (group,) = archive.glob("data/*/*/*.zarr")
    assert len([group, *group.rglob("*"), *archive.glob("minutes/*/*/*")]) == 39
