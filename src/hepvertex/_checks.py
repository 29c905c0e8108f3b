"""Checks on the values that users pass as settings."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def finite(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be above zero, not {number}")
    return number


def not_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must be zero or more, not {number}")
    return number


def fraction(name: str, value: Any) -> float:
    number = finite(name, value)
    if not 0 <= number <= 1:
        raise ValueError(f"{name} must be between 0 and 1, not {number}")
    return number


def pair(name: str, value: Any, meaning: str) -> tuple[float, float]:
    """Two sizes, from two or from one that serves for both."""
    sizes = tuple(value) if isinstance(value, Iterable) else (value, value)
    if len(sizes) != 2:
        raise ValueError(f"{name} must be one number or two, {meaning}; got {value!r}")
    return not_negative(name, sizes[0]), not_negative(name, sizes[1])


def whole(name: str, value: Any, *, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be {least} or more, not {value}")
    return int(value)
