"""Check how much of a sheet was read, and how much of that is well timed."""

import numpy as np

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes import Minutes
from gpuseis.digitize.texture import Textured
from gpuseis.digitize.timing import Timing
from gpuseis.errors import SheetError
from gpuseis.findings import Code, Findings

BARE_ROW = 0.25  # of the ink of the sheet's own rows, under which a row of the scan parts it from another sheet
INKED_ROW = 0.6  # and over which one may be another sheet's line
OTHER_ROWS = 4  # so many of those are another sheet
WORRYING_REJECTED = 0.25  # of the minutes
MIN_READ = 0.1  # of the lines' length; what little is left of such a sheet is as likely to be wrong as right
MIN_ANCHORS = 30  # traced minutes by which a storm is scaled and timed; fewer may rest on false marks
MIN_UNTIED = 10  # minutes that are worth a warning; fewer are lost at every break


def check_coverage(tracing: Tracing, timing: Timing, minutes: Minutes, textured: Textured) -> Findings:
    """Findings about what was left unread. Raises SheetError if that is almost everything."""
    return _check_yield(tracing, minutes, textured) + _check_is_alone(tracing, minutes) + _check_breaks(timing, minutes)


def _check_breaks(timing: Timing, minutes: Minutes) -> Findings:
    codes, index = minutes.verdicts.code, timing.helix.places.step[minutes.cuts.place]
    errors_s, untied = timing.clock.count_error_s[index][codes == ""], np.count_nonzero(codes == Code.UNTIED)
    findings: Findings = (Code.UNTIED_MINUTES(count=untied),) if untied >= MIN_UNTIED else ()
    if count := np.count_nonzero(errors_s > timing.clock.error_s):
        findings += (Code.PARTLY_TIMED(count=count, worst_s=errors_s.max()),)
    return findings


def _check_yield(tracing: Tracing, minutes: Minutes, textured: Textured) -> Findings:
    """Refuse a sheet of which almost nothing was read, and warn of one that lost much."""
    verdicts = minutes.verdicts
    accepted = np.count_nonzero(verdicts.code == "")
    meant = verdicts.by_design | (verdicts.code == Code.REJECTED_BY_HINT)
    meant |= np.isin(minutes.cuts.time_s, textured.time_s[textured.measured]) & (verdicts.code != "")
    unlisted = np.count_nonzero(textured.measured & ~np.isin(textured.time_s, minutes.cuts.time_s))
    inked = np.count_nonzero(tracing.followed) / minutes.paper.minute_px - np.count_nonzero(meant) - unlisted
    needed = MIN_ANCHORS if textured.measured.any() else int(Code.REJECTED_BY_HINT not in verdicts.code)
    if accepted < max(float(MIN_READ * inked), needed):
        reasons, counts = np.unique(verdicts.code[verdicts.code != ""], return_counts=True)
        commonest = f"; most often: {Code(reasons[counts.argmax()]).message}" if counts.size else ""
        read = f"only {accepted} of about {inked:.0f} minutes" if accepted else "no minute"
        raise SheetError(f"{read} could be read{commonest}")
    share = 1 - accepted / np.max([np.count_nonzero(~meant), inked, 1])
    if share > WORRYING_REJECTED and accepted:
        return (Code.MANY_REJECTED(share=share),)
    return ()


def _check_is_alone(tracing: Tracing, minutes: Minutes) -> Findings:
    """Warn of a block of lines that lies apart from those that were read."""
    y_px, line_spacing_px = tracing.skeleton.sampled_y_px, tracing.rows.line_spacing_px
    ink = np.bincount((y_px.clip(0) / line_spacing_px).astype(int))
    read = tracing.rows.baseline_px[minutes.cuts.row[np.isin(minutes.verdicts.code, ("", Code.REJECTED_BY_HINT))]]
    read = read.mean(axis=1) / line_spacing_px
    first, last = int(max(read.min(), 0)), int(read.max())
    usual = np.median(ink[first : last + 1])
    for side, beyond in (("above", ink[:first][::-1]), ("below", ink[last + 1 :])):
        apart = np.logical_or.accumulate(beyond < BARE_ROW * usual)
        if np.count_nonzero(apart & (beyond > INKED_ROW * usual)) >= OTHER_ROWS:
            return (Code.OTHER_SHEET(side=side),)
    return ()
