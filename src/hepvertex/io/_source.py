"""What every format's reader offers, and the options that it is given."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from hepvertex.io._errors import file_error
from hepvertex.io._metadata import Metadata

Column = NDArray[Any]

TRACKS_PER_CHUNK = 100_000


@dataclass(frozen=True)
class Options:
    """The caller's choices, as Reader documents them. None is "not given"."""

    bz: float | None = None
    particle: Any = None
    tree: str | None = None
    collection: str | None = None
    columns: Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    reference: tuple[float, float, float] | None = None
    positive_p_charge: int | None = None
    decimal: str | None = None


class Source(ABC):
    """An open file of one format."""

    # The options that mean something to this format, besides bz and particle.
    accepts: ClassVar[tuple[str, ...]] = ()

    n_events: int
    # A number of events that is comfortable in memory.
    step: int = 10_000
    stated_bz: float | None = None
    # Only our own files have it.
    metadata: Metadata | None = None

    @abstractmethod
    def read(self, start: int, stop: int) -> ak.Array:
        """Return events * tracks."""

    @abstractmethod
    def event_numbers(self, start: int, stop: int) -> Column:
        """Return one int64 an event."""


def step_for(n_events: int, n_tracks: int) -> int:
    """Return the number of events that hold a chunk's worth of tracks."""
    return max(1, TRACKS_PER_CHUNK * n_events // max(n_tracks, n_events, 1))


def required_bz(path: Path, given: float | None, stated: float | None = None) -> float:
    bz = given if stated is None else stated
    if bz is None:
        problem = (
            "the file does not state the magnetic field, which its track parameters "
            "need; give bz, in tesla and with its sign"
        )
        raise file_error(path, problem)
    return bz


def check_bz(path: Path, given: float | None, stated: float | None) -> None:
    if given is None or stated is None or math.isclose(given, stated, rel_tol=1e-6):
        return
    problem = f"the file states a field of {stated:g} T, but bz is {given:g} T"
    raise file_error(path, f"{problem}; use the file's value")


def flat(lists: ak.Array, dtype: Any = np.float64) -> Column:
    """Join the events' lists into one NumPy array."""
    return np.asarray(ak.to_numpy(ak.flatten(lists, axis=1)), dtype=dtype)


def counts_of(lists: ak.Array) -> Column:
    return np.asarray(ak.to_numpy(ak.num(lists, axis=1)), dtype=np.int64)


def into_events(
    tracks: ak.Array, counts: Column, events: Column, extras: Mapping[str, Any]
) -> ak.Array:
    """Give flat tracks their event number and extra fields, and split them up."""
    for name, values in {"event": np.repeat(events, counts), **extras}.items():
        tracks = ak.with_field(tracks, values, name)
    # ak.unflatten cannot split an empty array into no lists.
    offsets = ak.index.Index64(np.concatenate([[0], np.cumsum(counts)]))
    layout = ak.contents.ListOffsetArray(offsets, tracks.layout)
    return ak.Array(layout, behavior=tracks.behavior)
