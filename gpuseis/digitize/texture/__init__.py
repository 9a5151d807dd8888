"""Where lines cannot be followed, measure the waves from the texture of the ink; elsewhere, check one by the other."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from gpuseis.digitize.gain import Gain
from gpuseis.digitize.laps import lap
from gpuseis.digitize.minutes import Minutes
from gpuseis.digitize.texture.cells import Surface
from gpuseis.digitize.texture.check import Check, check_texture
from gpuseis.digitize.texture.layout import Layout
from gpuseis.digitize.texture.span import OUTER_LINES, storm_edges_px
from gpuseis.digitize.texture.storms import LASTING_MINUTES, Textured, measure_storms
from gpuseis.digitize.texture.unmarked import measure_unmarked
from gpuseis.digitize.timing import Logged, Timing
from gpuseis.findings import MAX_UNREAD, NO_TROUBLE, Code, Findings
from gpuseis.timebase import NOTED_SLACK_S, UNMARKED, seconds

__all__ = ["Layout", "Surface", "Texture", "Textured", "read_texture", "storm_edges_px"]


@dataclass(frozen=True)
class Texture:
    layout: Layout | None  # None if no minute was traced
    minutes: Textured
    check: Check

    @property
    def findings(self) -> Findings:
        unmarked = np.count_nonzero(self.minutes.kind == UNMARKED)
        stormy = np.count_nonzero(self.minutes.measured) - unmarked
        counts = {Code.BY_TEXTURE: stormy, Code.UNMARKED_HOURS: unmarked}
        return (*(code(hours=count / 60) for code, count in counts.items() if count), *self.check.findings)


def read_texture(
    surface: Surface, minutes: Minutes, timing: Timing, gain: Gain, logged: Logged, line_spacing_px: float
) -> Texture:
    """Read the storms from their texture.

    Tracing loses a storm's largest minutes first, so in an hour that lost many, the texture stands for them all.
    """
    if not (minutes.verdicts.code == "").any():
        return Texture(None, Textured.none(), Check(np.nan, Code.TEXTURE_TOO_LITTLE))
    layout = Layout.of_minutes(minutes, timing, line_spacing_px)
    time_s = _every_minute(surface, layout, minutes, logged)
    ends = timing.fit.ends
    inked = (time_s > timing.clock.time_s(ends.earliest - ends.hidden - 2)) & (
        time_s < timing.clock.time_s(ends.latest + 1)
    )
    time_s = time_s[inked]
    time_s = time_s[np.isin(time_s, minutes.cuts.time_s) | _is_whole(layout, time_s)]
    lost = ~np.isin(time_s, minutes.cuts.time_s[np.isin(minutes.verdicts.code, NO_TROUBLE)])
    thinned = ndimage.uniform_filter1d(lost.astype(float), LASTING_MINUTES, mode="mirror") > MAX_UNREAD
    check = check_texture(surface, layout, minutes, gain, ~np.isin(layout.anchors.time_s, time_s[thinned]))
    refused = minutes.cuts.time_s[minutes.verdicts.code == Code.REJECTED_BY_HINT]
    found = measure_storms(surface, layout, time_s[thinned & ~np.isin(time_s, refused)])
    if check.findings:
        found = replace(found, error=np.maximum(found.error, abs(check.ratio - 1) / 2))
    found = found.with_those_of(measure_unmarked(surface, minutes, timing, gain))
    lap("texture")
    return Texture(layout, found, check)


def _is_whole(layout: Layout, time_s: np.ndarray) -> np.ndarray:
    """Whether each minute would lie within the ink, which a crop or the clamp may cut."""
    return layout.place(time_s).x_px + layout.minute_px < layout.right_px


def _every_minute(surface: Surface, layout: Layout, minutes: Minutes, logged: Logged) -> np.ndarray:
    """The sheet's minutes, and as many more before and after as there is ink for and the noted times allow."""
    anchors, (first_s, last_s) = layout.anchors, minutes.cuts.time_s[[0, -1]]
    edges_px = surface.inked_heights_px(abs(layout.advance_px))[:: int(np.sign(layout.advance_px))]
    before, after = (edges_px - anchors.y_px[[0, -1]]) / layout.advance_px * [-1, 1]
    turn_s, start_s = 60 * layout.turn_px / layout.minute_px, seconds(logged.start)
    if before > OUTER_LINES:
        earliest_s = start_s if start_s < first_s + NOTED_SLACK_S and not logged.is_loose else -np.inf
        first_s = min(first_s, max(anchors.time_s[0] - (before + 1) * turn_s, earliest_s))
    if after > OUTER_LINES:
        ends_s = [seconds(end) - 60 for end in logged.ends if seconds(end) > anchors.time_s[-1] - NOTED_SLACK_S]
        last_s = max(last_s, min([anchors.time_s[-1] + (after + 1) * turn_s, *ends_s]))
    first, last = (np.array([first_s, last_s]) - anchors.time_s[0]) / 60
    return anchors.time_s[0] + 60 * np.arange(np.ceil(first), np.floor(last) + 1)
