"""Flag two tracks that may have been born parallel, or back to back.

Noise makes such tracks cross somewhere. The fit finds that crossing, with errors from
an opening angle that is not real, so the true vertex may be many sigma away.
"""

from __future__ import annotations

from hepvertex._compute import status
from hepvertex._compute.fit.state import Track, Vertex, frame
from hepvertex._compute.simd import (
    Tensor,
    invert,
    lanewise,
    where,
)

_SIGNIFICANCE = 3.5  # by which a pair must differ from a parallel one


def _variances(track: Track) -> tuple[Tensor, Tensor]:
    """Of the sideways position at the vertex, and of the direction."""
    (a, _), (b, c) = track.precision
    cos_lam = track.direction[2]
    turn = (track.bend * track.path) ** 2 * track.variances[4]
    angles = cos_lam**2 * (track.variances[2] + turn) + track.variances[3]
    return c / (a * c - b * b), angles


def _own_variance(first: Track, second: Track, along: Tensor) -> Tensor:
    """Of the vertex along a direction, from the two tracks alone."""
    normals = frame(first)[0], frame(second)[0]
    information = normals[0].T @ (first.precision @ normals[0])
    information += normals[1].T @ (second.precision @ normals[1])
    return along @ invert(information) @ along


@lanewise
def flag_parallel(vertex: Vertex, first: Track, second: Track) -> None:
    (_, tangent), (_, other) = frame(first), frame(second)
    sideways, angles = (
        a + b for a, b in zip(*map(_variances, (first, second)), strict=True)
    )
    sense = where(tangent @ other < 0, -1.0, 1.0)
    opening = tangent - sense * other
    by_angle = opening @ opening < 0.5 * _SIGNIFICANCE**2 * angles

    # Two circles that overlap by n sigma curve apart by 1 / (4 n) sigma within the
    # error of their crossing.
    bending = (first.turn_rate - sense * second.turn_rate) * first.direction[2]
    variance = tangent @ vertex.covariance @ tangent
    sag = 0.5 * bending * variance
    by_overlap = (4 * _SIGNIFICANCE * sag) ** 2 > sideways

    # A prior or a wall helps only if it says more than the crossing does.
    unaided = (vertex.ndf <= 1) | (
        2 * variance > abs(_own_variance(first, second, tangent))
    )
    pair = vertex.count.equals(2) & vertex.status.equals(status.OK)
    parallel = pair & unaided & (by_angle | by_overlap)
    vertex.status = where(parallel, status.COLLINEAR, vertex.status)
