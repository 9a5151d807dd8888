"""An archive that format 1 wrote, from simulated records. Every later release must open it; never write it anew."""

import hashlib
import shutil
from pathlib import Path

import pytest

import gpuseis
from tests.helpers import usual_record, write_archive

FIXTURE = Path(__file__).parent / "format1"
ARRAYS = {
    "digital": {"frequency": "83bfaf25479d", "period": "e20a40f55efc", "psd": "3ec0321112e2", "level": "e46bf6b8c666"},
    "paper": {"sample": "488c81029352", "frequency": "ee31551a6542", "paper": "8bfbc8e562d5", "psd": "56493df4e8ee"},
}


def test_it_opens_whole(tmp_path):
    archive = gpuseis.Archive(FIXTURE)
    for row in archive.rows():
        arrays = archive.record(row).arrays
        assert {name: hashlib.sha256(arrays[name].tobytes()).hexdigest()[:12] for name in arrays} == ARRAYS[row["kind"]]
    assert (len(archive.sheets()), len(archive.minutes()), archive.minutes().accepted.sum()) == (3, 101, 90)
    assert gpuseis.status(archive).failures == ["blank.png: it is blank"]
    assert gpuseis.summary(archive, average="median").drms_um.tolist() == pytest.approx(
        [0.44068, 0.45025, 0.44833], rel=1e-3
    )
    assert {*gpuseis.ppsd(archive).kind} == {*ARRAYS} and len(gpuseis.export(archive, tmp_path, "displacement")) == 3


def test_it_can_be_added_to(tmp_path):
    out = write_archive(shutil.copytree(FIXTURE, tmp_path / "a"), [usual_record()])
    assert len(gpuseis.Archive(out).minutes()) == 101 + len(usual_record().table)
