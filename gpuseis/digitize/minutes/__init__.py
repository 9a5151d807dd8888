"""Cut the fitted curves into minutes of true time, and judge each."""

from dataclasses import dataclass, replace

from gpuseis.digitize.clock import Timing
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.curves import Curves
from gpuseis.digitize.guide import UNGUIDED, Guide
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes.cut import Cuts, cut_minutes
from gpuseis.digitize.minutes.hinted import note_spans
from gpuseis.digitize.minutes.judge import Judge, Verdicts
from gpuseis.digitize.minutes.limits import Limits, measure_limits
from gpuseis.digitize.minutes.samples import Samples, place_samples
from gpuseis.digitize.minutes.unroll import unroll


@dataclass(frozen=True)
class Minutes:
    paper: Paper  # with the fitted curves
    cuts: Cuts
    verdicts: Verdicts
    samples: Samples
    limits: Limits


def read_minutes(tracing: Tracing, timing: Timing, curves: Curves, guide: Guide = UNGUIDED) -> Minutes:
    paper = replace(timing.paper, y_px=tracing.backend.download(curves.y_px))
    unrolled = unroll(tracing, curves.y_px, paper)
    note_spans(guide, tracing, 1 if paper.shear < 0 else -1)
    judge = Judge(tracing, curves, unrolled, timing, paper, guide)
    lap("minutes")
    cuts, other_ends = cut_minutes(tracing, unrolled, timing.hours, timing.clock, paper)
    lap("clock")
    verdicts = judge.minutes(cuts)
    samples = place_samples(tracing, unrolled, timing, paper, judge, cuts, other_ends, verdicts)
    lap("minutes")
    return Minutes(paper, cuts, verdicts, samples, measure_limits(curves.stroke, paper))
