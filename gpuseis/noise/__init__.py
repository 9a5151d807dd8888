"""Noise levels, station checks, sensor orientation and the direction of sources."""
