"""Make tracks from plainly named columns, in any units."""

from __future__ import annotations

import itertools
import math
import re
import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np

from hepvertex._tracks import HelixTrack, zip_tracks
from hepvertex._warnings import HepvertexWarning
from hepvertex.io._arguments import Options
from hepvertex.io._arrays import Column, into_events
from hepvertex.io._errors import file_error, suggest
from hepvertex.io._field import required_bz

SURFACE = ("x", "y", "z", "phi", "lam", "k")
MOMENTUM = ("x", "y", "z", "px", "py", "pz", "charge")
PERIGEE = ("d0", "z0", "phi", "theta", "k")
SURFACE_AXES = ("u", "z", "phi", "lam", "k")
KEYS = ("run", "event")

_UNITS = {
    "length": {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3},
    "momentum": {"keV": 1e-3, "MeV": 1.0, "GeV": 1e3, "TeV": 1e6},
    "angle": {"mrad": 1e-3, "rad": 1.0, "deg": math.pi / 180},
    "time": {"ps": 1e-3, "ns": 1.0, "us": 1e3, "s": 1e9},
}
_QUANTITY = {
    **dict.fromkeys(("x", "y", "z", "u", "d0", "z0"), "length"),
    **dict.fromkeys(("px", "py", "pz", "mass", "k"), "momentum"),
    **dict.fromkeys(("phi", "lam", "theta", "gamma"), "angle"),
    "time": "time",
}
_LOOKS_LIKE_AN_ERROR = re.compile(r"^(sig(ma)?|err|var|cov)|(err(or)?|sigma|var)$")


def covariance_columns(axes: tuple[str, ...]) -> dict[str, tuple[int, int]]:
    """Name the upper triangle, as cov_u_u, cov_u_z and so on."""
    pairs = itertools.combinations_with_replacement(range(5), 2)
    return {f"cov_{axes[i]}_{axes[j]}": (i, j) for i, j in pairs}


def closest_layout(names: Collection[str]) -> tuple[tuple[str, ...], list[str]]:
    """Return the set of track columns that is most complete, and what it lacks."""
    layouts = [
        (layout, [name for name in layout if name not in names])
        for layout in (SURFACE, MOMENTUM, PERIGEE)
    ]
    return min(layouts, key=lambda candidate: len(candidate[1]))


class TrackColumns:
    """The meaning and the unit of each of a table's columns.

    ``stated_units`` are those that the file gives, by column.
    """

    def __init__(
        self,
        path: Path,
        names: Collection[str],
        options: Options,
        *,
        place: str,
        stated_units: Mapping[str, str] | None = None,
    ) -> None:
        self._path, self._options, self._place = path, options, place
        self.required, missing = closest_layout(names)
        if missing:
            problem = (
                f"no column {', '.join(missing)}; tracks need {','.join(SURFACE)} or "
                f"{','.join(MOMENTUM)} or {','.join(PERIGEE)}, and the columns option "
                "maps these to other names"
            )
            raise file_error(path, problem, place)
        is_perigee = self.required == PERIGEE
        if options.reference is not None and not is_perigee:
            raise file_error(path, "reference applies to perigee parameters only")
        self._axes = PERIGEE if is_perigee else SURFACE_AXES
        self._elements = covariance_columns(self._axes)
        self._elements |= {
            f"cov_{self._axes[j]}_{self._axes[i]}": (i, j)
            for i, j in self._elements.values()
        }
        self._errors = {f"{axis}_error": i for i, axis in enumerate(self._axes)}
        optional = {"charge", "mass", "time", "time_error", "covariance"}
        optional |= set() if is_perigee else {"gamma", "composite"}
        known = {*self.required, *optional, *self._elements, *self._errors}
        self.used = [name for name in names if name in known]
        self._check_errors()
        self._units = self._merge_units(names, stated_units or {})
        self._scales = {name: self._scale(name) for name in self.used}
        self._axis_scales = np.array([self._scale(axis) for axis in self._axes])
        self.extras = self._choose_extras(
            [name for name in names if name not in known and name != "event"]
        )

    def _check_errors(self) -> None:
        given: dict[tuple[int, int], str] = {}
        elements = self._elements | {n: (i, i) for n, i in self._errors.items()}
        for name in self.used:
            if name in elements:
                other = given.setdefault(elements[name], name)
                if other != name or "covariance" in self.used:
                    other = "covariance" if other == name else other
                    problem = f"{name} and {other} give the same error; keep one"
                    raise file_error(self._path, problem, self._place)

    def _choose_extras(self, names: list[str]) -> list[str]:
        extras = []
        for name in names:
            note = ""
            if name in ("particle", "gamma", "composite") or hasattr(HelixTrack, name):
                note = "is left out, as tracks use that name; columns can rename it"
            else:
                extras.append(name)
                meant = suggest(name, {"gamma", *self._errors} - set(self.used))
                if meant or _LOOKS_LIKE_AN_ERROR.search(name):
                    note = (
                        f"only rides along{meant}; the fit takes errors from "
                        f"{', '.join(self._errors)} and cov_*_*"
                    )
            if note:
                message = f"{self._path}: column {name!r} {note}"
                warnings.warn(message, HepvertexWarning, stacklevel=2)
        return extras

    def _merge_units(
        self, names: Collection[str], stated: Mapping[str, str]
    ) -> dict[str, str]:
        given = self._options.units or {}
        allowed = [*_UNITS, *(n for n in names if n in self.used and self._base(n))]
        for key in given:
            if key not in allowed:
                problem = f"units names {key!r}, which is none of: {', '.join(allowed)}"
                raise file_error(self._path, problem)
            self._factor(key, given[key], f"units[{key!r}]")
        for name, unit in stated.items():
            if name in self.used and (base := self._base(name)):
                factor = self._factor(name, unit, self._place)
                key = name if name in given else _QUANTITY[base]
                if key in given and self._factor(name, given[key], "units") != factor:
                    problem = f"{name} is in {unit}, but units says {given[key]}"
                    raise file_error(self._path, problem, self._place)
        return {**given, **stated}

    @staticmethod
    def _base(name: str) -> str | None:
        """Return the parameter whose kind of unit a column has, if any."""
        base = name.removesuffix("_error")
        return base if base in _QUANTITY else None

    def _factor(self, name: str, unit: str, place: str) -> float:
        base = self._base(name)
        choices = _UNITS[_QUANTITY[base] if base else name]
        text = unit.casefold().replace(" ", "").replace("\u03bc", "u")
        text = re.sub(r"/c(\^?2|\u00b2)?$", "", text.replace("\u00b0", "deg"))
        if base == "k":
            text = re.sub(r"^[1ec]/|\^?-1$", "", text)
        for spelling, factor in choices.items():
            if text == spelling.casefold():
                return 1 / factor if base == "k" else factor
        problem = f"{unit!r} is no unit for {name}; use one of: {', '.join(choices)}"
        raise file_error(self._path, problem, place)

    def _scale(self, name: str) -> float:
        """Take the column's own unit, else its parameter's, else its quantity's."""
        if base := self._base(name):
            for key in (name, "x" if base == "u" else base, _QUANTITY[base]):
                if key in self._units:
                    return self._factor(name, self._units[key], self._place)
        return 1.0

    def _covariance(self, values: Mapping[str, Column], size: int) -> Column | None:
        scale = np.outer(self._axis_scales, self._axis_scales)
        if "covariance" in values:
            if values["covariance"].size != 25 * size:
                problem = "covariance must hold 5 by 5 numbers a track"
                raise file_error(self._path, problem, self._place)
            return np.asarray(values["covariance"].reshape(size, 5, 5) * scale)
        if not values.keys() & {*self._elements, *self._errors}:
            return None
        covariance = np.zeros((size, 5, 5))
        for name, column in values.items():
            if name in self._elements:
                i, j = self._elements[name]
                covariance[:, i, j] = covariance[:, j, i] = column * scale[i, j]
            elif name in self._errors:
                # The sign stays, so that the fit flags a negative error.
                i = self._errors[name]
                covariance[:, i, i] = column * np.abs(column)
        return covariance

    def tracks(
        self, columns: Mapping[str, Any], counts: Column, events: Column
    ) -> ak.Array:
        """Build events * tracks from columns that hold one item a track."""
        values = {
            name: np.asarray(columns[name], dtype=np.float64) * scale
            for name, scale in self._scales.items()
        }
        keywords: dict[str, Any] = {
            name: values[name]
            for name in ("charge", "gamma", "mass", "time", "time_error")
            if name in values
        }
        if "composite" in values:
            keywords["composite"] = values["composite"] != 0
        if self._options.particle is not None:
            keywords.pop("mass", None)
            keywords["particle"] = self._options.particle
        keywords["covariance"] = self._covariance(values, int(counts.sum()))
        parameters = {name: values[name] for name in self.required}
        if self.required == SURFACE:
            tracks = zip_tracks(**parameters, **keywords)
        elif self.required == MOMENTUM:
            x, y, z, px, py, pz, _ = parameters.values()
            tracks = HelixTrack.from_momentum((x, y, z), (px, py, pz), **keywords)
        else:
            tracks = HelixTrack.from_perigee(
                **parameters,
                bz=required_bz(self._path, self._options.bz),
                reference=self._options.reference or (0.0, 0.0, 0.0),
                **keywords,
            )
        extras = {name: columns[name] for name in self.extras if name in columns}
        return into_events(tracks, counts, events, extras)


def is_track_column(name: str) -> bool:
    """Say whether a name has a meaning in some set of track columns."""
    return (
        name.removesuffix("_error") in _QUANTITY
        or name in (*KEYS, "charge", "covariance")
        or name in covariance_columns(SURFACE_AXES) | covariance_columns(PERIGEE)
    )
