"""Fit the drum's speed again, with what only the whole helix tells.

An hour mark is longer than the rest, so its middle does not lie where theirs would. And the drum runs on through the
cut, so the marks that begin one line also steady the end of the line before, where a fit is otherwise at its weakest.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from gpuseis.digitize.clock.chains import Chain
from gpuseis.digitize.clock.helix import Helix
from gpuseis.digitize.clock.hours import Hours
from gpuseis.digitize.clock.speed import OVERHANG, Drive, Place, fit_spans
from gpuseis.series import median, quantile

LEAST_JOINTS = 5  # to measure a turn; also how many are taken together, as paper shrinks unevenly
BORROWED = 3  # places from each neighbour
WEAK_END = 2.0  # times the usual error, at the cut; a better end has nothing to gain


def refit_helix(hours: Hours, chains: list[Chain], drive: Drive, long_hours: bool) -> Helix:
    helix = hours.helix
    own = [chains[span.chain] for span in helix.spans]
    borrowed = _across_the_cut(helix, drive)
    again = {index for index, places in enumerate(borrowed) if places}
    for index, (span, first) in enumerate(zip(helix.spans, helix.first_minute, strict=True)):
        if long_hours and hours.minute.size:
            on_the_hour = (first + OVERHANG + own[index].minute - round(hours.minute[0])) % 60 == 0
            own[index] = replace(own[index], weight=np.where(on_the_hour, 0, own[index].weight))
            again |= {index} if span.marked[OVERHANG + own[index].minute[on_the_hour]].any() else set()
    if not again:
        return helix
    spans, order = list(helix.spans), sorted(again)
    for span in fit_spans([own[index] for index in order], drive, [borrowed[index] for index in order]):
        spans[order[span.chain]] = replace(span, chain=spans[order[span.chain]].chain)
    return replace(helix, spans=spans)


def _across_the_cut(helix: Helix, drive: Drive) -> list[list[Place]]:
    """For each span, what its neighbours say of its places."""
    spans, borrowed = helix.spans, [list[Place]() for _ in helix.spans]
    joints, first_minute = [], helix.first_minute.tolist()
    for before, after in pairwise(range(len(spans))):
        one, other, shift = spans[before], spans[after], first_minute[after] - first_minute[before]
        last, first = int(one.found[-1]), int(other.found[0])
        begin, end = max(last, shift), min(first + shift + 1, one.x_px.size)
        if (
            end > begin
            and helix.turn[after] == helix.turn[before] + 1
            and helix.section[after] == helix.section[before]
        ):
            error_px = np.hypot(one.error_px[begin:end], other.error_px[begin - shift : end - shift])
            at = begin + error_px.argmin()
            joints.append((before, shift, last, first, one.x_px[at] - other.x_px[at - shift], error_px[at - begin]))
    if len(joints) < LEAST_JOINTS:
        return borrowed
    measured_px, errors_px = np.array([joint[4:] for joint in joints]).T
    turns_px = ndimage.median_filter(measured_px, 2 * LEAST_JOINTS - 1, mode="mirror")
    scatter_px = quantile(np.abs(measured_px - turns_px), 2 / 3)
    usual_px = median(helix.places.error_px[helix.places.marked])
    for (before, shift, last, first, *_), turn_px, error_px in zip(joints, turns_px, errors_px, strict=True):
        if error_px > WEAK_END * usual_px * np.sqrt(2):
            for taker, giver, at, sign in (
                (before, before + 1, range(first, first + BORROWED), 1),
                (before + 1, before, range(last, last - BORROWED, -1), -1),
            ):
                for place in at:
                    sure = drive.jitter_px**2 / (BORROWED * (scatter_px**2 + spans[giver].error_px[place] ** 2))
                    if 0 <= place + sign * shift < spans[taker].x_px.size:
                        borrowed[taker].append(
                            (place + sign * shift, spans[giver].x_px[place] + sign * turn_px, min(sure, 1))
                        )
    return borrowed
