"""Offsets: the trace itself was lifted for a moment. A mark may touch its line, or look like one more crest.

The middle of all the ink along a line is the waves plus a box for each mark, which a matched filter tells apart.
Its shape is first a guess, and then the stack of the marks that the guess found.
"""

from functools import cached_property
from typing import Self

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.base import gaussian_weights
from gpuseis.backend.kernel import F, each, kernel
from gpuseis.digitize.curves import Marked
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.erase import Windows, erase_lifted
from gpuseis.digitize.marks.evidence import MARK_BLUR, MarkEvidence, windows_of
from gpuseis.digitize.marks.kind import MarkKind, MarkPositions, Size
from gpuseis.digitize.marks.large_waves import lifted_scores
from gpuseis.digitize.marks.matched import ROUGHNESS, WaveSamples, box, matched, slow_shapes
from gpuseis.digitize.marks.middles import Middles, ink_middles
from gpuseis.digitize.marks.shape import MIN_MARKS, PLAINLY_LONGER, Shape, rounded_s
from gpuseis.series import median, quantile

CONTEXT = 3.0  # lengths of a mark that a filter sees on each side. More lets an earthquake in, but a storm needs it
MAX_WAVES = 0.6  # their rms over the lift, for a stack to show the mark: in larger ones, those found are on crests
SWELLING = 0.33  # of its width squared over a mark's length, by which the spot lengthens the stack
MIN_MEASURED_WIDTHS = 1.5  # a shorter stack shows the spot, and not the mark
LOUD_MARKS = 10.0  # a line is loud where the filter's output is large over this many lengths of a mark each way...
LOUD_LIFTS = 0.8  # ...by this much
APART_QUANTILE = 0.7  # that ink shows the whole lift only at the marks that the curve left alone
HOUR_NOISE = 0.5  # of the waves' power, as real hour marks sag, and the minute's part of them varies in height
MAX_HOUR_LIFTS = 2.5  # ink that stands higher beside a mark is a wave
CROSSED_WEIGHT = 0.15  # another line's flank moves a mark by over twice as much as the waves do


class Offset(MarkKind):
    shorter_too = True

    def __init__(self, tracing: Tracing, shear: float = 0.0) -> None:
        super().__init__(tracing)
        self._shear = shear

    @cached_property
    def _middles(self) -> Middles:
        return ink_middles(self.tracing, self._shear)

    @cached_property
    def _on_host(self) -> Middles:
        return Middles(*self.backend.fetch(*self._middles))

    @cached_property
    def _waves(self) -> WaveSamples:
        return WaveSamples(self._on_host.up_px, self.tracing.followed)

    def _lags(self, half_px: float, context_px: float) -> np.ndarray:
        reach = int(np.ceil(half_px + context_px + self.width_px))
        return np.arange(-reach, reach + 1.0)

    def _filtered(self, weights: np.ndarray) -> DeviceArray:
        up_px = self._middles.up_px
        level_px = up_px - up_px.sum(axis=1, keepdims=True) / up_px.shape[1]
        return self.backend.xp.where(self.tracing.lines.followed, self.backend.correlate(level_px, weights), F(0))

    def _apart(self, mark_px: float) -> DeviceArray:
        """Ink that stands off the curve: all that shows of a mark in a storm whose waves are taller than it."""
        return self.backend.gaussian(self._middles.apart_px, MARK_BLUR * mark_px)

    def evidence(self, mark_px: float) -> list[MarkEvidence]:
        score = self._filtered(self._box_filter(mark_px)[1])
        # The filter has side lobes beside a mark, so only the largest value within its reach is a peak.
        return [
            MarkEvidence(evidence, None, round(mark_px + self.width_px)) for evidence in (score, self._apart(mark_px))
        ]

    def refined(
        self, size: Size, places: MarkPositions, shear: float, first: MarkEvidence
    ) -> tuple[Self, float, MarkEvidence]:
        sheared = type(self)(self.tracing, shear)
        size = size._replace(height=sheared._lift_px(size, places))
        size = size._replace(mark_px=sheared._length_px(size, places))
        return sheared, size.mark_px, sheared._stacked_evidence(size, places)

    def _box_filter(self, mark_px: float) -> tuple[np.ndarray, np.ndarray]:
        """The lags and the weights of the filter that gives the height of a mark of this length."""
        lags = self._lags(mark_px / 2, CONTEXT * mark_px)
        covariance = self._waves.covariance(lags, self.tracing.skeleton.stroke_px, ROUGHNESS)
        return lags, matched(covariance, box(self.width_px, lags, -mark_px / 2, mark_px / 2))

    def _lift_px(self, size: Size, places: MarkPositions) -> float:
        """The marks' height. Ink that stands off the curve may have found them, and shows only what the curve left."""
        lags, weights = self._box_filter(size.mark_px)
        return max(size.side * median(windows_of(self._on_host.up_px, *places, lags) @ weights), size.height)

    def _stack_holds(self, size: Size, places: MarkPositions, lags: np.ndarray) -> bool:
        """Whether the waves cancel in a stack of these marks."""
        return places[0].size >= MIN_MARKS and self._waves.rms_px(lags) < MAX_WAVES * size.height

    def _length_px(self, size: Size, places: MarkPositions) -> float:
        """The given length, unless the stack is plainly longer.

        Marks are found more easily on a crest, which lengthens their stack. So the break beneath them must agree.
        """
        given_px, width_px = size.mark_px, self.width_px
        lags = self._lags(CONTEXT * given_px / 2, CONTEXT * given_px)
        if not self._stack_holds(size, places, lags):
            return given_px
        lengths_px = given_px * np.linspace(1, CONTEXT, 41)
        boxes = box(width_px, lags, -lengths_px[:, None] / 2, lengths_px[:, None] / 2)
        slow = slow_shapes(lags.size)
        boxes -= boxes @ slow @ slow.T
        stack = size.side * self._waves.stack(*places, lags)
        best_px = float(lengths_px[np.argmax(boxes @ stack / np.linalg.norm(boxes, axis=1))])
        broken = windows_of(self.missing_on_host, places[0], np.round(places[1]), lags).mean(axis=0)
        break_px = np.ptp(lags[broken >= (broken.max() + broken.min()) / 2]) + 1
        longer = best_px > max(
            PLAINLY_LONGER * given_px + SWELLING * width_px**2 / given_px, MIN_MEASURED_WIDTHS * width_px
        )
        return best_px if longer and break_px > max(PLAINLY_LONGER * given_px, best_px - width_px / 2) else given_px

    def _stacked_evidence(self, size: Size, places: MarkPositions) -> MarkEvidence:
        """Evidence for marks on one side of the line only, matched to the stack of those at these places."""
        backend, (_, mark_px, side, lift_px) = self.backend, size
        lags = self._lags(mark_px / 2, CONTEXT * mark_px)
        if not (holds := self._stack_holds(size, places, lags)):
            lags = self._lags(mark_px / 2, (CONTEXT + 2) * mark_px)
        covariance, shape = self._waves.covariance(lags, lift_px), box(self.width_px, lags, -mark_px / 2, mark_px / 2)
        if holds:
            stack = self._waves.stack(*places, lags)
            shape = stack / (matched(covariance, shape) @ stack)
        score, apart = self._filtered(matched(covariance, shape)), self._apart(mark_px)
        # In an earthquake every crest would pass for a mark. There only ink that stands off the curve is believed.
        blur = gaussian_weights(MARK_BLUR * mark_px)
        about = np.arange(blur.size) - blur.size // 2.0
        at_marks = side * windows_of(self._on_host.apart_px, places[0], np.round(places[1]), about) @ blur
        gain = F(lift_px / max(quantile(at_marks, APART_QUANTILE), MARK_BLUR * lift_px))
        amplitude = backend.box(abs(score), 2 * round(LOUD_MARKS * mark_px) + 1)
        backend.launch(_blend, apart.ravel(), gain, amplitude.ravel(), F(LOUD_LIFTS * lift_px), F(side), score.ravel())
        return MarkEvidence(score, None, round(mark_px / 2))

    def suits(self, shape: Shape) -> bool:
        return True

    def length_s(self, shape: Shape, size: Size, places: MarkPositions) -> float | None:
        """The marks' length, if they are short; a long one is measured when the evidence is refined."""
        short = shape.marks >= MIN_MARKS and shape.bump_s < 2 / PLAINLY_LONGER**2  # the spot makes none look shorter
        return rounded_s(shape.bump_s) if short else None

    def other_length_s(self, shape: Shape, mark_s: float) -> float | None:
        return shape.bump_s if shape.bump_s < mark_s / PLAINLY_LONGER**2 else None

    def readings(self) -> list[np.ndarray]:
        return [self._on_host.up_px, self.missing_on_host]

    def weights(self, size: Size, places: MarkPositions) -> np.ndarray:
        reach, crossed = round(size.mark_px / 2 + self.width_px), self._on_host.crossed.view(np.uint8)
        near = windows_of(crossed, places[0], np.round(places[1]), np.arange(-reach, reach + 1.0))
        return np.where(near.any(axis=1), CROSSED_WEIGHT, 1)

    def beside_px(self, size: Size) -> float:
        return size.mark_px / 2 + self.width_px

    def bulk(self, size: Size, places: MarkPositions, long_px: float) -> np.ndarray:
        """How high the ink stands where only an hour mark would reach, as a share of the lift."""
        half_px, end_px = size.mark_px / 2, max(long_px, 2 * size.mark_px) + (self.width_px - size.mark_px) / 2
        lags = self._lags(end_px, 2 * CONTEXT * size.mark_px)
        minute, remainder = box(self.width_px, lags, -half_px, half_px), box(self.width_px, lags, half_px, end_px)
        covariance = self._waves.covariance(lags, self.tracing.skeleton.stroke_px, ROUGHNESS + HOUR_NOISE)
        weights = matched(covariance + HOUR_NOISE**2 * np.outer(minute, minute), remainder) * size.side / size.height
        windows = windows_of(self._on_host.up_px, *places, lags)
        heights = (windows @ np.column_stack([weights, weights[::-1]])).T
        return np.where(heights > np.median(heights) + MAX_HOUR_LIFTS, 0, heights)

    def usual_bulk(self, typical: float) -> float:
        return 1.0

    def scores_in_large_waves(self, tracing: Tracing, size: Size, rows: np.ndarray) -> DeviceArray:
        return lifted_scores(tracing, rows, size.mark_px, size.side * size.height / LOUD_LIFTS)

    def erase(self, tracing: Tracing, size: Size, windows: Windows) -> tuple[Tracing, Marked]:
        return erase_lifted(tracing, windows, size.side, size.mark_px)


@kernel
def _blend(apart: np.ndarray, gain: F, amplitude: np.ndarray, loud_px: F, side: F, score: np.ndarray) -> None:
    for at in each(score.size):
        loud = (amplitude[at] / loud_px) ** 4
        score[at] = side * max(side * (score[at] + loud * gain * apart[at]) / (F(1) + loud), F(0))


KIND = Offset
