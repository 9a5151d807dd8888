import cv2
import numpy as np
import pytest
from scipy import sparse

import gpuseis
from gpuseis.digitize.smoothing import smooth, wave_penalty
from tests.helpers import make_case


@pytest.mark.parametrize("size", [4, 5, 7, 8, 60])
def test_smoothing_solves_its_least_squares_problem(size):
    rng = np.random.default_rng(size)
    values, weights, stencil = rng.standard_normal(size), rng.uniform(0.1, 1, size), rng.standard_normal(4)
    penalty = sparse.diags_array(stencil, offsets=range(4), shape=(size - 3, size)).toarray()
    expected = np.linalg.solve(np.diag(weights) + penalty.T @ penalty, weights * values)
    np.testing.assert_allclose(smooth(values, weights, stencil), expected, atol=1e-8)


def test_a_hole_across_a_peak_is_bridged_as_the_wave_goes():
    wave = 900 + 20 * np.sin(0.2 * np.arange(200))
    weights = np.where(np.abs(np.arange(200) - 102) < 8, 0.0, 1.0)
    np.testing.assert_allclose(smooth(wave * weights, weights, wave_penalty(0.2, 0.8)), wave, atol=1e-3)


@pytest.mark.parametrize("skew_deg", [-5, -0.3, 0, 2.2, 5])
def test_geometry_is_measured(skew_deg):
    info = make_case(hours=2, skew_deg=skew_deg, pitch_mm=4.4).read().info
    helix_deg = np.degrees(4.4 / (12 * 30))
    assert info["skew_deg"] == pytest.approx(skew_deg - helix_deg, abs=0.05)
    assert (info["px_mm"], info["pitch_mm"]) == pytest.approx((220 / 25.4, 4.4), rel=0.01)


def test_trace_keeps_each_line_of_a_crop_through_crossings(tmp_path):
    x_px = np.arange(0, 900, 0.25)
    curves = [60 + 60 * row + 3 * np.sin(x_px / 9 + row) for row in range(5)]
    curves[2] = 180 + 140 * np.sin(x_px / 14) * np.exp(-(((x_px - 450) / 250) ** 2))
    image = np.full((360, 900), 230, np.uint8)
    cv2.polylines(
        image,
        [np.round(16 * np.column_stack([x_px, y_px])).astype(np.int32) for y_px in curves],
        False,
        20,
        2,
        cv2.LINE_AA,
        4,
    )
    cv2.imwrite(str(tmp_path / "crop.png"), cv2.GaussianBlur(image, (0, 0), 0.8))
    lines = gpuseis.trace(tmp_path / "crop.png")
    assert [*lines.columns] == ["line", "x_px", "y_px"]
    for (_, line), y_px in zip(lines.groupby("line"), curves, strict=True):
        distance_px = np.hypot(line.x_px.to_numpy()[:, None] - x_px, line.y_px.to_numpy()[:, None] - y_px).min(axis=1)
        assert np.quantile(distance_px, 0.97) < 1.5 and np.ptp(line.x_px) > 880
