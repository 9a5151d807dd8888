"""Constants as bulletins print them, and the built-in instruments against their published responses."""

import datetime as dt

import numpy as np
import pytest
from scipy import signal

from gpuseis import InputError
from gpuseis.instruments import Catalog
from gpuseis.sheets.log import describe_sheet, read_log

WIECHERT = {"magnification": 160, "period_s": 9.5, "speed_mm_min": 15}
PERIODS_S = np.geomspace(1, 100, 40)


def response(name, **constants):
    return Catalog().resolve(name, "UCC", "Z", dt.date(1970, 2, 1), constants, "row 2").response


@pytest.mark.parametrize("typed", [5, "5", "5:1", "5 : 1", "5,0:1"])
def test_a_damping_ratio_is_that_of_one_free_swing_to_the_next(typed):
    poles = response("wiechert", **WIECHERT, damping_ratio=typed).zpk()[1]
    swing = signal.impulse(([], poles, 1), T=np.arange(0, 20, 0.001))[1]
    assert swing.max() / -swing.min() == pytest.approx(5, rel=1e-4)


def test_a_signed_mu_squared_and_friction_over_the_period_squared():
    assert response("ucc-galitzin", mu_squared=-0.21).pendulum_damping == pytest.approx(1.1)
    assert response("ucc-galitzin", mu_squared=0.19).pendulum_damping == pytest.approx(0.9)
    assert response("wiechert", **WIECHERT, damping=0.4, friction_mm_s2=0.004).friction_mm == pytest.approx(0.361)


def test_a_log_may_head_them_as_the_bulletin_does(tmp_path):
    (tmp_path / "log.csv").write_text(
        "file,station,component,start,instrument,speed_mm_min,magnification,period_s,ε,r/T²\n"
        "a.png,UCC,N,1931-01-02 07:30,wiechert,15,160,10,5:1,0.004\n"
    )
    found = describe_sheet("a.png", read_log(tmp_path / "log.csv")[0][0], Catalog()).instrument.response
    assert (found.damping, found.friction_mm) == pytest.approx((0.456, 0.4), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "constants", "cause"),
    [
        ("wiechert", WIECHERT | {"damping": 5}, "damping_ratio"),
        ("wiechert", WIECHERT | {"damping": 1.8}, "damping_ratio"),
        ("wiechert", WIECHERT | {"damping_ratio": 0.45}, "goes under damping"),
        ("wiechert", WIECHERT | {"damping": 0.45, "damping_ratio": 5}, "give one"),
        ("wiechert", WIECHERT | {"damping": 0.45, "friction_mm": 30}, "friction_mm = 30"),
        ("wiechert", WIECHERT | {"damping": 0.45, "period_s": 950}, "period_s = 950"),
        ("wiechert", WIECHERT | {"damping": 0.45, "coupling": 0.1}, "only a galitzin"),
        ("ucc-galitzin", {"mu": -0.2}, "mu_squared"),
        ("wwssn-lp", {"magnification": 150_000}, "magnification = 150000"),
        ("wwssn-lp", {"magnification": 1500, "damping": 17}, "damping_ratio"),
        ("wwssn-lp", {"magnification": 1500, "friction_mm": 0.2}, "only a mechanical"),
    ],
)
def test_a_constant_that_no_such_instrument_had_is_refused(name, constants, cause):
    with pytest.raises(InputError, match=cause):
        response(name, **constants)


@pytest.mark.parametrize(("magnification", "coupling"), [(375, 0.003), (1500, 0.047), (6000, 0.805)])
def test_coupling_follows_the_two_equations_of_motion(magnification, coupling):
    """Each coil's current drives the other. They are solved here as two equations, and not as one polynomial."""

    def gain(period_s):
        s, own, other = 2j * np.pi / period_s, 2 * np.pi / 15, 2 * np.pi / 100
        shared = 2 * np.sqrt(coupling * own * other) * s
        return abs(np.linalg.solve([[(s + own) ** 2, -shared], [-shared, (s + other) ** 2]], [s**2, 0])[1])

    theirs = [magnification * gain(period_s) / gain(15) for period_s in PERIODS_S]
    np.testing.assert_allclose(abs(response("wwssn-lp", magnification=magnification).at(1 / PERIODS_S)), theirs)


@pytest.mark.parametrize("published", [{"damping": 1.5, "coupling": 0.044}, {"damping": 1.96, "coupling": 0.039}])
def test_the_30_100_set_is_near_both_published_ones_in_the_microseisms(published):
    ours, theirs = (
        response("wwssn-lp-30", magnification=1500, **given).at(1 / np.arange(5.0, 13)) for given in ({}, published)
    )
    np.testing.assert_allclose(abs(ours), abs(theirs), rtol=0.125)


def test_the_standard_instruments_have_their_published_poles():
    torsion = response("wood-anderson")
    np.testing.assert_allclose(np.sort(torsion.zpk()[1]), [-5.49779 - 5.60886j, -5.49779 + 5.60886j], atol=1e-4)
    assert abs(torsion.at(np.array([100.0])))[0] == pytest.approx(2080, rel=1e-3)
    kirnos = np.sort(response("kirnos-skd", magnification=1000).zpk()[1])
    np.testing.assert_allclose(kirnos, [-83.4473, -0.3285, -0.1257 - 0.2177j, -0.1257 + 0.2177j], rtol=1e-3)
    assert response("milne-shaw", magnification=250).damping == pytest.approx(0.69, abs=0.005)
