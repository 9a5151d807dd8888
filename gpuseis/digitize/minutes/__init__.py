"""Cut the fitted curves into minutes of true time, and judge each."""

from dataclasses import dataclass, replace

from gpuseis.digitize.clock import Timing
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.curves import Curves
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes.cut import Cuts, cut_minutes
from gpuseis.digitize.minutes.judge import Judge, Verdicts
from gpuseis.digitize.minutes.limits import Limits, measure_limits
from gpuseis.digitize.minutes.samples import Samples, place_samples


@dataclass(frozen=True)
class Minutes:
    paper: Paper  # with the fitted curves
    cuts: Cuts
    verdicts: Verdicts
    samples: Samples
    limits: Limits


def read_minutes(tracing: Tracing, timing: Timing, curves: Curves) -> Minutes:
    paper = replace(timing.paper, y_px=curves.y_px)
    cuts, other_ends = cut_minutes(tracing, timing.hours, timing.clock, paper)
    judge = Judge(tracing, curves, timing.hours, paper, timing.marked.near)
    verdicts = judge.minutes(cuts)
    samples = place_samples(tracing, timing, paper, judge, cuts, other_ends, verdicts)
    return Minutes(paper, cuts, verdicts, samples, measure_limits(curves.stroke, paper))
