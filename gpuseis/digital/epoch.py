"""A channel while nothing about it changed: where it stood, which way it pointed, and its response."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuseis.archive.schema import digest
from gpuseis.digital.units import CANONICAL, OUTPUTS, parse_units
from gpuseis.files import describe
from gpuseis.findings import Code, Finding
from gpuseis.locks import heard_warnings
from gpuseis.timebase import BAND_HZ

MAX_MISMATCH = 0.05  # between a response's stages and its stated sensitivity, as a share
REFERENCE_HZ = 0.15  # at which gains are compared: the microseism peak


def simple_response(units: str, constant: float, zeros: Sequence[complex] = (), poles: Sequence[complex] = ()) -> Any:
    """ObsPy's response of `constant` times the zeros over the poles, in rad/s."""
    from obspy.core import inventory

    s, hz = 2j * np.pi * REFERENCE_HZ, REFERENCE_HZ
    shape = float(abs(np.prod(s - np.array(zeros)) / np.prod(s - np.array(poles))))
    stage = inventory.PolesZerosResponseStage(
        1, constant * shape, hz, units, "COUNTS", "LAPLACE (RADIANS/SECOND)", hz, list(zeros), list(poles), 1 / shape
    )
    stated = inventory.InstrumentSensitivity(constant * shape, hz, units, "COUNTS")
    return inventory.Response(instrument_sensitivity=stated, response_stages=[stage])


@dataclass(frozen=True)
class Epoch:
    source: str
    start_s: float
    end_s: float
    latitude: float | None = None
    longitude: float | None = None
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    sensor: str = ""
    response: Any = None  # ObsPy's
    assumed: Finding | None = None  # a doubt about a response that was not given but made up on request

    @property
    def input_units(self) -> str:
        """The response's input units: its first stage's, or the sensitivity's if that stage is only a gain."""
        parts = [*self.response.response_stages[:1], self.response.instrument_sensitivity]
        return next((part.input_units for part in parts if part and part.input_units), "")

    @cached_property
    def _in_metres(self) -> tuple[Any, float]:
        """The response with its input unit renamed to SI, and that unit's size. ObsPy scales only some spellings."""
        units, response = parse_units(self.input_units), copy.copy(self.response)
        assert units is not None
        response.response_stages = _with_decimations(response.response_stages)
        response.instrument_sensitivity = copy.copy(response.instrument_sensitivity)
        for part in filter(None, (response.response_stages[0], response.instrument_sensitivity)):
            part.input_units = CANONICAL[units.order]
        return response, units.metres

    def gain(self, frequency_hz: np.ndarray, output: str) -> np.ndarray:
        """Complex counts for each unit of "DISP", "VEL" or "ACC", in metres and seconds."""
        response, metres = self._in_metres
        with heard_warnings():
            gains = response.get_evalresp_response_for_frequencies(
                frequency_hz, output, hide_sensitivity_mismatch_warning=True
            )
        return gains / metres

    @cached_property
    def listed_hz(self) -> tuple[float, float]:
        """The frequencies between which a response that is a table is known. ObsPy would extrapolate it."""
        stages = self.response.response_stages
        tables = [[element.frequency for element in getattr(stage, "response_list_elements", ())] for stage in stages]
        return float(max([0, *(min(hz) for hz in tables if hz)])), float(
            min([np.inf, *(max(hz) for hz in tables if hz)])
        )

    @cached_property
    def fault(self) -> str | None:
        """Why the response cannot be used."""
        if self.response is None or not self.response.response_stages:
            stated = self.response and self.response.instrument_sensitivity
            otherwise = ", or take its sensitivity as flat with --flat-response" if stated else ""
            return f"its response in {self.source} has no stages: ask the data centre for level=response{otherwise}"
        if parse_units(self.input_units) is None:
            return f"its response in {self.source} starts from {self.input_units!r}, which is no unit of ground motion"
        if self.listed_hz[0] > BAND_HZ[0] or self.listed_hz[1] < BAND_HZ[1]:
            return f"its response in {self.source} is not listed from {BAND_HZ[0]} to {BAND_HZ[1]} Hz"
        try:
            usable = (np.abs(self.gain(np.array([0.011, 0.11]), "ACC")) > 0).all()
        except Exception as error:  # evalresp's refusals come as many kinds
            return f"its response in {self.source} cannot be evaluated: {describe(error)}"
        return None if usable else f"its response in {self.source} is zero or undefined"

    @property
    def is_flat(self) -> bool:
        return not any(getattr(stage, "poles", None) for stage in self.response.response_stages)

    @cached_property
    def stamp(self) -> str:
        """Changes with anything that the results depend on. Unlike `key`, it is quick, as nothing is evaluated."""
        parts = [*self.response.response_stages, self.response.instrument_sensitivity] if self.response else []
        numbers = [sorted(vars(part).items()) for part in parts if part]
        return digest(self.start_s, self.end_s, self.latitude, self.longitude, numbers, self.assumed)

    @cached_property
    def key(self) -> str:
        """A hash that is the same for equal responses, whichever file they came from."""
        return digest(self.fault or [f"{gain:.5g}" for gain in np.abs(self.gain(np.geomspace(0.003, 30, 9), "ACC"))])

    @cached_property
    def doubt(self) -> Finding | None:
        if self.fault or self.assumed:
            return self.assumed
        stated = self.response.instrument_sensitivity
        if stated and stated.value and stated.frequency:
            units = parse_units(stated.input_units) or parse_units(self.input_units)
            assert units is not None
            gain = self.gain(np.array([stated.frequency]), OUTPUTS[units.order])[0]
            ratio, what = abs(gain * units.metres / stated.value), "its stated sensitivity"
        else:
            ratio, what = _normalization(self.response.response_stages[0]), "what their normalization should"
        off = abs(ratio - 1) > MAX_MISMATCH
        return Code.STAGES_DISAGREE(source=self.source, ratio=ratio, what=what) if off else None


def _with_decimations(stages: list[Any]) -> list[Any]:
    """Copies, in which a digital stage that states no decimation has none, at the rate of its neighbours.

    A filter's rate matters, so one whose neighbours do not tell it is left for evalresp to refuse.
    """
    stages = [*map(copy.copy, stages)]
    for at, stage in enumerate(stages):
        taps = getattr(stage, "numerator", getattr(stage, "coefficients", None))
        if taps is not None and not stage.decimation_input_sample_rate:
            before, after = (
                [stage for stage in side if stage.decimation_factor] for side in (stages[:at], stages[at + 1 :])
            )
            rates_hz = [stage.decimation_input_sample_rate / stage.decimation_factor for stage in before[-1:]]
            rates_hz += [stage.decimation_input_sample_rate for stage in after[:1]] + [1.0] * (len(taps) < 2)
            if rates_hz:
                stage.decimation_input_sample_rate, stage.decimation_factor = rates_hz[0], 1
                stage.decimation_offset = stage.decimation_delay = stage.decimation_correction = 0
    return stages


def _normalization(stage: Any) -> float:
    """The modulus of a stage's poles and zeros, at the frequency where it should be one."""
    kind = getattr(stage, "pz_transfer_function_type", "")
    if not kind.startswith("LAPLACE") or not stage.normalization_frequency:
        return 1.0
    s = 1j * stage.normalization_frequency * (2 * np.pi if "RADIANS" in kind else 1)
    zeros, poles = (np.array([*map(complex, roots)]) for roots in (stage.zeros, stage.poles))
    return float(abs(stage.normalization_factor * np.prod(s - zeros) / np.prod(s - poles)))
