"""Where someone who sees the ink would click on a simulated sheet, and how its minutes then stand to the truth."""

import numpy as np
from scipy.signal import argrelextrema

from gpuseis.simulate import compare_minutes
from gpuseis.timebase import BY_DESIGN, RATE_HZ, SAMPLES, seconds

MARK_S = 2.5  # a crest in a mark is lifted, so nobody would point at it


def first_samples(truth, record):
    return np.round((record.time_s - seconds(truth.start)) * RATE_HZ).astype(int)


def standing(truth, record):
    """For each minute: whether it is accepted and good, accepted and wrong, or ought to be read and is not good."""
    begin_s, accepted = record.time_s - seconds(truth.start), record.table["accepted"].to_numpy()
    found = compare_minutes(truth.motion.paper_m, begin_s, record.arrays["paper"] * 1e-6)
    whole = ~np.isin(record.table["reason"].to_numpy(), BY_DESIGN) & np.isfinite(found.gain)
    return found.good & accepted, found.wrong & accepted, whole & ~(found.good & accepted)


def worst_crest(truth, record, minute, taken=()):
    """The sample of the true crest that the minute's curve misses by most."""
    first = first_samples(truth, record)[minute]
    true_um = 1e6 * truth.motion.paper_m[first : first + SAMPLES]
    crests = np.concatenate([argrelextrema(true_um, side)[0] for side in (np.greater, np.less)])
    crests = [at for at in crests if at > MARK_S * RATE_HZ and first + at not in taken] or [SAMPLES // 2]
    return first + max(crests, key=lambda at: abs(record.arrays["paper"][minute, at] - true_um[at]))
