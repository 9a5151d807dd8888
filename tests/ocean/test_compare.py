import datetime as dt

import numpy as np
import pandas as pd
import pytest

import gpuseis
from gpuseis.ocean.edzf import Modelled, write_edzf
from gpuseis.ocean.episodes import find_episodes
from gpuseis.simulate import steady
from gpuseis.timebase import seconds
from tests.helpers import START, cli, make_case, usual_case, write_archive
from tests.ocean.waves import WAVE_HZ, draw_from_model


def write_model(path, scale=1.0, q=200, start=START, station="UCC"):
    """The spectrum that the usual sheet was drawn from, `scale` times as large in amplitude."""
    psd = np.tile(scale**2 * steady(usual_case().sheet.instrument, 0.3)(0, 2 * WAVE_HZ), (9, 1))
    write_edzf(
        path,
        Modelled("", station, q, seconds(start) // 86400 * 86400 + 10_800 * np.arange(9), 2 * WAVE_HZ, psd),
        (0, 0),
        {},
    )
    return path


def test_scores_and_the_best_q_from_the_command(tmp_path, archive):
    models = write_model(tmp_path / "right.nc"), write_model(tmp_path / "loud.nc", 1.5, 300)
    done = cli("compare", archive, "--model", *models, "--window", "1h", "--out", tmp_path / "c.csv")
    assert done.returncode == 0 and "Q = 200 (right)" in done.stdout
    scores = pd.read_csv(tmp_path / "c_scores.csv")
    assert [*scores.bias_percent] == pytest.approx([0, 50], abs=6) and abs(scores.period_bias_s).max() < 0.4
    assert {"time", "drms_um", "model_drms_um", "period_s", "model_period_s"} <= {*pd.read_csv(tmp_path / "c.csv")}


def test_no_overlap_is_a_clear_message(tmp_path, archive):
    with pytest.raises(gpuseis.InputError, match=r"late: no overlap in time: it covers 1960-01-28 .* from 1953-01-28"):
        gpuseis.compare(archive, write_model(tmp_path / "late.nc", start=START.replace(year=1960)))


def test_a_model_of_another_station_is_pointed_out(tmp_path, archive):
    assert "is for ESK" in gpuseis.compare(archive, write_model(tmp_path / "m.nc", station="ESK")).notes[0]


def test_episodes_that_the_model_matches_misses_overshoots_lags_and_invents():
    hours = np.arange(0, 1200, 3.0)

    def storms(*peaks):
        values = 0.3 + sum(height * np.exp(-(((hours - at) / 14) ** 2)) for at, height in peaks)
        return pd.Series(values, pd.Timestamp("1953-01-01", tz="UTC") + pd.to_timedelta(hours, "h"))

    observed, modelled = (
        storms((100, 1.5), (300, 2), (500, 1), (700, 1.5)),
        storms((100, 1.4), (300, 0.5), (500, 2.5), (712, 1.5), (900, 1)),
    )
    found = find_episodes(observed, modelled, pd.Timedelta(hours=3))
    assert [*found.verdict] == ["matches", "misses", "overshoots", "lags", "overshoots"] and found.lag_h[3] == 12


@pytest.mark.parametrize(("wrong", "factor"), [("Z", 1 / 3), ("E", 2), ("Z", 1)])
@pytest.mark.slow
def test_a_wrong_constant_is_found_from_the_other_components(tmp_path, wrong, factor):
    records = [
        make_case(hours=7, seed=seed, rms_mm=0.4 * (factor if component == wrong else 1)).read(
            source=component, component=component
        )
        for seed, component in enumerate("ZNE")
    ]
    warned = gpuseis.component_ratios(write_archive(tmp_path / "a", records)).query("warning != ''")
    assert dict(zip(warned.component, warned.suggested_factor, strict=True)) == pytest.approx(
        {wrong: factor} if factor != 1 else {}, rel=0.08
    )


@pytest.mark.slow
def test_the_closed_loop_on_the_real_1953_spectra(tmp_path, shared):
    models = sorted(shared.glob("ocean/UCC_*_edzf.nc"))
    assert (
        gpuseis.run(draw_from_model(models[0], tmp_path / "scans", dt.datetime(1953, 1, 15), 32), tmp_path / "a").done
        == 32
    )
    scores = gpuseis.compare(tmp_path / "a", models).scores.set_index("q")
    print(scores.to_string())
    assert (
        scores.r[200] >= 0.98
        and abs(scores.bias_percent[200]) <= 5
        and scores.best.to_dict() == {200: True, 300: False}
    )


def test_no_model_is_the_best_if_none_fits(tmp_path, archive):
    found = gpuseis.compare(archive, [write_model(tmp_path / "a.nc", 2.4), write_model(tmp_path / "b.nc", 3, 300)])
    assert not found.scores.best.any() and any("no model is named the best" in note for note in found.notes)
