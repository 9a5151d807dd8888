"""Every file is accounted for, and a row is given only to the scan that it means."""

import gzip
import os
import zipfile

import pytest

import gpuseis
from gpuseis.files import is_gone, read_bytes
from gpuseis.sheets.find import find_scans

PNG = b"\x89PNG\r\n\x1a\n"


def folder(root, files, rows=None, log="sheets.csv"):
    for name, data in files.items() if isinstance(files, dict) else dict.fromkeys(files, PNG).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(data)
    if rows is not None:
        (root / log).write_text("file,station\n" + "".join(f"{name},S{number}\n" for number, name in enumerate(rows)))
    return root


def stations(listing, root):
    return {scan.source.removeprefix(f"{root}/"): scan.row and scan.row.cells["station"] for scan in listing.scans}


def test_every_file_is_a_scan_a_failure_or_counted(tmp_path):
    scans = {"a.tif.gz": b"", "b.PDF": b"", "c.bmp": b"", "d.webp": b"", "e.jfif": b"", "0001": PNG, "f.dat": PNG}
    scans |= {"g.gz": gzip.compress(PNG), "h.djvu": b"", "i.HEIC": b"", "j.tar.gz": b"", "bad.zip": b"PK"}
    others = {"a.txt": b"", "sub/b.txt": b"", "README": b"words", ".DS_Store": b"", "old/gpuseis.json": b""}
    os.mkfifo(tmp_path / "pipe")
    found = find_scans([folder(tmp_path, scans | others, [])], None)
    assert stations(found, tmp_path).keys() == scans.keys()
    named = [scan.problem for scan in found.scans if scan.problem]
    assert all(kind in problem for kind, problem in zip(("zip", "DjVu", "HEIC", "tar"), named, strict=True))
    kinds = {".txt": 2, "with no suffix": 1, "hidden or system": 1, "gpuseis archive or report": 1, "pipe or device": 1}
    assert found.ignored == kinds


def test_a_folder_with_no_scan_says_what_it_holds(tmp_path):
    with pytest.raises(gpuseis.InputError, match=r"no scans found .* it holds 1 \.txt"):
        find_scans([folder(tmp_path, {"a.txt": b""})], None)


@pytest.mark.parametrize("row", ["a.tif", "box.zip/in/a.tif", "box/in/a.tif", "in/a.tif.gz", "box.zip"])
@pytest.mark.parametrize("given", ["", "box.zip"])
def test_a_zip_file_is_a_folder(tmp_path, row, given):
    with zipfile.ZipFile(tmp_path / "box.zip", "w", zipfile.ZIP_DEFLATED) as packed:
        for name in ("in/a.tif.gz", "__MACOSX/in/._a.tif.gz", "notes.txt"):
            packed.writestr(name, name)
    found = find_scans([folder(tmp_path, {}, [row]) / given], None)
    assert stations(found, tmp_path) == {"box.zip/in/a.tif.gz": "S0"} and sum(found.ignored.values()) == 2
    assert read_bytes(found.scans[0].source) == b"in/a.tif.gz" and not is_gone(found.scans[0].source)
    assert is_gone(tmp_path / "box.zip/b.tif")


@pytest.mark.parametrize(
    ("row", "scan", "matches"),
    [
        ("box2/0001.jpg", "box1/0001.jpg", False),
        ("box2/0001.jpg", "0001.jpg", False),
        ("1954/box1/0001.jpg", "1953/box1/0001.jpg", False),
        ("D:\\scans\\north\\0001.jpg", "south/0001.jpg", False),
        ("D:\\scans\\box1\\0001.jpg", "box1/0001.jpg", True),
        ("old name/box1/0001.jpg", "box1/0001.jpg", True),
        ("./box1/0001.jpg", "1953/box1/0001.jpg", True),
        ("0001", "box1/0001.jpg", True),
    ],
)
def test_a_row_takes_no_scan_from_another_folder(tmp_path, row, scan, matches):
    found = find_scans([folder(tmp_path, [scan], [row])], None)
    assert stations(found, tmp_path) == {scan: "S0" if matches else None}
    assert matches or found.problems or found.notices


@pytest.mark.parametrize("head", ["", "D:/scans/"])
def test_one_box_runs_against_a_master_log(tmp_path, head):
    rows = [f"{head}box{box}/000{number}.jpg" for box in (2, 1) for number in (1, 2)]
    found = find_scans([folder(tmp_path, ["box1/0001.jpg"], rows) / "box1"], tmp_path / "sheets.csv")
    assert stations(found, tmp_path) == {"box1/0001.jpg": "S2"}
    assert len(found.problems) == 1 and "box1/0002.jpg" in found.problems[0]
    assert any("2 rows are for folders that were not given" in notice for notice in found.notices)


def test_another_boxs_log_is_not_taken_for_a_renamed_folder(tmp_path):
    found = find_scans([folder(tmp_path, ["box1/0001.jpg"], ["/mnt/box2/0001.jpg"]) / "box1"], tmp_path / "sheets.csv")
    assert stations(found, tmp_path) == {"box1/0001.jpg": None}


def test_a_star_that_no_shell_expanded_and_a_disks_own_folders(tmp_path):
    root = folder(tmp_path, ["a.png", "b.png", "c.tif", "lost+found/d.png", "$RECYCLE.BIN/e.png"], ["a.png", "b.png"])
    assert stations(find_scans([root / "*.png"], None), root) == {"a.png": "S0", "b.png": "S1"}
    assert stations(find_scans([root], None), root).keys() == {"a.png", "b.png", "c.tif"}
