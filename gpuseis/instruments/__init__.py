"""Responses, drum geometry and the built-in instruments."""

from gpuseis.instruments.catalog import CONSTANTS, Catalog, Instrument
from gpuseis.instruments.constants import Drum, Response, StatedDrum
from gpuseis.instruments.facts import FACTS, Facts

__all__ = ["CONSTANTS", "FACTS", "Catalog", "Drum", "Facts", "Instrument", "Response", "StatedDrum"]
