"""A helix in a field along z. Plain NumPy: numbers or arrays, which broadcast.

Paths are 3D path lengths, and ``turn_rate`` is dphi/ds. Nothing divides by the
curvature where it is zero, so straight tracks need no case of their own. Bad
numbers give NaN, without a warning.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from hepvertex._compute.constants import BENDING

# A number or an array of numbers.
Values: TypeAlias = Any

_MAX_NEWTON_STEPS = 60


@np.errstate(all="ignore")
def wrap_angle(phi: Values) -> Values:
    """Move an angle into (-pi, pi]. One that is there already keeps every bit."""
    wrapped = phi - 2 * np.pi * np.rint(phi / (2 * np.pi))
    wrapped = wrapped - 2 * np.pi * (wrapped > np.pi)
    return wrapped + 2 * np.pi * (wrapped <= -np.pi)


def turn_per_k(charge: Values, bz: Values) -> Values:
    """The factor that turns k into dphi/ds; zero for a neutral track."""
    return -BENDING * bz * (charge != 0)


@np.errstate(all="ignore")
def momentum_magnitude(k: Values, charge: Values) -> Values:
    """|charge / k|, or 1/k for a neutral track."""
    return np.abs(np.where(charge == 0, 1.0, charge) / k)


def sinc(angle: Values) -> Values:
    """sin(angle) / angle."""
    return np.sinc(angle / np.pi)


@np.errstate(all="ignore")
def advance(
    x: Values,
    y: Values,
    z: Values,
    phi: Values,
    lam: Values,
    turn_rate: Values,
    path: Values,
) -> tuple[Values, Values, Values, Values]:
    """x, y, z and phi (wrapped) after a signed path length."""
    half_turn = 0.5 * turn_rate * path
    chord = path * np.cos(lam) * sinc(half_turn)
    return (
        x + chord * np.cos(phi + half_turn),
        y + chord * np.sin(phi + half_turn),
        z + path * np.sin(lam),
        wrap_angle(phi + 2 * half_turn),
    )


@np.errstate(all="ignore")
def path_to_plane(
    x: Values,
    y: Values,
    phi: Values,
    lam: Values,
    turn_rate: Values,
    x0: Values,
    y0: Values,
    gamma: Values,
) -> tuple[Values, Values]:
    """Signed paths ``(near, far)`` to the plane through (x0, y0) along ``gamma``.

    Both lie within half a turn, ahead or behind, and repeat every
    ``2 pi / |turn_rate|``; ``|near| <= |far|``. Both are NaN where the track misses
    the plane, and ``far`` is NaN for a straight track.
    """
    cos_lam = np.cos(lam)
    curvature = turn_rate / cos_lam
    gap = (x0 - x) * np.sin(gamma) - (y0 - y) * np.cos(gamma)
    closing = np.sin(gamma - phi)
    # In w = 2 tan(turn / 2) / curvature:  bend w^2 - closing w + gap = 0.
    bend = curvature * (0.5 * np.cos(gamma - phi) + 0.25 * curvature * gap)
    root = 0.5 * (closing + np.copysign(np.sqrt(closing**2 - 4 * bend * gap), closing))
    near = np.where(gap == 0, 0.0 * root, gap / root)

    def path(w: Values, if_straight: Values) -> Values:
        curved = 2 * np.arctan(0.5 * curvature * w) / turn_rate
        length = np.where(turn_rate == 0, if_straight, curved)
        return np.where(np.isfinite(length), length, np.nan)[()]

    return path(near, near / cos_lam), path(root / bend, np.nan)


@np.errstate(all="ignore")
def path_to_point(
    dx: Values,
    dy: Values,
    dz: Values,
    phi: Values,
    lam: Values,
    turn_rate: Values,
    any_turn: bool = False,
) -> Values:
    """The signed path to the 3D closest approach to a point at offset (dx, dy, dz).

    The minimum is that of the track's present turn. With ``any_turn``, or where the
    distance only falls along that turn, it is the lowest of the endless helix.
    """
    cos_lam, sin_lam = np.cos(lam), np.sin(lam)
    ahead = dx * np.cos(phi) + dy * np.sin(phi)
    left = dy * np.cos(phi) - dx * np.sin(phi)
    sine, cosine = turn_rate * ahead, cos_lam - turn_rate * left
    transverse = np.arctan2(sine, cosine) / turn_rate
    stiffness = cos_lam * np.hypot(sine, cosine)

    def descend(start: Values) -> Values:
        # The slope of the squared distance is concave for half a turn from the
        # transverse approach, so Newton's steps reach its first zero from one side.
        path = start
        for _ in range(_MAX_NEWTON_STEPS):
            turn = turn_rate * (path - start)
            slope = stiffness * np.sin(turn) / turn_rate
            slope = slope + sin_lam * (path * sin_lam - dz)
            rise = stiffness * np.cos(turn) + sin_lam**2
            step = np.where(slope == 0, 0.0, np.where(rise > 0, slope / rise, np.nan))
            path = path - step
            path = np.where(np.abs(turn_rate * (path - start)) < 3.1416, path, np.nan)
            if not np.any(np.abs(step) > 1e-12 * (1 + np.abs(path))):
                break
        return path

    period = 2 * np.pi / np.abs(turn_rate)
    turns = np.where(sin_lam == 0, 0.0, np.rint((dz / sin_lam - transverse) / period))
    path = descend(transverse + turns * period)
    if not any_turn:
        present = descend(transverse)
        path = np.where(np.isnan(present), path, present)
    return np.where(turn_rate == 0, ahead * cos_lam + dz * sin_lam, path)[()]
