"""Sheets drawn from known ground motion, for the demo, the tests and the benchmarks."""

from gpuseis.simulate.draw import Look
from gpuseis.simulate.ground import microseism
from gpuseis.simulate.sheet import Simulated, compare_minutes, simulate_sheet, steady

__all__ = ["Look", "Simulated", "compare_minutes", "microseism", "simulate_sheet", "steady"]
