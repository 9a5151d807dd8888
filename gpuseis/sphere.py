"""Distances and bearings on a spherical Earth. Arguments are degrees, and broadcast."""

from typing import Any

import numpy as np


def arc_rad(latitude: Any, longitude: Any, to_latitude: Any, to_longitude: Any) -> np.ndarray:
    first, second, apart = np.radians(latitude), np.radians(to_latitude), np.radians(to_longitude - longitude)
    return np.arccos(np.clip(np.sin(first) * np.sin(second) + np.cos(first) * np.cos(second) * np.cos(apart), -1, 1))


def bearing_deg(latitude: Any, longitude: Any, to_latitude: Any, to_longitude: Any) -> np.ndarray:
    """The initial bearing from one point to another, clockwise from north."""
    first, second, apart = np.radians(latitude), np.radians(to_latitude), np.radians(to_longitude - longitude)
    north = np.cos(first) * np.sin(second) - np.sin(first) * np.cos(second) * np.cos(apart)
    return np.degrees(np.arctan2(np.sin(apart) * np.cos(second), north)) % 360


def turn_deg(angle_deg: Any) -> Any:
    """The same angle, from -180 to 180."""
    return (angle_deg + 180) % 360 - 180


def mean_deg(angles_deg: Any, weights: Any = 1.0) -> float:
    """The circular mean, from 0 to 360."""
    return float(np.degrees(np.angle(np.sum(weights * np.exp(1j * np.radians(angles_deg))))) % 360)
