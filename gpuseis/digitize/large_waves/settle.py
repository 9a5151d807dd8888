"""Choose between a line's two readings, part by part, and put the skeleton's into the lines where it is better."""

from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

from gpuseis.digitize.large_waves.curve import Curve, on_paper
from gpuseis.digitize.large_waves.nodes import ALONG_REWARD, INK_REWARD, View
from gpuseis.digitize.large_waves.picture import LineSpan, Region
from gpuseis.digitize.lines import Lines
from gpuseis.digitize.lines.tracing import WaveTable
from gpuseis.series import runs_of

# Lengths are in widths of the stroke, and heights are squashed.
SAME_CURVE = 0.6  # readings this close, at right angles to the line, agree
STEEP = 3.0  # beyond this slope the runs' edges are too faint for the fit to judge by
JOINED = 12.0  # widths of the stroke, within which parts are settled as one
MARGIN = 2.0  # widths that are added on each side of a part
MIN_AMPLITUDE = 0.3  # line spacings; a smaller difference is a time mark, or is for the fit to mend
MIN_GAIN = 1.0  # in merit, for the new reading to replace the first
MIN_ALONE = 60.0  # widths; a shorter part that joins no line may be writing
MAX_ALONE_COST = 3.0  # of its usual step; so may a dearer one
SPARE_AMPLITUDES = 1.5  # times a line's amplitude nearby, within which ink that is left over may be that line's
AMPLITUDE_REACH = 10.0  # widths over which that amplitude is measured


class Followed(NamedTuple):
    stretch: LineSpan
    view: View
    curve: Curve
    pinned: np.ndarray  # the columns of the points that a person has put on it


def settle_region(
    followed: list[Followed], unused: np.ndarray, region: Region, lines: Lines, large_waves: WaveTable
) -> None:
    """Keep whichever reading of each part better explains its ink.

    `unused` are the points of the branches that no path took.
    """
    owner = np.zeros_like(region.support)
    for line in followed:
        x = np.arange(line.curve.v.size) + line.view.arc * line.curve.v**2 - line.view.shear * line.curve.v
        points = np.column_stack([line.curve.v + line.view.baseline, x])
        parts = [points[part].round().astype(np.int32) for part in _parts(np.isfinite(line.curve.v))]
        cv2.polylines(owner, parts, False, (_mark(line),), max(round(line.view.width_px), 2))
    at = unused.round().astype(int).clip(0, np.array(owner.shape) - 1)
    spare = at[owner[at[:, 0], at[:, 1]] == 0]
    for line in followed:
        _settle(line, owner, _spare_widths(line, spare), region, lines, large_waves)


def _mark(line: Followed) -> int:
    return 2 + line.stretch.row % 250


def _parts(mask: np.ndarray) -> list[slice]:
    return [slice(*ends) for ends in runs_of(mask).tolist()]


def _holds(part: slice, columns: np.ndarray) -> bool:
    return bool(columns.size) and bool(((columns > part.start - 1) & (columns < part.stop)).any())


def _spare_widths(line: Followed, spare: np.ndarray) -> np.ndarray:
    view = line.view
    amplitude = ndimage.maximum_filter1d(
        np.fmax(np.abs(line.curve.v), 0), 2 * round(AMPLITUDE_REACH * view.width_px) + 1
    )
    near = np.abs(spare[:, 1] - view.baseline[spare[:, 0]]) < SPARE_AMPLITUDES * amplitude[spare[:, 0]]
    return np.bincount(spare[near, 0], minlength=amplitude.size) / view.width_px


def _settle(
    line: Followed, owner: np.ndarray, spare: np.ndarray, region: Region, lines: Lines, large_waves: WaveTable
) -> None:
    (stretch, view, curve, pinned), width_px = line, line.view.width_px
    columns = region.left_px + np.arange(curve.v.size)
    inside = (columns >= stretch.begin) & (columns < stretch.end)
    old = region.squashed(lines.y_px[stretch.row, columns]) - view.baseline
    ours = on_paper(curve.v, region.support, view, owner, _mark(line))
    theirs = on_paper(
        np.where(inside | np.roll(inside, 1), old, np.nan),
        region.support,
        view._replace(shear=0.0, arc=0.0),
        owner,
        _mark(line),
    )
    merits = [
        INK_REWARD * found[1] - found[0] + ALONG_REWARD * np.isfinite(v) / width_px
        for found, v in ((ours, curve.v), (theirs, old))
    ]
    known = np.isfinite(curve.v) & inside
    differs, wanted = _differing(curve.v, old, known, view)
    for whole in _parts(known):
        costs = curve.link_cost[whole]
        joined = np.count_nonzero(~differs[whole]) > JOINED * width_px
        sound = costs.size > MIN_ALONE * width_px and costs.sum() < MAX_ALONE_COST * (np.count_nonzero(costs) + 1)
        for inner in _parts(wanted[whole]) if joined or sound or _holds(whole, pinned) else ():
            part = slice(whole.start + inner.start, whole.start + inner.stop)
            better = merits[0][part].sum() > merits[1][part].sum() + MIN_GAIN or differs[part].mean() < 0.1
            better |= _holds(part, pinned)
            if better and np.nanmax(np.abs([curve.v[part], old[part]])) > MIN_AMPLITUDE * view.spacing:
                at = stretch.row, columns[part]
                lines.y_px[at] = lines.seen_px[at] = region.unsquashed(curve.v[part] + view.baseline[part])
                lines.followed[at], lines.clean[at], lines.run[at], lines.owned_edges[at] = True, True, -1, 0
                lines.weight[at], lines.link_cost[at], large_waves.where[at] = 1, curve.link_cost[part], True
                large_waves.error_px[at], large_waves.bare[at] = curve.error[part] * region.squash, ours[0, part]
                large_waves.spare[at] = spare[part]
    for part in _parts(inside & ~known & np.isfinite(old)):  # what it had there was another line's
        if np.mean(theirs[1, part] > 0) < 0.5 and np.abs(old[part]).max() > MIN_AMPLITUDE * view.spacing:
            at = stretch.row, columns[part]
            lines.y_px[at], lines.followed[at], lines.clean[at], lines.run[at] = np.nan, False, False, -1


def _differing(new: np.ndarray, old: np.ndarray, known: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Where the readings differ; and the parts, around those places and steep ones, that are to be settled."""
    slope, columns = np.fmax(np.abs(np.gradient(new)), 0), np.arange(old.size)
    at, differs = np.flatnonzero(known), np.zeros_like(known)
    old_there = np.interp(at + (view.arc * new[at] ** 2 - view.shear * new[at]), columns, old)
    differs[at] = ~(np.abs(new[at] - old_there) < SAME_CURVE * view.width_px * np.sqrt(1 + slope[at] ** 2))
    reach, margin = round(JOINED * view.width_px / 2), round(MARGIN * view.width_px)
    grown = ndimage.maximum_filter1d(differs | (known & (slope > STEEP)), 2 * (reach + margin) + 1)
    return differs, ndimage.minimum_filter1d(grown, 2 * reach + 1) & known
