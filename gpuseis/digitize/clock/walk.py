"""Settle the drum's lead in minutes whose marks show only faintly, between places that are known."""

import math
from typing import NamedTuple

import numpy as np

from gpuseis.backend.kernel import on_host
from gpuseis.digitize.clock.speed import Drive

LEAST_PLACES = 20
LAGS = (2, 4, 8, 16, 32)  # minutes over which the walk is measured; it is as wide as the widest needs
LONG_LAGS = (32, 64)
LEAST_WALK_S, STEP_SIGMAS = 0.03, 6
STEP_S, REACH_S = 0.1, 8.0  # of the leads that are tried
ANCHORS, ANCHOR_SLACK = 4, 1.5  # known places on either side; their errors are of a fit, and so are not independent
LEAST_SAY = 0.02  # of a minute that shows nothing, against that of the others


class Known(NamedTuple):
    """Places whose marks were found, in order of time."""

    minute: np.ndarray
    turn: np.ndarray
    x_px: np.ndarray
    error_px: np.ndarray


def _walk_px(minute: np.ndarray, lead_px: np.ndarray, lags: tuple[int, ...]) -> float:
    series = np.full(minute[-1] - minute[0] + 1, np.nan)
    series[minute - minute[0]] = lead_px
    moves = [(series[lag:] - series[:-lag], lag) for lag in lags]
    sizes = [np.sqrt(np.nanmean(own**2) / lag) for own, lag in moves if np.isfinite(own).sum() >= LEAST_PLACES / 2]
    return float(max(sizes, default=REACH_S))


def settle_leads(
    shown: dict[int, np.ndarray], known: Known, lead_px: np.ndarray, leads_px: np.ndarray, drive: Drive
) -> dict[int, tuple[float, float]]:
    """For each minute, its lead and the error of that.

    A random walk, as wide as this sheet's own, tells the marks from what only looks like them. But a drum runs more
    smoothly than that, so what each minute added to the walk is then weighed again under the drum's own law.
    """
    minutes, second_px = np.array(sorted(shown)), drive.minute_px / 60
    near = np.searchsorted(known.minute, minutes)[:, None] + np.arange(-ANCHORS, ANCHORS)
    chain = np.union1d(minutes, known.minute[np.clip(near, 0, known.minute.size - 1)])
    likely = np.array([np.exp(shown[one]) if one in shown else np.ones(leads_px.size) for one in chain.tolist()])
    anchors = np.isin(chain, known.minute)
    spread_px = np.maximum(ANCHOR_SLACK * known.error_px[np.isin(known.minute, chain)], STEP_S * second_px / 2)
    likely[anchors] = np.exp(-0.5 * (leads_px / spread_px[:, None]) ** 2)
    walks_px = [max(_walk_px(known.minute, lead_px, lags), LEAST_WALK_S * second_px) for lags in (LAGS, LONG_LAGS)]
    others = _walked(likely, np.minimum(walks_px[0] * np.sqrt(np.diff(chain)) / (STEP_S * second_px), leads_px.size))
    (before_px, before_px2), (after_px, after_px2) = (
        _moments(belief, leads_px) for belief in (others, others * likely)
    )
    weight = np.maximum(1 / after_px2 - 1 / before_px2, LEAST_SAY / before_px2)
    said_px = after_px + (after_px - before_px) / (before_px2 * weight) + np.interp(chain, known.minute, lead_px)
    apart = np.abs(chain[:, None] - chain)
    covariance = drive.covariance_px2(apart) + min(walks_px) ** 2 * (2 * np.ptp(chain) + 2 - apart) / 2
    gain = np.linalg.solve(covariance + np.diag(1 / weight), covariance)
    error_px = np.sqrt(np.maximum(np.diag(covariance) - (covariance * gain).sum(axis=0), 0))
    return dict(zip(chain.tolist(), zip(said_px @ gain, error_px, strict=True), strict=True))


@on_host
def _walked(likely: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """What all the other minutes say of each one's lead: forwards along the walk, and back."""
    (count, size), others = likely.shape, np.ones_like(likely)
    message, belief = np.empty(size), np.empty(size)
    for way in (1, -1):
        message[:] = 1
        for step in range(count - 1):
            before = step if way > 0 else count - 1 - step
            spread, total = spreads[min(before, before + way)], 0.0
            for at in range(size):
                belief[at], message[at] = message[at] * likely[before, at], 1e-30
            reach = min(int(STEP_SIGMAS * spread + 0.5), size - 1)
            for move in range(-reach, reach + 1):
                chance = math.exp(-0.5 * (move / spread) ** 2)
                for at in range(max(move, 0), min(size + move, size)):
                    message[at] += chance * belief[at - move]
            for at in range(size):
                total += message[at]
            for at in range(size):
                message[at] /= total
                others[before + way, at] *= message[at]
    return others


def _moments(belief: np.ndarray, leads_px: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    belief = belief / belief.sum(axis=1, keepdims=True)
    mean_px = belief @ leads_px
    return mean_px, np.maximum(belief @ leads_px**2 - mean_px**2, 0) + (leads_px[1] - leads_px[0]) ** 2 / 12
