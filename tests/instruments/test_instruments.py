import datetime as dt

import numpy as np
import pytest
from obspy.signal.invsim import paz_2_amplitude_value_of_freq_resp

from gpuseis import InputError
from gpuseis.instruments import Catalog

DAY = dt.date(1953, 2, 1)
OWN = """
[Mine]
response = "mechanical"
period_s = 8
damping = 0.5
speed_mm_min = 15
line_minutes = 60
line_order = "down"
marks = "gap"

[[Mine.epochs]]
to = 1929-12-31
magnification = 150

[[Mine.epochs]]
from = 1930-01-01
to = 1959-12-31
magnification = 210  # réglé
"""


def resolve(tmp_path, text, name="mine", day=DAY, encoding="utf-8", **overrides):
    (tmp_path / "own.toml").write_bytes(text.encode(encoding))
    return Catalog(tmp_path / "own.toml").resolve(name, "UCC", "Z", day, overrides, "row 2")


@pytest.mark.parametrize(
    ("component", "constants"),
    [
        ("E", (21.5, 21.8, 123.8, 0.2, 1040, 38)),
        ("N", (24.5, 21.8, 124.7, 0.2, 1040, 38)),
        ("Z", (10, 10.15, 173.8, 0, 1060, 97)),
    ],
)
def test_galitzins_follow_equation_1_and_table_1_of_lecocq(component, constants):
    pendulum_s, galvanometer_s, length, mu, mirror, k = constants
    period_s = np.geomspace(1, 100, 30)
    u, u1 = period_s / pendulum_s, period_s / galvanometer_s
    ground_for_paper = (
        np.pi
        * length
        / (k * mirror)
        * (1 + u1**2)
        * (1 + u**2)
        * np.sqrt(1 - mu**2 * (2 * u / (1 + u**2)) ** 2)
        / period_s
    )
    response = Catalog().resolve("ucc-galitzin", "UCC", component, DAY, {}, "").response
    np.testing.assert_allclose(np.abs(response.at(1 / period_s)), 1 / ground_for_paper)


def test_wwssn_has_its_magnification_at_15_s_and_obspys_shape():
    response = Catalog().resolve("wwssn-lp", "ALQ", "Z", DAY, {"magnification": 1500, "coupling": 0}, "").response
    paz = {"zeros": [0j] * 3, "poles": [-2 * np.pi / 15] * 2 + [-2 * np.pi / 100] * 2, "gain": 1}
    shape = paz_2_amplitude_value_of_freq_resp(paz, 1 / 6) / paz_2_amplitude_value_of_freq_resp(paz, 1 / 15)
    assert np.abs(response.at(np.array([1 / 15, 1 / 6]))) == pytest.approx([1500, 1500 * shape])


def test_a_mechanical_instrument_has_its_static_and_resonant_gains(tmp_path):
    assert np.abs(resolve(tmp_path, OWN, damping=0.25).response.at(np.array([100, 1 / 8]))) == pytest.approx(
        [210, 420], rel=1e-4
    )


def test_poles_and_zeros_give_the_same_as_the_named_form(tmp_path):
    text = """[mine]\nbased_on = "wwssn-lp"\nresponse = "poles-zeros"\nmagnification = 1500\nmagnification_period_s = 15
    zeros = [[0, 0], [0, 0], [0, 0]]\npoles = [[-0.41888, 0], [-0.41888, 0], [-0.062832, 0], [-0.062832, 0]]"""
    named, hz = resolve(tmp_path, text, "wwssn-lp", magnification=1500, coupling=0), np.array([0.02, 0.2])
    np.testing.assert_allclose(resolve(tmp_path, text).response.at(hz), named.response.at(hz), rtol=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_constants_go_by_date_in_any_encoding(tmp_path, encoding, line_end):
    text = OWN.replace("\n", line_end)
    days = dt.date(1929, 12, 31), dt.date(1930, 1, 1)
    assert [resolve(tmp_path, text, day=day, encoding=encoding).response.magnification for day in days] == [150, 210]


def test_uccle_constants_of_another_year_come_with_a_warning_until_the_user_gives_their_own(tmp_path):
    assert "no constants for 1960" in str(resolve(tmp_path, OWN, "ucc-galitzin", dt.date(1960, 1, 1)).findings[0])
    own = "[[ucc-galitzin.epochs]]\nfrom = 1960-01-01\nperiod_s = 10\n"
    own += "galvanometer_period_s = 10\nmu = 0\nmagnification = 700"
    assert not resolve(tmp_path, own, "ucc-galitzin", dt.date(1960, 1, 1)).findings


def test_a_users_table_amends_a_built_in_one(tmp_path):
    amended = resolve(tmp_path, '[[ucc-galitzin.epochs]]\ncomponent = "Z"\ntransfer_factor = 290', "ucc-galitzin")
    assert (amended.response.transfer_factor, amended.response.period_s) == (290, 10)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OWN.replace("damping", "dampign"), "did you mean 'damping'"),
        (OWN.replace("damping = 0.5", ""), "needs damping"),
        (OWN.replace("0.5", "-1"), "damping = -1"),
        (OWN.replace("0.5", "0,5"), "not valid TOML.*line 5"),
        (OWN.replace("1959", "1939"), "no constants for component Z of UCC on 1953-02-01"),
        (OWN.replace("1929", "1955"), "overlap"),
        (OWN.replace("Mine", "other"), "unknown instrument 'mine'; known: .*other"),
    ],
)
def test_a_bad_instrument_is_named_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        resolve(tmp_path, text)


def test_no_break_spaces_in_a_pasted_table(tmp_path):
    pasted = '[mine]\nbased_on\u00a0=\u00a0"wwssn-lp"\nmagnification =\u00a0750'
    assert resolve(tmp_path, pasted, "mine", dt.date(1970, 1, 1)).response.magnification == 750


def test_the_short_period_wwssn_has_its_published_normalization():
    instrument = Catalog().resolve("wwssn-sp", "ALQ", "Z", dt.date(1970, 1, 1), {"magnification": 1}, "test")
    assert instrument.response.zpk()[2] == pytest.approx(532.14, rel=1e-3)
