"""Where a track first meets a ladder."""

from __future__ import annotations

import math

import numpy as np

from hepvertex._compute import helix
from hepvertex._geometry import Ladder
from hepvertex._tracks import motion
from hepvertex._tracks.columns import Columns

# In mm. Rounding must not send a track that starts on a ladder round another turn.
_ROUNDING = 1e-9


def path_to_ladder(track: Columns, ladder: Ladder, backward: bool) -> float | None:
    """The signed path of one track to the active area, or None if it never hits."""
    x, y, z, phi, lam = (track[key] for key in ("x", "y", "z", "phi", "lam"))
    rate = motion.turn_rate(track)
    if backward:
        phi, lam, rate = phi + np.pi, -lam, -rate

    # The stretch of the path along which z is within the ladder's length.
    first, last = -_ROUNDING, math.inf
    height, half_length = z - ladder.center[2], ladder.length / 2
    if lam != 0:
        ends = (np.array([-half_length, half_length]) - height) / np.sin(lam)
        first, last = max(first, ends.min()), ends.max()
    elif not abs(height) <= half_length:
        return None

    hits = []
    period = 2 * np.pi / np.abs(rate)
    x0, y0, _ = ladder.center
    for root in helix.path_to_plane(x, y, phi, lam, rate, x0, y0, ladder.gamma):
        u, _ = ladder.to_local(*helix.advance(x, y, z, phi, lam, rate, root)[:3])
        path = root
        if root < first:
            path = root + max(np.ceil((first - root) / period), 1) * period
        if abs(u) <= ladder.width / 2 and path <= last and np.isfinite(path):
            hits.append(float(path))
    if not hits:
        return None
    return -min(hits) if backward else min(hits)
