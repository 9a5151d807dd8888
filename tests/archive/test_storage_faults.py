"""An error of the storage is never taken for absence, and a writer that has lost its lease changes nothing."""

import errno
import fcntl
import itertools
import os
import re
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from fsspec.implementations.local import LocalFileSystem

import gpuseis
from gpuseis import files
from gpuseis.archive import lock, schema
from gpuseis.archive.store import Store
from gpuseis.archive.writer import stage, writing
from tests.helpers import cli, in_this_process, usual_case, usual_record, write_archive, write_scans

ERRORS = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.ENOSPC)
OTHER_ARRAYS = r"\.zarr/(?!paper|window/)\w+/"  # one loop writes them all, so two stand for the rest


def neighbour(station):
    """Another station's sheet, whose row is in the same part of the sheet table as the usual one's."""
    record = usual_record()
    ids = (f"{number:04x}{station.encode().hex()}" for number in itertools.count())
    own = next(one for one in ids if schema.bucket_of(one) == schema.bucket_of(record.info["id"]))
    return replace(record, info={**record.info, "id": own, "checksum": own, "station": station})


def stations(archive):
    assert not gpuseis.status(archive, verify=True).damaged
    return sorted(gpuseis.Archive(archive).sheets().station)


def fail_once(patch, owner, names, at, spared=None):
    """Fail the call of this number to any of these functions. The counter that is returned counts on."""
    calls = itertools.count()
    for name in names:

        def failing(*arguments, real=getattr(owner, name), **options):  # noqa: B008
            if not (spared and re.search(spared, f"{arguments} {options.get('Key')}")) and next(calls) == at:
                raise OSError(ERRORS[at % 4], os.strerror(ERRORS[at % 4]))
            return real(*arguments, **options)

        patch.setattr(owner, name, failing)
    return calls


@pytest.mark.slow
@pytest.mark.parametrize("broken_before", [False, True])
def test_each_look_listing_read_and_removal_fails_in_turn(tmp_path, archive, monkeypatch, broken_before):
    for at in itertools.count():
        copy = shutil.copytree(archive, tmp_path / str(at))
        if broken_before:
            (copy / ".unfinished").touch()
        with monkeypatch.context() as patch, suppress(gpuseis.ArchiveError):
            calls = fail_once(patch, LocalFileSystem, ("info", "ls", "cat_file", "rm"), at)
            write_archive(copy, [neighbour("NEW")])
        assert "UCC" in stations(copy)
        write_archive(copy, [neighbour("NEW")])
        assert stations(copy) == ["NEW", "UCC"] and not gpuseis.status(copy).warnings
        assert len([*copy.glob("data/*/*/*")]) == len([*copy.glob("minutes/*/*/*")]) == 2
        shutil.rmtree(copy)
        if next(calls) <= at:
            break
    assert at > 10


def test_a_folder_of_scans_is_listed_whole_or_not_at_all(tmp_path, monkeypatch):
    for name in ("scans/box1/a.jpg", "elsewhere/b.jpg"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    (tmp_path / "scans/box2").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "scans/broken.jpg").symlink_to(tmp_path / "nowhere")
    root, refusals = str(tmp_path / "scans"), 0
    for at in range(60):
        with monkeypatch.context() as patch:
            patch.setattr(files.paths, "absolute", str)
            fail_once(patch, os, ("stat", "lstat", "listdir", "scandir"), at)
            try:
                found = [file.path.removeprefix(root) for file in files.list_files(root)]
            except gpuseis.InputError:
                refusals += 1
                continue
        assert found == ["/box1/a.jpg", "/box2/b.jpg", "/broken.jpg"]
    assert 5 < refusals < 60


def test_a_scan_that_cannot_be_looked_for_is_not_gone(tmp_path, monkeypatch):
    fail_once(monkeypatch, LocalFileSystem, ("info",), 0)
    assert [files.is_gone(tmp_path / "a.jpg") for _ in range(2)] == [False, True]


@pytest.fixture
def without_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)


def test_a_file_system_without_locks_is_leased(tmp_path, without_locks):
    with writing(tmp_path) as writer:
        for _ in range(2):
            with pytest.raises(gpuseis.ArchiveError, match="is writing to this archive"):
                write_archive(tmp_path, [])
        writer.commit([stage(writer.store, usual_record())])
    write_archive(tmp_path, [neighbour("NEW")])
    assert stations(tmp_path) == ["NEW", "UCC"]


def take_over(archive, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(lock, "STALE_S", 0)
        write_archive(archive, [neighbour("TWO")])


@pytest.fixture(params=["folder", pytest.param("s3", marks=pytest.mark.slow)])
def leased(request, tmp_path):
    request.getfixturevalue("s3" if request.param == "s3" else "without_locks")
    return "s3://drums/archive" if request.param == "s3" else tmp_path


def test_a_writer_that_wakes_without_its_lease_cannot_commit(leased, monkeypatch):
    with pytest.raises(gpuseis.ArchiveError, match="another took the archive over"), writing(leased) as writer:
        writer.commit([stage(writer.store, usual_record())])
        take_over(leased, monkeypatch)
        writer.commit([stage(writer.store, neighbour("ONE"))])
    assert stations(leased) == ["TWO", "UCC"]


def test_a_writer_that_wakes_without_its_lease_cannot_sweep_or_release(leased, monkeypatch):
    monkeypatch.setattr(lock, "STALE_S", 0)
    second = writing(leased)
    with pytest.raises(gpuseis.ArchiveError, match="another took the archive over"), writing(leased) as writer:
        writer.commit([stage(writer.store, usual_record())])
        other = second.__enter__()
        staged = stage(other.store, usual_record())
    other.commit([staged])
    second.__exit__(None, None, None)
    assert stations(leased) == ["UCC"]


@pytest.mark.slow
@pytest.mark.parametrize("before", [[], [b"old"]])
def test_s3_refuses_a_write_that_was_overtaken_after_its_check(s3, before):
    store, overtaking = Store("s3://drums/archive"), [b"theirs"]
    for data in before:
        store.write("part", data)
    with pytest.raises(gpuseis.ArchiveError, match="cannot write part"):
        store.swap("part", b"mine", lambda: overtaking and store.write("part", overtaking.pop()))
    assert store.read("part") == b"theirs"


@pytest.mark.parametrize("harm", [os.remove, lambda path: os.truncate(path, os.path.getsize(path) // 2)])
def test_verify_finds_any_file_of_a_record_that_is_lost_or_cut_short(tmp_path, archive, harm):
    copy = shutil.copytree(archive, tmp_path / "copy")
    paths = [path for top in ("data", "minutes") for path in (copy / top).rglob("*") if path.is_file()]
    for path in paths:
        whole = path.read_bytes()
        harm(path)
        (message,) = gpuseis.status(copy, verify=True).damaged
        assert str(path.relative_to(copy)) in message
        path.write_bytes(whole)
    assert len(paths) > 10 and len(pd.read_parquet(copy / "sheets")) == len(stations(copy))


@pytest.mark.slow
def test_verify_sets_the_exit_status(tmp_path, archive):
    copy = shutil.copytree(archive, tmp_path / "copy")
    shutil.rmtree(copy / "data")
    whole, harmed = (cli("status", one, "--verify") for one in (archive, copy))
    assert (whole.returncode, harmed.returncode) == (0, 1) and "0 ok, 0 failed, 1 damaged" in harmed.stdout


def contents(archive):
    """All that a reader can tell, and how many files there are."""
    opened, store = gpuseis.Archive(archive), Store(archive)
    assert not gpuseis.status(opened, verify=True).damaged
    names = [name for name in store.fs.find(store.root) if "/sheets/" not in name and not name.endswith("/.lock")]
    sheets, minutes = opened.sheets().drop(columns=["record", "seconds"]), opened.minutes().drop(columns="record")
    return sheets.to_csv(), minutes.to_csv(), len(names)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["folder", "s3"])
def test_after_any_storage_call_of_a_run_fails_a_rerun_gives_the_unbroken_archive(
    tmp_path, request, monkeypatch, where
):
    """The run reads a sheet again under a new name, which replaces its old record. In a folder it also keeps one."""
    in_this_process(monkeypatch)
    monkeypatch.setattr(lock, "SETTLE_S", 0)
    monkeypatch.setattr(lock, "STALE_S", 0)  # a lease that could not be given back would hold for two minutes
    monkeypatch.setattr("gpuseis.paper.sheet.read_scan", read_once(gpuseis.paper.sheet.read_scan))
    scans, before = write_scans(tmp_path / "scans", count := 1 if where == "s3" else 2), tmp_path / "before"
    gpuseis.run(scans, before)
    (scans / "day0.jpg").rename(scans / "new0.jpg")
    (scans / "sheets.csv").write_text((scans / "sheets.csv").read_text().replace("day0", "new0"))
    if where == "s3":
        fs, top = request.getfixturevalue("s3"), "s3://drums"
        owners = [(type(fs), ("_call_s3",))]
    else:
        fs, top = LocalFileSystem(auto_mkdir=True), str(tmp_path)
        owners = [(LocalFileSystem, ("info", "ls", "cat_file", "rm")), (Path, ("write_bytes", "replace", "mkdir"))]
    fs.put(str(before), f"{top}/whole", recursive=True)
    gpuseis.run(scans, f"{top}/whole")
    wanted, failures = contents(f"{top}/whole"), 0
    for owner, names in owners:
        for at in itertools.count():
            fs.put(str(before), out := f"{top}/copy", recursive=True)
            with monkeypatch.context() as patch, suppress(gpuseis.GpuseisError):
                calls = fail_once(patch, owner, names, at, OTHER_ARRAYS)
                gpuseis.run(scans, out)
            assert len(gpuseis.Archive(out).sheets().query("status == 'ok'")) >= count
            assert not gpuseis.run(scans, out).failures and contents(out) == wanted, at
            fs.rm(out, recursive=True)
            failures += 1
            if next(calls) <= at:
                break
    assert failures > 30


def read_once(read_scan):
    readings = {}
    return lambda backend, data, sheet, review: (
        readings.get(sheet.start) or readings.setdefault(sheet.start, read_scan(backend, data, sheet, review))
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["empty", "box[1]"])
def test_s3_takes_an_empty_folder_brackets_and_a_server_that_refuses_quoted_tags(s3, monkeypatch, name):
    s3.call_s3("put_object", Bucket="drums", Key="empty/", Body=b"")
    call, tags = type(s3)._call_s3, []

    async def noting(self, *arguments, **options):
        tags.append(options.get("IfMatch"))
        return await call(self, *arguments, **options)

    monkeypatch.setattr(type(s3), "_call_s3", noting)
    for station in ("OLD", "NEW"):
        write_archive(f"s3://drums/{name}", [usual_case().read(station=station)])
    assert gpuseis.Archive(f"s3://drums/{name}").sheets().station.tolist() == ["NEW"]
    assert not [path for path in s3.find("drums") if "OLD" in path]
    assert any(tags) and not any('"' in tag for tag in filter(None, tags))
