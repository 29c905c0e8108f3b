"""Arrays of tracks, from columns."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import awkward as ak
import numpy as np

from hepvertex._tracks.columns import (
    Columns,
    any_columns,
    as_awkward,
    deepen,
    is_column,
    map_columns,
)
from hepvertex._tracks.particles import (
    DEFAULT_PARTICLE,
    is_default,
    mass_of,
    masses_of,
)
from hepvertex._warnings import HepvertexWarning, caller_level

PARAMETERS = ("x", "y", "z", "phi", "lam", "k")
FIELDS = (
    *PARAMETERS,
    *("charge", "mass", "gamma", "covariance", "time", "time_error", "composite"),
)
_MAY_BE_UNKNOWN = ("gamma", "time", "time_error")
# Names that a user may take for these keywords.
_AXIS = "(u|x|y|z|phi|lam|k|d0|z0|theta)"
_MISTAKEN_FOR = {
    "covariance": rf"cov(_\w+)?|{_AXIS}_(err|error|sigma)|(err|sigma)_{_AXIS}",
    "mass": "m",
}


def zip_tracks(
    *,
    x: Any,
    y: Any,
    z: Any,
    phi: Any,
    lam: Any,
    k: Any,
    gamma: Any = None,
    covariance: Any = None,
    charge: Any = None,
    particle: Any = DEFAULT_PARTICLE,
    mass: Any = None,
    time: Any = None,
    time_error: Any = None,
    composite: Any = None,
    **ride_along: Any,
) -> ak.Array:
    """Make an awkward array of tracks from NumPy or awkward columns.

    The keywords are those of `HelixTrack`. A number serves all tracks. A column with
    fewer axes has one value for each outer entry, so a row that all entries share has
    shape (1, m). Contiguous float32 and float64 columns are not copied.

    Parameters
    ----------
    x, y, z, phi, lam, k, charge, mass, composite
        A track for which one of these is None is None.
    gamma, time, time_error
        NaN or None marks a track for which the value is not given.
    covariance
        One 5x5 matrix for all, or one for each track, over (u, z, phi, lam, k).
    particle
        One for all, or a column of PDG IDs or names.
    **ride_along
        Further fields, of any type, which are kept as they are.

    Returns
    -------
    ak.Array
        Records named "HelixTrack", nested like the columns, with ``momentum``,
        ``position``, ``center``, ``radius``, ``propagate`` and ``closest_approach``
        as on one `HelixTrack`.

    Examples
    --------
    >>> import awkward as ak
    >>> import hepvertex as hv
    >>> k = ak.Array([[0.02, -0.04], [], [0.05]])
    >>> tracks = hv.zip_tracks(x=23, y=0, z=0, phi=0, lam=0, k=k, event=[7, 8, 9])
    >>> tracks.momentum.p.tolist()
    [[50.0, 25.0], [], [20.0]]
    >>> tracks.event.tolist()
    [[7, 7], [], [9]]
    """
    values = {"x": x, "y": y, "z": z, "phi": phi, "lam": lam, "k": k}
    options = {
        "gamma": gamma,
        "covariance": covariance,
        "charge": charge,
        "particle": particle,
        "mass": mass,
        "time": time,
        "time_error": time_error,
        "composite": composite,
    }
    return build_tracks(dict, values, options | ride_along)


def split_options(options: Mapping[str, Any]) -> tuple[Columns, Columns]:
    """The track's own keywords that were given, and those that ride along."""
    own = (*FIELDS, "particle")
    return (
        {key: v for key, v in options.items() if key in own and v is not None},
        {key: v for key, v in options.items() if key not in own},
    )


def build_tracks(
    convert: Callable[[Columns], Columns],
    values: Mapping[str, Any],
    options: Mapping[str, Any],
) -> ak.Array:
    """Tracks from columns that ``convert`` turns into the keywords of a track."""
    given, ride_along = split_options(options)
    if "mass" in given and not is_default(given.pop("particle", None)):
        raise TypeError("give either particle or mass, not both")
    _warn_of_slips(ride_along, given)
    for key in _MAY_BE_UNKNOWN:
        if is_column(given.get(key)):
            given[key] = _none_to_nan(as_awkward(given[key]))
    given |= values
    if not any_columns(given):
        raise TypeError(
            "every value is a single number; pass at least one column, "
            "or use HelixTrack for one track"
        )
    tracks = map_columns(lambda flat: _complete(convert(flat)), given, "HelixTrack")
    return with_fields(tracks, ride_along)


def _warn_of_slips(ride_along: Iterable[str], given: Columns) -> None:
    for meant, pattern in _MISTAKEN_FOR.items():
        slips = [name for name in ride_along if re.fullmatch(pattern, name)]
        if slips and meant not in given:
            warnings.warn(
                f"{', '.join(slips)} will only ride along; for a fit, give {meant}=",
                HepvertexWarning,
                stacklevel=caller_level(),
            )


def with_fields(tracks: ak.Array, fields: Mapping[str, Any]) -> ak.Array:
    """Add fields of any type to the tracks."""
    for key, value in fields.items():
        column = as_awkward(value if is_column(value) else [value])
        if not is_column(value):
            column = column[np.zeros(len(tracks), dtype=np.intp)]
        try:
            tracks = ak.with_field(tracks, deepen(column, tracks.ndim), key)
        except ValueError as error:
            raise ValueError(
                f"{key} ({column.type}) needs one value for each track, or for each "
                f"outer entry, of {tracks.k.type}"
            ) from error
    return tracks


def _none_to_nan(column: ak.Array) -> ak.Array:
    return ak.fill_none(column, np.nan, axis=-1)


def _complete(columns: Columns) -> Columns:
    """Fill in charge and mass, and settle each field's type and place."""
    if "charge" not in columns:
        columns["charge"] = np.sign(columns["k"])
    if "mass" not in columns:
        particle = columns.get("particle", DEFAULT_PARTICLE)
        columns["mass"] = (masses_of if is_column(particle) else mass_of)(particle)
    return {key: _typed(key, columns[key]) for key in FIELDS if key in columns}


def _typed(key: str, values: Any) -> Any:
    column = np.asarray(values)
    if key == "composite":
        return column.astype(np.bool_, copy=False)
    return column if column.dtype == np.float32 else np.asarray(column, np.float64)
