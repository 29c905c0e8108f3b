"""Ladders, targets and the detectors made of them."""

from hepvertex._geometry.detector import Detector
from hepvertex._geometry.ladder import Ladder
from hepvertex._geometry.material import Material
from hepvertex._geometry.target import DoubleCone

__all__ = ["Detector", "DoubleCone", "Ladder", "Material"]
