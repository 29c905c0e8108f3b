"""The one reading of every argument that is a point or a three-momentum."""

from __future__ import annotations

from numbers import Real
from typing import Any

import awkward as ak
import numpy as np
import vector
from numpy.typing import NDArray

from hepvertex._behavior import BEHAVIOR
from hepvertex._compute.helix import Values


def components(point: Any, name: str = "point") -> tuple[Values, Values, Values]:
    """x, y and z of one point, as floats, or of many, as NumPy or awkward arrays.

    Takes vectors of three or four dimensions in any coordinates; records with fields
    x, y, z or px, py, pz; arrays or lists whose last axis has length three; and a
    tuple of three columns. ``name`` is the argument's, for the error message.
    """
    try:
        x, y, z = (_number_or_column(value) for value in _split(point))
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a 3D vector, three numbers (x, y, z) or an array of "
            f"either, not {point!r:.100}"
        ) from error
    return x, y, z


def single_point(point: Any, name: str = "point") -> NDArray[np.float64]:
    """Exactly one point, as a new array of three numbers."""
    values = components(point, name)
    if not all(isinstance(value, float) for value in values):
        raise ValueError(f"{name} must be one point (x, y, z), not an array of them")
    return np.array(values)


def _number_or_column(value: Any) -> Values:
    if isinstance(value, ak.Array):
        return value
    column = np.asanyarray(value)
    if column.dtype.kind not in "fiu":
        raise TypeError("a coordinate is not a number")
    return column if column.ndim else float(column)


def _split(point: Any) -> Any:
    if isinstance(point, vector.Vector):
        spatial: Any = point
        return spatial.x, spatial.y, spatial.z
    if isinstance(point, ak.Array | ak.Record):
        return _split_awkward(point)
    if isinstance(point, tuple) and all(
        isinstance(value, Real | np.ndarray | ak.Array) for value in point
    ):
        return point
    if isinstance(point, list | tuple):
        if any(isinstance(each, vector.Vector | ak.Record) for each in point):
            return np.array([single_point(each) for each in point]).T
        try:
            point = np.asarray(point)
        except ValueError:
            return _split_awkward(ak.Array(point))
    if isinstance(point, np.ndarray) and point.dtype.names:
        return _split_awkward(ak.from_numpy(point))
    return np.moveaxis(np.asanyarray(point), -1, 0)


def _split_awkward(point: Any) -> Any:
    for names in (("x", "y", "z"), ("px", "py", "pz")):
        if set(names) <= set(point.fields):
            return [point[name] for name in names]
    if point.fields:
        # Polar coordinates, in an array that does not carry vector's behaviours.
        spatial = ak.with_name(point, "Momentum3D", behavior=BEHAVIOR)
        return spatial.x, spatial.y, spatial.z
    if point.ndim == 1:
        return point.tolist()
    if not ak.all(ak.num(point, axis=-1) == 3):
        raise ValueError("the last axis does not have length three")
    return [point[..., axis] for axis in range(3)]
