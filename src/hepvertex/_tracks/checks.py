"""Checks on the values of one track. They refuse types and shapes, never NaN."""

from __future__ import annotations

from numbers import Real
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray


def number(name: str, value: Any) -> float:
    # Testing for float first skips the slow abstract class.
    if isinstance(value, float | Real) or (
        isinstance(value, np.ndarray) and value.ndim == 0 and value.dtype.kind in "fiu"
    ):
        return float(value)
    raise TypeError(
        f"{name} must be a number, not {value!r:.60}; for many tracks use zip_tracks"
    )


def optional_number(name: str, value: Any) -> float | None:
    return None if value is None else number(name, value)


def covariance_matrix(value: Any) -> NDArray[np.float64]:
    """A read-only copy."""
    mend = "covariance must be a 5x5 matrix of numbers (np.diag makes one of variances)"
    try:
        rows = value.tolist() if isinstance(value, ak.Array) else value
        matrix = np.array(rows, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(mend) from error
    if matrix.shape != (5, 5):
        raise ValueError(f"{mend}, not of shape {matrix.shape}")
    matrix.flags.writeable = False
    return matrix
