"""From the perigee, a line parallel to z, to a plane through the track's point."""

from __future__ import annotations

import numpy as np

from hepvertex._compute.helix import Values


@np.errstate(all="ignore")
def perigee_jacobian(d0: Values, theta: Values, turn_rate: Values) -> Values:
    """d(u, z, phi, lam, k) by d(d0, z0, phi, theta, k), for gamma = phi + pi/2.

    A change in phi swings the perigee point about the line, to a transverse distance
    ``d0 dphi`` short of the plane. The track climbs and turns on the way there.
    """
    d0, theta, turn_rate = np.broadcast_arrays(d0, theta, turn_rate)
    path_by_phi = d0 / np.sin(theta)
    jacobian = np.zeros((*d0.shape, 5, 5))
    jacobian[..., range(5), range(5)] = 1, 1, 1, -1, 1
    jacobian[..., 1, 2] = np.cos(theta) * path_by_phi
    jacobian[..., 2, 2] += turn_rate * path_by_phi
    return jacobian
