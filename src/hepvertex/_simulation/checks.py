"""Checks of the simulation's arguments."""

from __future__ import annotations

from hepvertex._geometry import Detector
from hepvertex._geometry.checks import not_negative


def check_detector(detector: object) -> None:
    if not isinstance(detector, Detector):
        raise TypeError(
            f"detector must be a Detector, such as Detector.mu3e(), not {detector!r}"
        )


def check_fraction(name: str, value: object) -> None:
    if not_negative(name, value) > 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value}")
