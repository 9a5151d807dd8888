import numpy as np
import pytest
from scipy import sparse

from gpuseis.digitize.smoothing import smooth, wave_penalty
from gpuseis.digitize.timing.paper import _running_medians
from gpuseis.series import running_median
from tests.helpers import make_case


@pytest.mark.parametrize("size", [4, 5, 7, 8, 60])
def test_smoothing_solves_its_least_squares_problem(size):
    rng = np.random.default_rng(size)
    values, weights, stencil = rng.standard_normal(size), rng.uniform(0.1, 1, size), rng.standard_normal(4)
    penalty = sparse.diags_array(stencil, offsets=range(4), shape=(size - 3, size)).toarray()
    expected = np.linalg.solve(np.diag(weights) + penalty.T @ penalty, weights * values)
    np.testing.assert_allclose(smooth(values, weights, tuple(stencil)), expected, atol=1e-8)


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


@pytest.mark.parametrize("count", range(1, 14))
def test_running_medians_are_mirrored_however_short_the_series(count):
    values = np.random.default_rng(count).normal(size=count)
    wanted = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(values, 5, "reflect"), 11), axis=1)
    assert np.array_equal(running_median(values, 11), wanted)
    with_holes = np.array([np.insert(values, [0, count // 2], np.nan)] * 2)
    assert np.array_equal(_running_medians(with_holes)[1, np.isfinite(with_holes[1])], wanted)
