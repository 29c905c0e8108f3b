"""Read tracks from files in many formats, and write tracks and results."""

from hepvertex.io._errors import FileError
from hepvertex.io._reader import (
    Chunk,
    Reader,
    iterate_tracks,
    read_results,
    read_tracks,
)

__all__ = [
    "Chunk",
    "FileError",
    "Reader",
    "iterate_tracks",
    "read_results",
    "read_tracks",
]
