"""Spans of days over which a channel's pulses agree, and their constants as an instruments file."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuseis.calibrate.fit import CONSTANTS

MEASURED = (*CONSTANTS, "magnification")
KEYS = ["instrument", "station", "component"]
# An epoch ends where the pulses before and after differ by this many errors. Every day is tried, so it is strict.
CHANGE_ERRORS = 4.0
MIN_ERROR = 0.02  # of a constant: what the pulses of one instrument have wrong alike does not average out
MAX_STRAYS = 0.25  # of an epoch's pulses; so it takes three that agree to outvote one
STRAY_ERRORS = 3.0  # from the median, a pulse counts for half


def error_of(name: str) -> str:
    return f"{name.removesuffix('_s')}_error" + "_s" * name.endswith("_s")


def in_use(name: str) -> str:
    return f"used_{name}"


def find_epochs(table: pd.DataFrame, sheets: pd.DataFrame) -> pd.DataFrame:
    """Group each channel's pulses into spans of days whose constants agree.

    `sheets` has the KEYS and `day` of every sheet, so that the epochs cover those with no pulse too.
    Pulses with a flag do not count, and a span whose pulses disagree is left out.
    """
    rows = []
    for key, pulses in table[table.flag == ""].dropna(subset="period_s").groupby(KEYS):
        days = sheets.day[(sheets[KEYS] == list(key)).all(axis=1)]
        # The magnification is at one period throughout an epoch.
        alike = pulses.sort_values("day", kind="stable").groupby(
            lambda at, group=pulses: group.magnification_period_s[at], sort=False
        )
        parts = sorted((part for _, group in alike for part in _steady(group)), key=lambda part: part.day.iloc[0])
        firsts = [days.min(), *(part.day.iloc[0] for part in parts[1:])]
        for part, first, after in zip(parts, firsts, [*firsts[1:], None], strict=True):
            covered = days[(days >= first) & (after is None or days < after)]
            if covered.size and _agree(part):
                span = {"from": first, "to": covered.max(), "pulses": len(part)}
                rows.append({**dict(zip(KEYS, key, strict=True)), **span, **_constants(part)})
    return pd.DataFrame(rows)


def _mean(pulses: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The robust weighted mean of each constant's logarithm, and its error; NaN where no pulse gives it."""
    values = pulses[[*MEASURED]].to_numpy(float)
    logs, errors = np.log(values), pulses[[*map(error_of, MEASURED)]].to_numpy(float) / values
    off = (logs - pd.DataFrame(logs).median().to_numpy()) / np.hypot(errors, MIN_ERROR) / STRAY_ERRORS
    weight = np.nan_to_num(1 / (errors**2 * (1 + off**4)))
    total = np.where(weight.any(axis=0), weight.sum(axis=0), np.nan)
    mean = np.nansum(weight * logs, axis=0) / total
    scatter = np.nansum(weight * (logs - mean) ** 2, axis=0) / max(len(pulses) - 1, 1)
    return mean, np.sqrt(np.maximum(scatter, 1) / total + MIN_ERROR**2)


def _agree(pulses: pd.DataFrame) -> bool:
    """Whether the pulses that lie near to their mean, in every constant, are a clear majority."""
    values = pulses[[*MEASURED]].to_numpy(float)
    errors = np.hypot(pulses[[*map(error_of, MEASURED)]].to_numpy(float) / values, MIN_ERROR)
    strays = (np.abs(np.log(values) - _mean(pulses)[0]) > CHANGE_ERRORS * errors).any(axis=1)
    return bool(strays.mean() <= MAX_STRAYS)


def _steady(pulses: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Split pulses into epochs of steady constants: at the day of the clearest change, and again in each part."""
    cuts = np.flatnonzero(pulses.day.to_numpy()[1:] != pulses.day.to_numpy()[:-1]) + 1
    values = pulses[[*MEASURED]].to_numpy(float)
    weight = np.nan_to_num(1 / ((pulses[[*map(error_of, MEASURED)]].to_numpy(float) / values) ** 2 + MIN_ERROR**2))
    sums = np.cumsum([weight, np.nan_to_num(weight * np.log(values))], axis=1)
    before, after = sums[:, cuts - 1] + 1e-9, sums[:, -1:] - sums[:, cuts - 1] + 1e-9
    apart = (before[1] / before[0] - after[1] / after[0]) ** 2 / (1 / before[0] + 1 / after[0])
    if cuts.size:
        cut = cuts[apart.sum(axis=1).argmax()]
        (early, early_error), (late, late_error) = _mean(pulses[:cut]), _mean(pulses[cut:])
        if (np.abs(early - late) > CHANGE_ERRORS * np.hypot(early_error, late_error)).any():
            yield from _steady(pulses[:cut])
            yield from _steady(pulses[cut:])
            return
    yield pulses


def _constants(pulses: pd.DataFrame) -> dict[str, float]:
    logs, errors = _mean(pulses)
    return {
        **dict(zip([*MEASURED, *map(error_of, MEASURED)], [*np.exp(logs), *(np.exp(logs) * errors)], strict=True)),
        **{name: pulses[name].median() for name in (*map(in_use, MEASURED), "magnification_period_s", "coupling")},
    }


def as_toml(epochs: pd.DataFrame) -> str:
    lines = [
        "# Measured from calibration pulses by `gpuseis pulses`. Give it to `run` after your own instruments file."
    ]
    for epoch in epochs.to_dict("records"):
        lines += ["", f"[[{json.dumps(epoch['instrument'], ensure_ascii=False)}.epochs]]  # pulses: {epoch['pulses']}"]
        lines += [f'{name} = "{epoch[name]}"' for name in ("station", "component")]
        lines += [f"{name} = {epoch[name]}" for name in ("from", "to")]
        lines += [f"{name} = {epoch[name]:.4g}  # ± {epoch[error_of(name)]:.2g}" for name in CONSTANTS]
        if np.isfinite(epoch["magnification"]):
            lines.append(f"magnification = {epoch['magnification']:.1f}  # ± {epoch['magnification_error']:.0f}")
        lines += [f"{name} = {epoch[name]:g}" for name in ("magnification_period_s", "coupling")]
        lines.append("before_log = true")
    return "\n".join([*lines, ""])
