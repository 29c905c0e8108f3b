"""Checks of the simulation's arguments."""

from __future__ import annotations

from hepvertex._geometry import Detector


def check_detector(detector: object) -> None:
    if not isinstance(detector, Detector):
        raise TypeError(
            f"detector must be a Detector, such as Detector.mu3e(), not {detector!r}"
        )
