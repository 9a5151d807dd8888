"""Cut the fitted curves into minutes of true time, and judge each."""

from dataclasses import dataclass

from gpuseis.digitize.curves import Curves, Marked
from gpuseis.digitize.guide import Applied, Guide
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines.pins import off_lines
from gpuseis.digitize.minutes.cut import Cuts, cut_minutes
from gpuseis.digitize.minutes.hinted import hinted_spans
from gpuseis.digitize.minutes.judge import Judge, Verdicts
from gpuseis.digitize.minutes.limits import Limits, measure_limits
from gpuseis.digitize.minutes.samples import Samples, place_samples
from gpuseis.digitize.minutes.unroll import unroll
from gpuseis.digitize.timing import Timing
from gpuseis.digitize.timing.paper import Paper


@dataclass(frozen=True)
class Minutes:
    paper: Paper  # with the fitted curves
    cuts: Cuts
    verdicts: Verdicts
    samples: Samples
    limits: Limits
    applied: Applied  # of all the stages' hints


def read_minutes(curves: Curves, timing: Timing, marked: Marked, guide: Guide) -> Minutes:
    tracing, paper = curves.tracing, timing.helix.paper
    unrolled = unroll(tracing, curves.y_px, paper)
    applied = (
        tracing.applied + timing.marks.applied + timing.applied + off_lines(guide, tracing.rows, tracing.frame.width_px)
    )
    applied += hinted_spans(guide, tracing, timing.marks.drum.onwards)
    lap("minutes")
    cuts, other_ends = cut_minutes(tracing, unrolled, timing, paper)
    lap("timing")
    judge = Judge(tracing, curves, unrolled, timing, marked, paper, applied, cuts)
    verdicts = judge.minutes()
    samples = place_samples(tracing, unrolled, timing, marked, paper, judge, cuts, other_ends, verdicts)
    lap("minutes")
    return Minutes(paper, cuts, verdicts, samples, measure_limits(curves.stroke, paper), applied)
