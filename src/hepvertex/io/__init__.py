"""Read tracks from files in many formats, fit them, and write the results."""

from hepvertex.io._detector import read_detector, write_detector
from hepvertex.io._errors import FileError
from hepvertex.io._fit_files import fit_files
from hepvertex.io._read import iterate_tracks, read_results, read_tracks
from hepvertex.io._reader import Chunk, Reader
from hepvertex.io._summary import FitSummary
from hepvertex.io._writer import Writer, write

__all__ = [
    "Chunk",
    "FileError",
    "FitSummary",
    "Reader",
    "Writer",
    "fit_files",
    "iterate_tracks",
    "read_detector",
    "read_results",
    "read_tracks",
    "write",
    "write_detector",
]
