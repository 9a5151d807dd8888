"""Responses, drum geometry and the built-in instruments."""

from gpuseis.instruments.catalog import CONSTANTS, Catalog, Instrument
from gpuseis.instruments.constants import Drum, Response

__all__ = ["CONSTANTS", "Catalog", "Drum", "Instrument", "Response"]
