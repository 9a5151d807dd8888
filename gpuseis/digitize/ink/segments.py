"""Chain runs into segments between forks."""

from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import each, inlined, kernel, stamp
from gpuseis.digitize.ink.runs import Runs

FREE = -1  # stands for the run that touches another, where none does
FORK = -2  # stands for it where several do
WHISKER = 0.35  # widths of the stroke: a free-ended segment this short is a ragged edge


class Contacts(NamedTuple):
    """The runs that touch each run, in the columns before and after it."""

    before: DeviceArray  # the run that touches it on the left
    after: DeviceArray
    absent: DeviceArray  # whether it is left out of every segment


class Segments(NamedTuple):
    """Chains of runs between forks. Segment i is order[first[i] : first[i + 1]]."""

    first: np.ndarray  # on the host
    order: DeviceArray
    touch: Contacts


def find_segments(backend: Backend, runs: Runs, absent: DeviceArray) -> Segments:
    before, after = backend.xp.full((2, absent.size), FREE, np.int32)
    return _chained(backend, runs, Contacts(before, after, absent), backend.xp.ones(runs.first.size, bool))


def without_whiskers(backend: Backend, runs: Runs, segments: Segments, width_px: float) -> Segments:
    changed = backend.xp.zeros(runs.first.size, bool)
    backend.launch(_shave, runs, segments, max(1.0, WHISKER * width_px), changed)
    return _chained(backend, runs, segments.touch, changed)


def _chained(backend: Backend, runs: Runs, touch: Contacts, changed: DeviceArray) -> Segments:
    """Chain the runs into segments. Contacts are counted anew on both sides of the columns that have `changed`."""
    xp = backend.xp
    onward, begins = xp.empty_like(touch.after), xp.empty_like(touch.absent)
    backend.launch(_touch, runs, changed, touch)
    backend.launch(_join, touch, onward, begins)
    heads = xp.flatnonzero(begins)
    lengths = xp.zeros(heads.size + 1, np.int32)
    backend.launch(_count, onward, heads, lengths)
    first = np.cumsum(backend.download(lengths), dtype=np.int32)
    order = xp.empty(int(first[-1]), np.int32)
    backend.launch(_list, onward, heads, first, order)
    return Segments(first, order, touch)


@inlined
def _meet(others: np.ndarray, run: int, other: int) -> None:
    others[run] = other if others[run] == FREE else FORK


@inlined
def _adjoin(runs: Runs, left: int, right: int) -> bool:
    return (runs.top_px[left] < runs.bottom_px[right] + 0.5) & (runs.top_px[right] < runs.bottom_px[left] + 0.5)


@kernel
def _touch(runs: Runs, changed: np.ndarray, touch: Contacts) -> None:
    bottom, first = runs.bottom_px, runs.first
    for x in each(first.size - 2):
        if not (changed[x] or changed[x + 1]):
            continue
        left, right, middle, end = np.int64(first[x]), np.int64(first[x + 1]), first[x + 1], first[x + 2]
        for run in range(left, middle):
            touch.after[run] = FREE
        for run in range(middle, end):
            touch.before[run] = FREE
        while left < middle and right < end:
            if _adjoin(runs, left, right):
                if not (touch.absent[left] or touch.absent[right]):
                    _meet(touch.before, right, left)
                    _meet(touch.after, left, right)
                # Nearly always both runs are then done with, which a processor can foresee and run ahead on.
                if right + 1 < end and not (_adjoin(runs, left + 1, right) or _adjoin(runs, left, right + 1)):
                    left, right = left + 1, right + 1
                    continue
            upper = bottom[left] < bottom[right]
            left, right = left + upper, right + 1 - upper


@kernel
def _join(touch: Contacts, onward: np.ndarray, begins: np.ndarray) -> None:
    for run in each(onward.size):
        before, after = touch.before[run], touch.after[run]
        onward[run] = after if after >= 0 and touch.before[after] >= 0 else FREE
        begins[run] = not touch.absent[run] and (before < 0 or touch.after[before] < 0)


@kernel
def _count(onward: np.ndarray, heads: np.ndarray, lengths: np.ndarray) -> None:
    for segment in each(heads.size):
        run, length = heads[segment], 0
        while run >= 0:
            run, length = onward[run], length + 1
        lengths[segment + 1] = length


@kernel
def _list(onward: np.ndarray, heads: np.ndarray, first: np.ndarray, order: np.ndarray) -> None:
    for segment in each(heads.size):
        run = heads[segment]
        for at in range(first[segment], first[segment + 1]):
            order[at], run = run, onward[run]


@kernel
def _shave(runs: Runs, segments: Segments, longest: float, changed: np.ndarray) -> None:
    first, order, touch = segments
    for segment in each(first.size - 1):
        begin, end = first[segment], first[segment + 1]
        if end - begin <= longest and (touch.before[order[begin]] == FREE or touch.after[order[end - 1]] == FREE):
            for at in range(begin, end):
                touch.absent[order[at]] = True
                stamp(changed, runs.x_px[order[at]], True)
