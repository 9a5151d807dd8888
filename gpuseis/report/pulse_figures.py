"""Calibration pulses: their fits, and the history of the constants."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuseis.calibrate.epochs import error_of, in_use
from gpuseis.calibrate.pulses import Pulses
from gpuseis.errors import InputError
from gpuseis.report.figures import date_axis, plain

MAX_CURVES = 8  # that are legible in one panel
LABELS = {
    "fit": "deflection (mm)",
    "misfit": "misfit (mm)",
    "period_s": "seismometer (s)",
    "galvanometer_period_s": "galvanometer (s)",
    "damping": "damping",
    "magnification": "magnification",
}


def plot_pulses(found: Pulses, ax: Axes | None = None, quantity: str | None = None) -> Axes:
    """Draw the fits of a few calibration pulses, and the constants that they give against time.

    Parameters
    ----------
    found : Pulses
        The result of `pulses`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    quantity : str, optional
        "fit", "misfit", or a constant, whose value in use is dashed. The default is all, in panels.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> gpuseis.plot_pulses(gpuseis.pulses("chips")).figure.savefig("pulses.png")
    """
    names = [name for name in LABELS if quantity in (None, name) and len(found.table)]
    names = [name for name in names if name not in found.table or found.table[name].notna().any()]
    if not names or (ax and len(names) > 1):
        raise InputError(
            f"choose one quantity to draw, of {', '.join(names)}" if names else "there is no pulse to draw"
        )
    figure = Figure((11, 0.6 + 2.8 * -(-len(names) // 2)), layout="constrained")
    axes = (
        [ax]
        if ax
        else [figure.add_subplot(-(-len(names) // 2), min(len(names), 2), at + 1) for at in range(len(names))]
    )
    for panel, name in zip(axes, names, strict=True):
        (_history if name in found.table else _curves)(panel, found, name)
        panel.set(ylabel=LABELS[name])
        panel.grid(alpha=0.25)
    return axes[0]


def _curves(ax: Axes, found: Pulses, name: str) -> None:
    for at in np.unique(np.linspace(0, len(found.table) - 1, MAX_CURVES).round().astype(int)):
        pulse, curve = found.table.iloc[at], found.curves[found.curves.pulse == at]
        label = plain(f"{pulse.station} {pulse.component} {pulse.time:%Y-%m-%d %H:%M}: {pulse.misfit_mm:.2f} mm rms")
        shown = curve.paper_mm - curve.fitted_mm * (name == "misfit")
        ax.plot(curve.time_s, shown, ".", markersize=2, label=label + " (not used)" * bool(np.isnan(pulse.period_s)))
        if name == "fit":
            ax.plot(curve.time_s, curve.fitted_mm, color="black", linewidth=0.6)
    ax.set(xlabel="seconds from the onset")
    if name == "fit":
        ax.legend(loc="best", fontsize=6, markerscale=3)


def _history(ax: Axes, found: Pulses, name: str) -> None:
    for (station, component), pulses in found.table.groupby(["station", "component"]):
        dots = ax.errorbar(
            pulses.time, pulses[name], pulses[error_of(name)], fmt=".", label=plain(f"{station} {component}")
        )
        around = pd.Timedelta(hours=12)
        time = [pulses.time.iloc[0] - around, *pulses.time, pulses.time.iloc[-1] + around]
        ax.plot(time, np.pad(pulses[in_use(name)], 1, "edge"), "--", color=dots[0].get_color(), linewidth=0.8)
    ax.legend(loc="best", fontsize=7)
    date_axis(ax)
