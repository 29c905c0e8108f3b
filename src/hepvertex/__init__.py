"""Decay-vertex fits for light pixel detectors, on objects and awkward arrays."""

import importlib as _importlib
import typing as _typing

from hepvertex._geometry import Detector, DoubleCone, Ladder, Material
from hepvertex._tracks import HelixTrack, zip_tracks

if _typing.TYPE_CHECKING:
    from hepvertex import io

__all__ = [
    "Detector",
    "DoubleCone",
    "HelixTrack",
    "Ladder",
    "Material",
    "io",
    "zip_tracks",
]

__version__ = "0.1.0"

# Loaded on first use, which keeps "import hepvertex" fast.
_SUBPACKAGES = ("io",)


def __getattr__(name: str) -> _typing.Any:
    if name in _SUBPACKAGES:
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_SUBPACKAGES})
