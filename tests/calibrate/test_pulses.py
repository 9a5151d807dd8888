"""Calibration pulses, against the constants that they were drawn with."""

import datetime as dt
import tomllib

import cv2
import numpy as np
import pandas as pd
import pytest
from scipy import signal

import gpuseis
from gpuseis.calibrate.epochs import MEASURED, as_toml, error_of, find_epochs, in_use
from gpuseis.calibrate.fit import impulse
from gpuseis.instruments import Catalog
from gpuseis.simulate.ground import band_rms_um
from tests.helpers import KINDS, START, cli, in_this_process, make_case, write_archive

MASS_KG, MOTOR_N_A = 11.0, 0.1


def pulsed(constants, height_mm=-30, seed=0, **look):
    return make_case("chip", hours=2.5, seed=seed, constants=constants, pulse=(0.95, height_mm), **look)


def as_nominal(case):
    return case.read(instrument=Catalog().resolve("wwssn-lp", "UCC", "Z", START.date(), KINDS["chip"][1], "test"))


@pytest.mark.parametrize("constants", [(15, 100, 1, 1), (30, 100, 0.5, 1.2), (22, 22, 1, 1), (10, 60, 2, 0.7)])
def test_the_pulses_shape_is_scipys(constants):
    time_s, (own, other) = np.arange(0, 200, 0.1), 2 * np.pi / np.array(constants[:2])
    denominator = np.polymul([1, 2 * constants[2] * own, own**2], [1, 2 * constants[3] * other, other**2])
    theirs = signal.impulse(([1], denominator), T=time_s)[1]
    np.testing.assert_allclose(impulse(time_s, np.array(constants, float), 0), theirs, atol=1e-4 * theirs.max())


@pytest.mark.parametrize(("period_s", "galvanometer_s", "damping"), [(30, 100, 1), (20, 85, 1), (15, 110, 0.7)])
def test_other_constants_are_found_and_the_ones_in_use_are_doubted(tmp_path, period_s, galvanometer_s, damping):
    case = pulsed({"period_s": period_s, "galvanometer_period_s": galvanometer_s, "damping": damping}, dust=0)
    found = gpuseis.pulses(write_archive(tmp_path / "a", [as_nominal(case)]))
    (pulse,) = found.table.itertuples()
    assert pulse.period_s == pytest.approx(period_s, rel=0.1) or pulse.flag == "most of its rise was bridged"
    assert abs(pulse.period_s - period_s) < 3 * pulse.period_error_s
    assert pulse.galvanometer_period_s == pytest.approx(galvanometer_s, rel=0.04)
    assert abs(pulse.damping - damping) < 3 * pulse.damping_error and pulse.height_mm == pytest.approx(-30, rel=0.03)
    assert abs(pulse.time - pd.Timestamp(START + dt.timedelta(hours=0.95), tz="UTC")) < pd.Timedelta(seconds=1)
    assert pulse.disagrees and found.warnings and np.isnan(pulse.magnification) and "calibration_ma" in found.notes[0]


def test_a_pulse_that_leaves_the_sheet_gives_no_constants_and_an_earthquake_is_none(tmp_path):
    lost, quake = pulsed({"period_s": 30}, 75, seed=9), make_case("chip", hours=2.5, teleseism=(0.6, 25))
    table = gpuseis.pulses(write_archive(tmp_path / "a", [as_nominal(lost)])).table
    assert len(table) and table.period_s.isna().all() and table.flag.all()
    assert gpuseis.pulses(write_archive(tmp_path / "b", [quake.read()])).table.period_s.isna().all()


@pytest.mark.slow
def test_the_epochs_recalibrate_an_archive_whose_log_is_wrong(tmp_path, monkeypatch):
    in_this_process(monkeypatch)
    case = pulsed(
        {"period_s": 30, "magnification": 750, "magnification_period_s": 15}, seed=1
    )  # whose rise no mark hides
    zeros, poles, factor = case.sheet.instrument.response.zpk()
    step_m_s2 = 0.030 / signal.step((zeros[2:], poles, factor), T=np.arange(0, 200, 0.05))[1].max()
    cv2.imwrite(str(tmp_path / "a.png"), case.truth.image)
    (tmp_path / "sheets.csv").write_text(
        "file,station,component,start,instrument,line_minutes,magnification,Current (mA),motor constant\n"
        f"a.png,ALQ,Z,1953-01-28 07:46,wwssn-lp,20,1500,{1e3 * step_m_s2 * MASS_KG / MOTOR_N_A:.4f},{MOTOR_N_A}\n"
    )
    out, toml, true_um = tmp_path / "out", tmp_path / "e.toml", band_rms_um(case.truth.motion.ground_m)
    gpuseis.run(tmp_path / "a.png", out)
    assert gpuseis.summary(out, "1d", "mean").drms_um[0] < 0.7 * true_um
    done = cli("pulses", out, "--out", tmp_path / "p.csv", "--epochs", toml, "--plot", tmp_path / "p.png")
    assert pd.read_csv(tmp_path / "p.csv").magnification[0] == pytest.approx(750, rel=0.1)
    assert done.returncode == 0 and "1500 is in use" in done.stderr and (tmp_path / "p.png").exists()
    (tmp_path / "mine.toml").write_text('[wwssn-lp]\nsite = "Albuquerque"\n')
    assert gpuseis.run(tmp_path / "a.png", out, instruments=[tmp_path / "mine.toml", toml]).recalibrated == 1
    assert gpuseis.summary(out, "1d", "mean").drms_um[0] == pytest.approx(true_um, rel=0.12)
    assert not gpuseis.pulses(out).warnings and "Albuquerque" in gpuseis.Archive(out).sheets().facts[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_year_is_split_where_the_instrument_changed_and_nowhere_else(seed):
    rng, days = np.random.default_rng(seed), [dt.date(1965, 1, 1) + dt.timedelta(days=day) for day in range(365)]
    true = np.array([[30 if day < dt.date(1965, 8, 3) else 15, 100, 1, 1, 1500] for day in days], float)
    values = true * np.exp(rng.normal(0, 0.06, true.shape))
    values[100] *= 2
    columns = [*MEASURED, *map(error_of, MEASURED), *map(in_use, MEASURED)]
    table = pd.DataFrame(np.hstack([values, 0.06 * values, true]), columns=columns).assign(
        day=days,
        instrument='my "set"',
        station="ALQ",
        component="Z",
        magnification_period_s=15.0,
        coupling=0.0,
        flag="",
    )
    epochs = find_epochs(table[5:], table)
    assert [*epochs["from"], epochs.to.iloc[-1]] == [days[0], dt.date(1965, 8, 3), days[-1]]
    written = tomllib.loads(as_toml(epochs))['my "set"']["epochs"]
    assert [one["period_s"] for one in written] == pytest.approx([30, 15], rel=0.02)


def test_other_instruments_are_passed_over_with_a_note(tmp_path):
    record = make_case("smoked", hours=2).read()
    found = gpuseis.pulses(write_archive(tmp_path / "a", [record]), epochs=tmp_path / "e.toml")
    assert found.table.empty and len(found.notes) == 2 and not (tmp_path / "e.toml").exists()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["chip_19530208", "ripple_19530801"])
def test_the_independent_sheets_are_15_100(shared, tmp_path, name):
    table = gpuseis.pulses(write_archive(tmp_path, [gpuseis.digitize_sheet(shared / f"made2/scans/{name}.jpg")])).table
    assert table.period_s.tolist() == pytest.approx([15, 15], rel=0.1) and not table.disagrees.any()
    assert table.galvanometer_period_s.tolist() == pytest.approx([100, 100], rel=0.08)


@pytest.mark.slow
def test_the_real_pulses_are_fitted(shared, tmp_path):
    stamp = {"calibration_ma": 0.2, "motor_constant_n_a": 0.1032}  # written on the Windhoek sheet; model-labelled
    records = [
        gpuseis.digitize_sheet(shared / "real/scans/080170_1352_0007_04.tif"),
        gpuseis.digitize_sheet(shared / "real/scans/WIN_1974-05-15_LPZ.png", **stamp),
    ]
    found = gpuseis.pulses(write_archive(tmp_path, records))
    table = found.table.query("flag == ''").set_index("station")
    assert found.epochs.pulses.tolist() == [1, 1]
    assert [*table.index] == ["ALQ", "WIN"] and (table.misfit_mm < 0.01 * table.height_mm.abs()).all()
    assert table.period_s.between(12, 18).all() and table.galvanometer_period_s.between(90, 110).all()
    assert table.magnification["WIN"] == pytest.approx(1500, rel=0.15), "as the sheet says"


@pytest.mark.parametrize(("flag", "galvanometers_s"), [("", []), ("unlike any pulse of such an instrument", [100])])
def test_spikes_do_not_outvote_a_pulse(flag, galvanometers_s):
    values = np.array([[15, galvanometer_s, 1, 1, 1500] for galvanometer_s in (100, 25, 26)], float)
    columns = [*MEASURED, *map(error_of, MEASURED), *map(in_use, MEASURED)]
    table = pd.DataFrame(np.hstack([values, 0.04 * values, values[[0, 0, 0]]]), columns=columns).assign(
        day=dt.date(1971, 2, 8),
        instrument="wwssn-lp",
        station="WES",
        component="N",
        magnification_period_s=15.0,
        coupling=0.0,
        flag=["", flag, flag],
    )
    assert [round(epoch.galvanometer_period_s) for epoch in find_epochs(table, table).itertuples()] == galvanometers_s
