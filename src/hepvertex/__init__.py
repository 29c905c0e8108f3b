"""Decay-vertex fits for light pixel detectors, on objects and awkward arrays."""

from hepvertex._geometry import Detector, DoubleCone, Ladder, Material
from hepvertex._tracks import HelixTrack, zip_tracks

__all__ = [
    "Detector",
    "DoubleCone",
    "HelixTrack",
    "Ladder",
    "Material",
    "zip_tracks",
]

__version__ = "0.1.0"
