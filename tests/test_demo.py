import pytest

import gpuseis


@pytest.mark.slow
def test_the_demo_gives_the_unbroken_truth_of_the_same_hours(tmp_path):
    scores = gpuseis.run_demo(tmp_path)
    assert scores.worst_3h_drms_error_percent.max() <= 2 and scores.period_bias_s.abs().max() < 0.05
    assert scores.worst_day_spectrum_db.max() < 1 and scores.seconds_read_percent.min() > 97
