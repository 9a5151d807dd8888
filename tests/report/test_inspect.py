"""From a box of scans that nobody has described to an archive."""

import re
import tomllib

import cv2
import numpy as np
import pytest

import gpuseis
from tests.helpers import START, cli, in_this_process, usual_case


@pytest.fixture
def box(tmp_path):
    (tmp_path / "box").mkdir()
    (tmp_path / "box/=one, two.jpg").write_bytes(usual_case().data(".jpg"))
    (tmp_path / "box/torn.png").write_bytes(b"not a picture")
    return tmp_path / "box"


def test_its_drafts_run_once_what_is_marked_is_filled_in(box, tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    out = tmp_path / "seen"
    good, bad = gpuseis.inspect(box, out).itertuples()
    assert bad.reason and not good.reason and cv2.imread(good.overlay).shape[1] > 2000
    drum = {"marks": "gap", "mark_s": 1, "line_minutes": 12, "line_order": "up", "hour_marks": "gap"}
    log, instruments = out / "sheets.csv", out / "instruments.toml"
    assert tomllib.loads(instruments.read_text()) == {good.instrument: drum}
    assert f"the ink starts {START.minute} min past an hour" in log.read_text()
    (box / "torn.png").unlink()

    def run():
        return gpuseis.run(box, tmp_path / "archive", sheets=log, instruments=instruments)

    assert "gives no station, component, start" in run().failures[0]
    log.write_text(log.read_text().replace(",,,", f",UCC,Z,{START:%Y-%m-%d %H:%M}"))
    assert "needs speed_mm_min" in run().failures[0]
    text = instruments.read_text().replace("# response", "response")
    for name, value in {"speed_mm_min": 30, "magnification": 200, "period_s": 9, "damping": 0.5}.items():
        text = re.sub(f"# {name} =", f"{name} = {value}", text)
    instruments.write_text(text)
    assert run().done == 1 and [*gpuseis.Archive(tmp_path / "archive").sheets().timing] == ["hour marks"]
    with pytest.raises(gpuseis.InputError, match="is your own work"):
        gpuseis.inspect(box, out)
    assert instruments.read_text() == text


@pytest.mark.slow
def test_the_command_says_what_it_sees_and_names_what_failed(box, tmp_path):
    done = cli("inspect", box, cwd=tmp_path)
    assert done.returncode == 1 and "torn.png" in done.stderr
    assert "lines of 12 min, running up the sheet for 3.5 h" in done.stdout
    assert (tmp_path / "inspected/sheets.csv").exists()


def test_a_scan_without_marks_leaves_the_draft_readable(box, tmp_path):
    lines = np.full((900, 2500), 230, np.uint8)
    for row in range(100, 800, 40):
        cv2.polylines(lines, [np.int32([(x, row + 4 * np.sin(x / 5 + row)) for x in range(50, 2450)])], False, 20, 3)
    cv2.imwrite(str(box / "unmarked.png"), lines)
    found = gpuseis.inspect(box, out := tmp_path / "seen")
    outcome = gpuseis.run(
        box, tmp_path / "a", sheets=out / "sheets.csv", instruments=out / "instruments.toml", dry_run=True
    )
    assert len(found) == len(outcome.failures) == 3


@pytest.mark.slow
def test_the_real_film_chip_has_an_hour_to_a_line(shared, tmp_path):
    assert gpuseis.inspect(shared / "real/scans/WIN_1974-05-15_LPZ.png", tmp_path).line_minutes.tolist() == [60]
