"""Trouble in one place costs only the minutes that it touches, and a sheet's quirks are measured on the sheet."""

from dataclasses import replace

import cv2
import numpy as np
import pandas as pd
import pytest

import gpuseis
from gpuseis.findings import Code
from gpuseis.simulate import Simulated, Troubles, draw, steady, troubles
from gpuseis.simulate.ground import Motion, band_rms_um
from tests.digitize.test_troubles import GAPS, codes, troubled
from tests.helpers import KINDS, START, Case, make_case, write_archive


def redrawn(case, look, paper_m=None, drum=None):
    """The same sheet, with another deflection or drum."""
    motion = case.truth.motion if paper_m is None else Motion(case.truth.motion.ground_m, paper_m)
    drum, start_s = drum or case.sheet.instrument.drum.filled(), 60 * START.minute + START.second
    image, places_px = draw.draw_sheet(motion.paper_m, start_s, drum, look, np.random.default_rng(0))
    return Case(case.sheet, Simulated(image, START, motion, *places_px))


def spoil(image, rng, trouble, minute, minute_px, spacing_px):
    """Lay a trouble on the place of a minute. Returns the heights that it reaches from and to."""
    x, y, reach = round(minute.x_px), round(minute.y_px), round(spacing_px * {"band": 0.5}.get(trouble, 1.5))
    paper, ink = np.quantile(image[y - reach : y + reach], [0.6, 0.01]).tolist()
    if trouble == "band":
        image[y - reach : y + reach, x : x + round(rng.uniform(2, 8) * minute_px)] = paper
    elif trouble == "blot":
        cv2.ellipse(image, (x, y), (round(minute_px * rng.uniform(0.3, 1.5)), reach), 0, 0, 360, ink, -1)
    else:
        stroke_px, right = max(round(spacing_px / 14), 1), x + round(4 * minute_px)
        cv2.rectangle(image, (x, y - reach), (right, y + reach), ink, stroke_px)
        cv2.putText(image, "STATION No 47", (x + reach, y + reach // 2), 0, spacing_px / 20, ink, stroke_px)
    return y - reach, y + reach


def kept_far_away(read, image, trouble, seed):
    """The share of the minutes over two lines from a trouble that stay accepted, at the same time and error."""
    before, rng, image = read(image).minutes().query("accepted"), np.random.default_rng(seed), image.copy()
    spacing_px = before.groupby("line").y_px.median().diff().abs().median()
    minute_px = (before.x_end_px - before.x_px).median()
    minute = before.iloc[rng.integers(len(before))]
    top, bottom = spoil(image, rng, trouble, minute, minute_px, spacing_px)
    far = before[(before.y_px < top - 2 * spacing_px) | (before.y_px > bottom + 2 * spacing_px)]
    after = read(image).minutes().query("accepted")
    one_sample = pd.Timedelta(seconds=0.13)  # to which the minutes' starts are rounded
    both = pd.merge_asof(far, after, on="time", suffixes=("", "_after"), tolerance=one_sample, direction="nearest")
    is_same = np.hypot(both.x_px - both.x_px_after, both.y_px - both.y_px_after) < spacing_px / 4
    return np.count_nonzero(is_same & (both.time_uncertainty_s_after < both.time_uncertainty_s + 0.2)) / len(far)


@pytest.mark.parametrize("trouble", ["stamp", "blot", "band"])
@pytest.mark.parametrize("kind", ["paper", "chip"])
def test_trouble_on_a_drawn_sheet_leaves_the_far_minutes_as_they_were(kind, trouble):
    case = make_case(kind, hours=4.3)
    assert np.mean([kept_far_away(case.read, case.truth.image, trouble, seed) for seed in range(3)]) > 0.97


@pytest.mark.slow
@pytest.mark.parametrize("trouble", ["stamp", "blot", "band"])
@pytest.mark.parametrize(
    ("name", "share"),
    [("scans/gal.jpg", 0.97), ("scans/WIN_1974-05-15_LPZ.png", 0.97), ("more/WES_1971-02-08_right.jpg", 0.93)],
)
def test_trouble_on_a_real_sheet_does_too(shared, tmp_path, name, share, trouble):
    """WES falls short of the others, as any change in its measures tips some minutes of its earthquakes."""
    scan = shared / "real" / name
    (tmp_path / "sheets.csv").write_text((scan.parent / "sheets.csv").read_text().replace(scan.name, "a.png"))

    def read(image):
        cv2.imwrite(str(tmp_path / "a.png"), image)
        return gpuseis.digitize_sheet(tmp_path / "a.png")

    assert np.mean([kept_far_away(read, cv2.imread(str(scan), 0), trouble, seed) for seed in range(4)]) > share


@pytest.mark.parametrize(("kind", "lean"), [("paper", 0.14), ("paper", -0.17), ("film", 0.12)])
def test_a_spot_that_does_not_swing_square_is_measured_and_undone(monkeypatch, kind, lean):
    case = make_case(kind, rms_mm=0.8, lean=lean)
    good, wrong, gain = case.score(case.read())
    assert good > 0.8 and wrong == 0 and abs(gain - 1) < 0.04
    monkeypatch.setattr("gpuseis.digitize.timing.lean.FEIGNED_LEAN", np.inf)
    assert case.score(case.read())[0] < good - 0.1


@pytest.mark.parametrize("ghost", [0.02, 0.05])
def test_a_ghost_beside_each_line_is_no_line(ghost):
    case = make_case(ghost=ghost, saturation=12)
    record = case.read()
    assert case.score(record)[0] > 0.95 and record.info["lines"] == make_case().read().info["lines"]


@pytest.mark.parametrize("seed", range(2))
def test_lines_that_the_wind_swings_keep_their_turns(seed):
    case = make_case("film", hours=9, seed=seed, constants={"line_minutes": 40}, dpi=200)
    hz = np.fft.rfftfreq(size := case.truth.motion.paper_m.size, 1 / 8)
    slow = np.fft.irfft(np.fft.rfft(np.random.default_rng(seed).normal(size=size)) * (abs(hz - 0.0045) < 0.0025), size)
    case = redrawn(case, replace(KINDS["film"][2], dpi=200), case.truth.motion.paper_m + 2.7e-3 * slow / slow.std())
    good, wrong, _ = case.score(record := case.read())
    assert good > 0.75 and wrong < 0.03 * record.info["accepted"] and record.info["time_uncertainty_s"] < 2


def test_a_reset_by_whole_spacings_is_told_from_hidden_turns_or_its_error_covers_them():
    for spacings, at_s in ((1.0, 6_100), (2.05, 7_400), (3.0, 9_000)):
        case = troubled(Troubles(reset=(at_s, spacings)))
        good, wrong, _ = case.score(case.read())
        assert good > 0.9 and wrong == 0, spacings


def test_hours_with_no_marks_give_their_amplitude_and_no_waveform(tmp_path, monkeypatch):
    def lapsing(paper_m, start_s, drum, look, rng, pen=draw._pen):
        time_s, up_mm, lit = pen(paper_m, start_s, drum, look, rng)
        return time_s, up_mm, lit | (abs(time_s - 8_000) < 4_000)

    def louder_then(instrument):
        return lambda at_s, hz: steady(instrument, 0.45 if abs(at_s - 8_000) < 4_000 else 0.3, 6.5)(at_s, hz)

    monkeypatch.setattr(draw, "_pen", lapsing)
    case = make_case(hours=4.5, constants=GAPS | {"mark_edge": "start"}, spectrum=louder_then, clock_correction_s=0)
    record = case.read()
    assert Code.UNMARKED_HOURS in codes(record) and case.score(record)[1] == 0
    row = gpuseis.summary(write_archive(tmp_path, [record]), "1h").set_index("time").loc["1953-01-28 10:00Z"]
    first = 8 * round((row.name.tz_localize(None) - START).total_seconds())
    assert row.drms_um == pytest.approx(band_rms_um(case.truth.motion.ground_m[first : first + 8 * 3600]), rel=0.06)
    assert row["count"] > 50 and row.time_uncertainty_s > 1


def test_cockled_paper_is_followed_between_the_marks_of_a_fast_drum(monkeypatch):
    monkeypatch.setattr(troubles, "COCKLE_MM", (80, 250))
    look = {"dpi": 150, "turn_error": 0.004, "troubles": Troubles(cockle_mm=0.7)}
    cases = [make_case("short", 4, seed, period_s=3, constants={"line_minutes": 15}, **look) for seed in range(3)]
    good = np.mean([case.score(case.read())[0] for case in cases])
    monkeypatch.setattr("gpuseis.digitize.timing.cockle.MIN_SHARED", np.inf)
    assert good > np.mean([case.score(case.read())[0] for case in cases]) + 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("name", "lines", "minutes"), [("JAS", 14, 16), ("PRI", 9, 4)])
def test_real_crops_whose_minutes_differ_in_length(shared, name, lines, minutes):
    folder = shared / "real/short"
    info = gpuseis.digitize_sheet(folder / f"BRK_{name}.png", instruments=folder / "instruments.toml").info
    assert info["lines"] >= lines and info["accepted"] >= minutes
