"""An open file of tracks or results, read by entry range."""

from __future__ import annotations

import copy
import functools
import math
import numbers
import operator
import os
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Self

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from hepvertex._tracks.particles import mass_of
from hepvertex.io._errors import file_error
from hepvertex.io._formats import SOURCES, local_path, open_source
from hepvertex.io._source import Options


class Chunk(NamedTuple):
    """Consecutive entries of a file."""

    entry_start: int
    entry_stop: int
    events: NDArray[np.int64]
    """The event number of each entry, also of those with no tracks."""
    array: ak.Array
    """The tracks, or the results."""


class Reader:
    """An open file of tracks in any format, or of results written by `Writer`.

    An entry is an event. A reader can be shared between threads, and it pickles:
    the copy opens the file anew.

    Parameters
    ----------
    path
        A local file, or a folder of parts from `fit_files`.
    format
        "hepvertex", "mu3e", "edm4hep", "physlite", "acts", "csv", or "table" for any
        other TTree, RNTuple or Parquet file. By default the content decides.
    bz
        The field, a plain signed number in tesla (``hepunits.tesla`` is not 1).
        Perigee parameters need it unless the file states it; if both, they must agree.
    particle
        Gives every track its mass. By default the file's masses, or else the pion's
        for EDM4hep, PHYSLITE and ACTS, and the electron's for the rest. A dict
        such as ``{1: "p", -1: "pi-"}`` gives the tracks of each charge their own.
    tree
        The TTree or RNTuple, if it is neither the usual nor the only one.
    collection
        The track collection of an EDM4hep or PHYSLITE file.
    columns
        For tables and CSV: the file's name for each of ours, as ``{"x": "trk_x"}``.
        A name that tracks do not use rides along.
    units
        For tables and CSV: the units of "length", "momentum", "angle" and "time", or
        of single columns, as ``{"length": "cm", "k": "1/GeV"}``.
    reference
        The point (x, y, z), in mm, that perigee parameters refer to.
    positive_p_charge
        For Mu3e frames: the charge, 1 or -1, of a track with ``p > 0``. By default
        the truth decides, and without truth it is -1, with a warning.
    decimal
        For CSV: "." or ",". Needed only if the other mark groups thousands.

    Attributes
    ----------
    path, format, n_events
        The file, the name of its format and its number of entries.
    content
        "tracks" or "vertices".
    bz
        The field that the file states, or else the given one, or else None.
    settings, format_version
        What `Writer` stored; ``{}`` and None for other formats.
    step
        The number of entries in a chunk by default.

    Raises
    ------
    FileError
        If the file is missing, damaged or ambiguous, or lacks something.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        bz: float | None = None,
        particle: Any = None,
        tree: str | None = None,
        collection: str | None = None,
        columns: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        reference: Sequence[float] | None = None,
        positive_p_charge: int | None = None,
        decimal: str | None = None,
    ) -> None:
        _check_choice("format", format, tuple(SOURCES))
        _check_choice("positive_p_charge", positive_p_charge, (1, -1))
        _check_choice("decimal", decimal, (".", ","))
        self._particles = dict(particle) if isinstance(particle, Mapping) else {}
        self._masses = _masses_by_charge(self._particles)
        if isinstance(particle, Mapping):
            particle = None
        elif particle is not None:
            mass_of(particle)
        self._options = Options(
            bz=finite_bz(bz),
            particle=particle,
            tree=tree,
            collection=collection,
            columns=_text_mapping("columns", columns),
            units=_text_mapping("units", units),
            reference=_point(reference),
            positive_p_charge=positive_p_charge,
            decimal=decimal,
        )
        self.path: Path = local_path(path)
        self._absolute_path = self.path.absolute()
        self._lock = threading.Lock()
        with ExitStack() as cleanup:
            self.format, source = open_source(self.path, format, self._options, cleanup)
            self._close = weakref.finalize(self, cleanup.pop_all().close)
        self._source = source
        self.n_events: int = source.n_events
        self.step: int = source.step
        self.bz = self._options.bz if source.stated_bz is None else source.stated_bz
        own = source.metadata
        self.content: str = own.content if own else "tracks"
        self.settings: dict[str, Any] = copy.deepcopy(own.settings) if own else {}
        self.format_version: int | None = own.format_version if own else None
        if self.content != "tracks" and (particle is not None or self._particles):
            raise file_error(self.path, "holds fit results; particle is for tracks")

    def read(
        self, *, entry_start: int | None = None, entry_stop: int | None = None
    ) -> ak.Array:
        """Return a range of entries, whose limits work as in a Python slice."""
        with self._lock:
            array = self._source.read(*self._range(entry_start, entry_stop))
        for charge, mass in self._masses.items():
            masses = ak.where(array["charge"] == charge, mass, array["mass"])
            array = ak.with_field(array, masses, "mass")
        return array

    def event_numbers(
        self, *, entry_start: int | None = None, entry_stop: int | None = None
    ) -> NDArray[np.int64]:
        """Return each entry's event number; the entry's own, if the file has none."""
        with self._lock:
            return self._source.event_numbers(*self._range(entry_start, entry_stop))

    def iterate(
        self,
        *,
        step: int | None = None,
        entry_start: int | None = None,
        entry_stop: int | None = None,
    ) -> Iterator[Chunk]:
        """Yield chunks of ``step`` entries, in memory that does not grow.

        An empty range gives one empty chunk, so that its fields are still known.
        """
        size = self.step if step is None else operator.index(step)
        if size < 1:
            raise ValueError(f"step must be at least 1, not {step}")
        start, stop = self._range(entry_start, entry_stop)
        starts = range(start, max(stop, start + 1), size)
        return (self._chunk(first, min(first + size, stop)) for first in starts)

    def close(self) -> None:
        """Close the file and remove any working copy."""
        self._close()

    def _chunk(self, start: int, stop: int) -> Chunk:
        limits = {"entry_start": start, "entry_stop": stop}
        return Chunk(start, stop, self.event_numbers(**limits), self.read(**limits))

    def _range(self, start: int | None, stop: int | None) -> tuple[int, int]:
        if not self._close.alive:
            raise ValueError(f"the reader of {self.path} is closed")
        first, last, _ = slice(start, stop).indices(self.n_events)
        return (first, last) if first < last else (0, 0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _keywords(self) -> dict[str, Any]:
        particle = self._particles or self._options.particle
        options = {"format": self.format, **vars(self._options), "particle": particle}
        return {name: value for name, value in options.items() if value is not None}

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Reader, **self._keywords()), (self._absolute_path,)

    def __repr__(self) -> str:
        given = [f"{name}={value!r}" for name, value in self._keywords().items()]
        return f"Reader({str(self.path)!r}, {', '.join(given)})"


def read_tracks(
    path: str | os.PathLike[str],
    *,
    bz: float | None = None,
    format: str | None = None,
    entry_start: int | None = None,
    entry_stop: int | None = None,
    **options: Any,
) -> ak.Array:
    """Read events * tracks, ready for ``fit`` or ``find``.

    Each track has its ``event`` number. `Reader` describes the options: ``particle``,
    ``tree``, ``collection``, ``columns``, ``units``, ``reference``,
    ``positive_p_charge`` and ``decimal``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import hepvertex as hv
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "tracks.csv")
    ...     _ = path.write_text("event,x,y,z,phi,lam,k\\n7,2.5,0,0,0.1,0.2,0.03\\n")
    ...     tracks = hv.io.read_tracks(path, units={"length": "cm"})
    >>> tracks.event.tolist(), tracks.x.tolist()
    ([[7]], [[25.0]])
    """
    with Reader(path, bz=bz, format=format, **options) as reader:
        require_tracks(reader)
        return reader.read(entry_start=entry_start, entry_stop=entry_stop)


def iterate_tracks(
    path: str | os.PathLike[str],
    *,
    step: int | None = None,
    entry_start: int | None = None,
    entry_stop: int | None = None,
    **options: Any,
) -> Iterator[ak.Array]:
    """Yield events * tracks, ``step`` events at a time. The options are `Reader`'s."""
    with Reader(path, **options) as reader:
        require_tracks(reader)
        for chunk in reader.iterate(
            step=step, entry_start=entry_start, entry_stop=entry_stop
        ):
            yield chunk.array


def read_results(
    path: str | os.PathLike[str],
    *,
    entry_start: int | None = None,
    entry_stop: int | None = None,
) -> ak.Array:
    """Read fit results from a ROOT or Parquet file, or from a folder of parts."""
    with Reader(path, format="hepvertex") as reader:
        if reader.content != "vertices":
            raise file_error(reader.path, "holds tracks; read it with read_tracks")
        return reader.read(entry_start=entry_start, entry_stop=entry_stop)


def require_tracks(reader: Reader) -> None:
    if reader.content != "tracks":
        problem = "holds fit results, not tracks; read it with read_results"
        raise file_error(reader.path, problem)


def finite_bz(bz: float | None) -> float | None:
    if bz is not None and not math.isfinite(bz):
        raise ValueError(f"bz must be a finite number of tesla, not {bz}")
    return None if bz is None else float(bz)


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {listed}, not {value!r}")


def _masses_by_charge(particles: Mapping[Any, Any]) -> dict[float, float]:
    if not all(isinstance(charge, numbers.Real) for charge in particles):
        raise TypeError(f"the keys of particle must be charges, not {list(particles)}")
    return {charge: mass_of(particle) for charge, particle in particles.items()}


def _text_mapping(name: str, mapping: object) -> dict[str, str] | None:
    if mapping is None:
        return None
    if not isinstance(mapping, Mapping) or not all(
        isinstance(text, str) for pair in mapping.items() for text in pair
    ):
        raise TypeError(f"{name} must be a dict of strings, not {mapping!r}")
    return dict(mapping) or None


def _point(reference: Sequence[float] | None) -> tuple[float, float, float] | None:
    if reference is None:
        return None
    if np.shape(reference) != (3,) or not np.all(np.isfinite(reference)):
        raise ValueError(f"reference must be finite (x, y, z), not {reference!r}")
    x, y, z = map(float, reference)
    return x, y, z
