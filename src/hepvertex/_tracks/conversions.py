"""Other descriptions of a track, turned into its keywords. Numbers or flat arrays."""

from __future__ import annotations

import numpy as np

from hepvertex._compute.helix import turn_per_k, wrap_angle
from hepvertex._compute.perigee import perigee_jacobian
from hepvertex._compute.transport import transform_covariance
from hepvertex._tracks.columns import Columns


def _take(columns: Columns, *names: str) -> list[np.typing.NDArray[np.float64]]:
    return [np.asarray(columns.pop(name), dtype=np.float64) for name in names]


def from_momentum(columns: Columns) -> Columns:
    """Replace px, py and pz by phi, lam and k."""
    px, py, pz = _take(columns, "px", "py", "pz")
    pt, charge = np.hypot(px, py), columns["charge"]
    return columns | {
        "phi": wrap_angle(np.arctan2(py, px)),
        "lam": np.arctan2(pz, pt),
        "k": np.where(charge == 0, 1.0, charge) / np.hypot(pt, pz),
    }


def from_perigee(columns: Columns) -> Columns:
    """Replace d0, z0, theta and bz; x, y and z come in as the reference point."""
    d0, z0, phi, theta, bz = _take(columns, "d0", "z0", "phi", "theta", "bz")
    if "covariance" in columns:
        turn_rate = turn_per_k(columns.get("charge", 1), bz) * columns["k"]
        columns["covariance"] = transform_covariance(
            perigee_jacobian(d0, theta, turn_rate), columns["covariance"]
        )
    return columns | {
        "x": columns["x"] - d0 * np.sin(phi),
        "y": columns["y"] + d0 * np.cos(phi),
        "z": columns["z"] + z0,
        "phi": wrap_angle(phi),
        "lam": np.pi / 2 - theta,
        "gamma": wrap_angle(phi + np.pi / 2),
    }
