"""Decay-vertex fits for light pixel detectors, on objects and awkward arrays."""

__version__ = "0.1.0"
