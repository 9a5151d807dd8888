"""Do the same small sheet on the CPU and the GPU, and measure how far they differ."""

import datetime as dt
from functools import cache

import cv2
import numpy as np

from gpuseis.archive.record import Record, time_us
from gpuseis.backend import Backend, get_backend
from gpuseis.batch.parity import Difference, compare_spectra
from gpuseis.digitize.scan import NO_REVIEW
from gpuseis.files import describe
from gpuseis.instruments import Catalog
from gpuseis.paper.sheet import digitize_bytes, read_record
from gpuseis.sheets.log import Sheet
from gpuseis.timebase import RATE_HZ, SAMPLES

# The devices round grey levels differently, so they agree closely and not to the bit. Each is the largest difference
# allowed: in minutes accepted by only one, in time, and in 95% of minutes' waveforms (rms) and spectra (δrms).
TOLERANCES = {"accepted": 0.02, "time_s": 0.13, "waveform": 0.03, "drms": 0.01}
TIPPED = 5  # times those, in large waves, where a grey level can tip the path of a line
SOUND_SHARE = 0.75  # of the minutes of the small sheet are read on a sound machine, at least


def compare_devices(device: Backend) -> list[Difference]:
    """Digitize small simulated sheets on both devices, and measure what TOLERANCES limits. Then the usual check.

    The sheets have every kind of mark, and large waves, so that they also compile all that later sheets need.
    """
    found = []
    for ink in ("thin", "thick", "shaken"):
        data, sheet = _drawn(ink)
        gpu = read_record(device, data, sheet, "full", NO_REVIEW)[0]  # with no falling back, so that an error shows
        apart = differences(_on_the_cpu(ink), gpu)
        slack = TIPPED if ink == "shaken" else 1
        found += [Difference(f"{ink} {name}", value, slack * TOLERANCES[name]) for name, value in apart.items()]
    return found + compare_spectra(device)


@cache
def machine_fault() -> str | None:
    """Why this machine cannot read a small sheet that any sound one can; None if it can."""
    try:
        info = _on_the_cpu.__wrapped__("thick").info
    except Exception as error:  # the point is to report it
        return f"{type(error).__name__}: {describe(error)}"
    return None if info["accepted"] > SOUND_SHARE * info["minutes"] else f"only {info['accepted']} minutes were read"


@cache
def _on_the_cpu(ink: str) -> Record:
    return digitize_bytes(get_backend("cpu"), *_drawn(ink), "full")


@cache
def _drawn(ink: str) -> tuple[bytes, Sheet]:
    """A storm in a thin stroke, a film chip whose every column is fitted, or an earthquake on smoked paper."""
    from gpuseis.simulate import Look, simulate_sheet, steady

    thick = Look(dpi=285, pitch_mm=9.6, tallness=2.6, slit=0.2, saturation=25, evenness=0)
    smoked = {"magnification": 180, "period_s": 9, "damping": 0.45, "speed_mm_min": 30, "line_order": "down"}
    kinds: dict[str, tuple[str, dict, float, Look]] = {
        "thin": ("ucc-galitzin", {"line_minutes": 10}, 1.0, Look(dpi=240, clock_correction_s=20)),
        "thick": ("wwssn-lp", {"line_minutes": 20, "magnification": 1500}, 0.3, thick),
        "shaken": ("wiechert", smoked | {"marks": "spike", "line_minutes": 12}, 0.25, Look(dpi=200, medium="smoked")),
    }
    name, constants, rms_mm, look = kinds[ink]
    start, teleseism = dt.datetime(1953, 1, 31, 7, 40), (0.8, 12.0) if ink == "shaken" else None
    instrument = Catalog().resolve(name, "TEST", "Z", start.date(), constants, "the check")
    image = simulate_sheet(instrument, start, 1.5, steady(instrument, rms_mm), look, 1, teleseism=teleseism).image
    return cv2.imencode(".jpg", image)[1].tobytes(), Sheet("check", "TEST", "Z", start, instrument)


def differences(cpu: Record, gpu: Record) -> dict[str, float]:
    cpu_s, gpu_s = time_us(cpu.table) / 1e6, time_us(gpu.table) / 1e6
    cpu_at, gpu_at = (np.flatnonzero(record.table["accepted"].to_numpy()) for record in (cpu, gpu))
    minutes = (np.round((time_s - cpu_s[0]) / 60) for time_s in (cpu_s[cpu_at], gpu_s[gpu_at]))
    both, ours, theirs = np.intersect1d(*minutes, return_indices=True)
    if not both.size:
        return dict.fromkeys(TOLERANCES, np.inf)
    alone = (cpu_at.size + gpu_at.size - 2 * both.size) / cpu_at.size
    cpu_at, gpu_at = cpu_at[ours], gpu_at[theirs]
    late_s = float(np.median(gpu_s[gpu_at] - cpu_s[cpu_at]))
    # Minutes start on a whole sample, so the slightest difference in the clock can move them all by one.
    shift = int(np.clip(round(late_s * RATE_HZ), -1, 1))
    paper = cpu.arrays["paper"][cpu_at, 1 + shift : SAMPLES - 1 + shift]
    waveform = np.sqrt(np.mean((gpu.arrays["paper"][gpu_at, 1:-1] - paper) ** 2.0, axis=1)) / paper.std(axis=1)
    drms = gpu.table["drms_um"].to_numpy()[gpu_at] / cpu.table["drms_um"].to_numpy()[cpu_at] - 1
    return {
        "accepted": alone,
        "time_s": abs(late_s),
        "waveform": float(np.quantile(waveform, 0.95)),
        "drms": float(np.quantile(np.abs(drms), 0.95)),
    }
