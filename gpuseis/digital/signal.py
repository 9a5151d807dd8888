"""Find what in a window's samples is not the ground: a dead channel, clipping, and gaps that were filled in."""

import numpy as np

from gpuseis.findings import Code, Finding

FLAT_S = 5  # of unchanging samples, which no working sensor gives
MIN_FLAT = 15  # samples that such a stretch must also have
CHANCE = 1e-11  # below which a straight run of samples is taken to be made up, given its neighbours
LONGER = 4  # times the neighbours' straight runs that it must also be, as a wave is straight at each crossing
MIN_STRAIGHT = 4  # samples in such a run
MIN_NEIGHBOURS = 200  # samples from which the chance is estimated
MAX_RUNS = 4  # the longest are looked at
JUMP = 3.5  # a step of this many usual ones, to a value that is the record's most extreme and is repeated, is no wave
# A logger's filters spread any real impulse, and the ground rings after it. So a step is no wave if it is...
SPIKE = 8.0  # ...this many times any other...
SPIKE_REACH = 20  # ...within so many samples, but for the few that lead back from it
MAX_SPIKE_STEPS = 8  # large steps between samples that one spike may have


def signal_fault(samples: np.ndarray, rate_hz: float) -> Finding | None:
    if samples.dtype.kind == "f" and not np.isfinite(samples).all():
        return Code.DATA_GAP()
    steps = np.diff(samples.astype(float) if samples.dtype.kind != "f" else samples)  # a fill would overflow integers
    still, block = steps == 0, max(round(FLAT_S * rate_hz), MIN_FLAT)
    if np.count_nonzero(still) > still.size / 2:
        return Code.DEAD()
    if still[: still.size // block * block].reshape(-1, block).all(axis=1).any():
        return Code.FLAT()
    if _jumps_to_a_fill(samples, steps) or _has_a_ruled_line(samples, steps):
        return Code.FILLED()
    return Code.SPIKE() if _has_a_spike(steps) else None


def _has_a_spike(steps: np.ndarray) -> bool:
    top = int(max(steps.argmax(), steps.argmin(), key=lambda at: abs(steps[at])))
    near = np.sort(np.abs(steps[max(top - SPIKE_REACH, 0) : top + SPIKE_REACH + 1]))[::-1][: MAX_SPIKE_STEPS + 1]
    return bool((near[:-1] > SPIKE * np.maximum(near[1:], np.quantile(np.abs(steps[::7]), 0.75))).any())


def _jumps_to_a_fill(samples: np.ndarray, steps: np.ndarray) -> bool:
    lowest, highest = samples.min(), samples.max()
    for fill in (lowest, highest):
        if np.count_nonzero(filled := samples == fill) < 2 - (fill == 0):
            continue
        at = np.flatnonzero(np.diff(filled))
        jumps = np.abs(samples[at].astype(float) - samples[at + 1])
        if np.median(jumps) > JUMP * np.quantile(np.abs(steps[::7]), 0.75):
            return True
    return False


def _has_a_ruled_line(samples: np.ndarray, steps: np.ndarray) -> bool:
    """Whether a gap was filled with a straight line: a long run of second differences within rounding error."""
    whole = samples.dtype.kind != "f" or (not (samples[:200] % 1).any() and samples[:200].any())
    straight = np.abs(np.diff(steps)) <= (1 if whole else 4 * np.finfo(np.float32).eps * np.abs(samples).max())
    edges = np.flatnonzero(np.diff(straight, prepend=False, append=False))
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    long = np.flatnonzero(lengths >= MIN_STRAIGHT)
    for run in long[np.argsort(lengths[long])[-MAX_RUNS:]]:
        first, last, reach = starts[run], starts[run] + lengths[run], max(MIN_NEIGHBOURS, 3 * lengths[run])
        sides = [side for side in (straight[max(first - reach, 0) : first], straight[last : last + reach]) if side.size]
        share = max([(side.sum() + 1) / (side.size + 2) for side in sides if side.size > reach / 4], default=0.5)
        usual = np.median([1, 1, *lengths[(starts > first - reach) & (starts < last + reach) & (starts != first)]])
        if lengths[run] * np.log(share) < np.log(CHANCE) and lengths[run] > LONGER * usual:
            return True
    return False
