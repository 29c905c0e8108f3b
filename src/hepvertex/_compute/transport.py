"""Derivatives of a helix's state on a plane parallel to z. Plain NumPy."""

from __future__ import annotations

import numpy as np

from hepvertex._compute.helix import Values, sinc


def _sinc_slope(angle: Values) -> Values:
    # The closed form cancels near zero.
    series = angle * (-1 / 3 + angle**2 * (1 / 30 - angle**2 / 840))
    return np.where(np.abs(angle) < 0.03, series, (np.cos(angle) - sinc(angle)) / angle)


@np.errstate(all="ignore")
def plane_jacobian(
    phi: Values, lam: Values, k: Values, turn_per_k: Values, path: Values, gamma: Values
) -> Values:
    """d(u, z, phi, lam, k) on a plane by d(x, y, z, phi, lam, k) at the start.

    The track meets the plane, whose u axis is along ``gamma``, after ``path``. The
    result, shaped (..., 5, 6), is the paper's D, E and F side by side.
    """
    phi, lam, k, turn_per_k, path, gamma = np.broadcast_arrays(
        phi, lam, k, turn_per_k, path, gamma
    )
    cos_lam, sin_lam = np.cos(lam), np.sin(lam)
    turn_rate = turn_per_k * k
    half_turn = 0.5 * turn_rate * path
    half_turn_by_k = 0.5 * turn_per_k * path
    span = path * sinc(half_turn)

    # First at a fixed path, with the transverse position as the complex u + i w.
    to_local = np.exp(-1j * gamma)
    along_chord = np.exp(1j * (phi + half_turn)) * to_local
    chord_by_half_turn = cos_lam * (path * _sinc_slope(half_turn) + 1j * span)
    shift = np.zeros((*phi.shape, 6), dtype=np.complex128)
    shift[..., 0] = to_local
    shift[..., 1] = 1j * to_local
    shift[..., 3] = 1j * span * cos_lam * along_chord
    shift[..., 4] = -span * sin_lam * along_chord
    shift[..., 5] = chord_by_half_turn * half_turn_by_k * along_chord

    jacobian = np.zeros((*phi.shape, 5, 6))
    jacobian[..., 0, :] = shift.real
    jacobian[..., 1, 2] = 1
    jacobian[..., 1, 4] = path * cos_lam
    jacobian[..., 2, 3] = 1
    jacobian[..., 2, 5] = 2 * half_turn_by_k
    jacobian[..., 3, 4] = 1
    jacobian[..., 4, 5] = 1

    # Then slide along the track, back to w = 0.
    incidence = phi + 2 * half_turn - gamma
    extra_path = -shift.imag / (cos_lam * np.sin(incidence))[..., None]
    for row, rate in enumerate((cos_lam * np.cos(incidence), sin_lam, turn_rate)):
        jacobian[..., row, :] += rate[..., None] * extra_path
    return jacobian


@np.errstate(all="ignore")
def from_plane(jacobian: Values, gamma: Values) -> Values:
    """Restrict a `plane_jacobian` to starts on a plane along ``gamma``: (..., 5, 5)."""
    gamma = np.asarray(gamma)[..., None, None]
    by_u = jacobian[..., :1] * np.cos(gamma) + jacobian[..., 1:2] * np.sin(gamma)
    return np.concatenate([by_u, jacobian[..., 2:]], axis=-1)


@np.errstate(all="ignore")
def transform_covariance(jacobian: Values, covariance: Values) -> Values:
    """J C J'."""
    return jacobian @ covariance @ np.swapaxes(jacobian, -1, -2)
