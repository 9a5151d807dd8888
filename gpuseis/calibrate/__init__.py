"""Instruments' constants from the calibration pulses on their sheets."""
