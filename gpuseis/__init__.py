"""Turn scans of paper seismograms into timed, calibrated ground motion and spectra.

The names in `__all__` are the public API (see docs/python.md); the modules behind them may change. Each loads on
first use, so that importing gpuseis is instant.
"""

from importlib import import_module
from typing import Any

from gpuseis.errors import ArchiveError, DeviceError, GpuseisError, InputError, SheetError

__version__ = "0.5.0"

_HOMES = {
    "run": "paper.run",
    "Outcome": "batch.outcome",
    "digitize_sheet": "paper.single",
    "trace": "digitize.trace",
    "inspect": "report.inspection",
    "Archive": "archive.reader",
    "Record": "archive.record",
    "status": "archive.status",
    "summary": "archive.summary",
    "spectrogram": "archive.spectra",
    "pulses": "calibrate.pulses",
    "export": "archive.export",
    "forget": "paper.forget",
    "upgrade": "archive.upgrade",
    "doctor": "paper.doctor",
    "component_ratios": "archive.calibration",
    "model": "ocean.model",
    "Medium": "ocean.propagation",
    "compare": "ocean.compare",
    "Comparison": "ocean.compare",
    "ingest": "digital.ingest",
    "ppsd": "noise.ppsd",
    "check": "noise.check",
    "orient": "noise.orient",
    "direction": "noise.direction",
    "locate": "noise.locate",
    "write_report": "report.build",
    **dict.fromkeys(
        [
            "plot_spectrogram",
            "plot_model_spectrogram",
            "plot_summary",
            "plot_comparison",
            "plot_response",
            "plot_coverage",
            "plot_sources",
        ],
        "report.figures",
    ),
    "plot_trace": "report.overlay",
    "plot_sheet": "report.overlay",
    "plot_pulses": "report.pulse_figures",
    "plot_ppsd": "report.noise_figures",
    "plot_direction": "report.noise_figures",
    "run_demo": "demo",
}
__all__ = ["ArchiveError", "DeviceError", "GpuseisError", "InputError", "SheetError"]
__all__.extend(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'gpuseis' has no attribute {name!r}")
    return getattr(import_module(f"gpuseis.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
