"""The shape of the usual minute mark, which tells its kind and its length."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Lines, Tracing
from gpuseis.digitize.marks.chains import Chain, longest, places_of
from gpuseis.digitize.marks.evidence import missing_ink, windows_of
from gpuseis.digitize.marks.middles import ink_middles
from gpuseis.series import median, quantile

MIN_MARKS = 30  # in a stack of fewer, the waves do not cancel
REACH_S = 4.0  # holds all of a minute mark, under the widest spot
STEP_S = 0.1  # between the samples of a mark's stack
LENGTH_STEP_S = 0.5  # clocks' contacts are set in such steps, and the spot leaves a length unsure by half of one
GAP_EATEN = 0.25  # of the stroke's width, by which its round ends shorten a gap: from 0 in faint ink to twice this
PLAINLY_LONGER = 1.15  # times another mark's size: less may be the spot's doing
BROKEN = 0.25  # of the ink is missing, which it never is under a spike
LOPSIDED = 0.6  # of a mark's height, between its two sides: a spike has none, and the corner of an offset has all


class Shape(NamedTuple):
    marks: int  # that were stacked
    lifted: bool  # ink stands clear of the line
    broken: bool
    lopsided: bool
    gap_s: float  # the length of the ink that is missing
    bump_s: float  # the length of the ink's rise, at half its height


def rounded_s(length_s: float) -> float:
    return max(round(length_s / LENGTH_STEP_S), 1) * LENGTH_STEP_S


def measure_shape(tracing: Tracing, chains: list[Chain], minute_px: float, side: int) -> Shape:
    """Measure the marks' shape, from a stack of those in the longest chains."""
    lap("chains")
    backend, chains, second_px = tracing.backend, longest(chains), minute_px / 60
    rows = backend.upload(np.array([chain.row for chain in chains]))
    sample = replace(tracing, lines=Lines(*(values[rows] for values in tracing.lines)), large_waves=None)
    middles, middle, beside = ink_middles(sample), round(REACH_S / STEP_S), round(1 / STEP_S)
    lags_s = STEP_S * np.arange(-middle, middle + 1)
    row, x_px = places_of([replace(chain, row=at) for at, chain in enumerate(chains)])
    readings = backend.fetch(missing_ink(sample), middles.up_px, middles.apart_px)
    missing, up_px, apart_px = (windows_of(values, row, x_px, lags_s * second_px) for values in readings)
    lap("marks")
    dip = missing.mean(axis=0)
    dip -= quantile(dip, 0.25)  # what grain and crossings take everywhere
    bump_px = np.median(side * (up_px.T - np.linspace(up_px[:, 0], up_px[:, -1], lags_s.size)), axis=1)
    return Shape(
        marks=len(up_px),
        lifted=bool(abs(median(apart_px[:, middle])) > tracing.skeleton.stroke_px / 2),
        broken=bool(dip[middle] > BROKEN),
        lopsided=bool(abs(bump_px[middle + beside] - bump_px[middle - beside]) > LOPSIDED * np.ptp(bump_px)),
        gap_s=float(STEP_S * dip.sum() + GAP_EATEN * tracing.skeleton.width_px / second_px),
        bump_s=float(STEP_S * np.count_nonzero(bump_px > bump_px.max() / 2)),
    )
