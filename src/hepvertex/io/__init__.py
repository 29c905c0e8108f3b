"""Read tracks from files in many formats, and write tracks and results."""

from hepvertex.io._alignment import read_detector
from hepvertex.io._errors import FileError
from hepvertex.io._reader import (
    Chunk,
    Reader,
    iterate_tracks,
    read_results,
    read_tracks,
)
from hepvertex.io._writer import Writer, write

__all__ = [
    "Chunk",
    "FileError",
    "Reader",
    "Writer",
    "iterate_tracks",
    "read_detector",
    "read_results",
    "read_tracks",
    "write",
]
