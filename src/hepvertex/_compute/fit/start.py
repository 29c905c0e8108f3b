"""The starting point: where two tracks' circles cross in xy (paper section 3.3).

Circles cross twice. All the tracks vote on the two crossings, and what is known of
their paths counts too: a track that was measured on a ladder was born before it. Where
the vote is close, the driver fits from both.
"""

from __future__ import annotations

import math
from typing import Any

from hepvertex._compute.fit.state import Track, Vertex
from hepvertex._compute.jit import inline
from hepvertex._compute.simd import (
    Memory,
    Record,
    Tensor,
    Uniform,
    array,
    atan2,
    choose,
    flag,
    is_finite,
    lanewise,
    log,
    maximum,
    number,
    sqrt,
    tensor,
    where,
)

# The attempts, in the order in which they are tried.
BEST_CROSSING, OTHER_CROSSING, NEAR_SURFACE = range(3)

_LEAST_CURVATURE = 1e-12  # 1/mm; a straight track is taken as this circle
_STEP_BACK = 1.0  # mm; on the surface itself, scattering gives no error at all
_AHEAD_PENALTY = 25.0  # in chi2, for a vertex beyond a track's hit on a ladder
# A distant vertex has large errors and so fits anything. A prior of 1 / path^3, equal
# for each factor of ten in distance, takes that advantage away.
_DISTANCE_PENALTY = 3.0
# In mm. Without it, a track whose hit is at the crossing would vote with no error.
_CROSSING_ERROR = 5.0
_SHALLOW = 0.2  # the sine of a crossing that does not fix the vertex
_OPTIMISM = 0.1  # the vote ignores the crossing's own error, so it overrates the chi2


class Search(Record):
    """Scratch for the search. Pairs of numbers belong to the two crossings."""

    # The anchor is the track of highest pT, whatever the order of the tracks.
    anchor = number()
    anchor_k = number()
    point = array(3)
    heading = array(2)
    curvature = number()

    # The partner crosses it most steeply. In the anchor's frame, its circle is
    # curvature / 2 * x @ x - normal @ x + offset = 0.
    cosine = number()
    partner_curvature = number()
    partner_normal = array(2)
    partner_offset = number()

    crossings = array(2, 2)
    misses = array(2)  # the sum of squared misses in xy, in sigma
    z_moments = array(2, 3)  # the weighted sums of 1, z and z^2
    path_moments = array(2, 2)
    second = flag()  # the fit starts from the second crossing


def _curvature(track: Track) -> Tensor:
    curvature = track.bend * track.parameters[2] / track.dip[0]
    return where(abs(curvature) < _LEAST_CURVATURE, _LEAST_CURVATURE, curvature)


def _in_frame(heading: Tensor, vector: Tensor) -> Tensor:
    """A vector's components forwards and leftwards."""
    cos, sin = heading
    return tensor([[cos, sin], [-sin, cos]]) @ vector


def approach(track: Track, point: Tensor) -> tuple[Tensor, Tensor]:
    """The path to the closest approach in xy, and roughly the distance there."""
    curvature = track.curvature
    forward, left = _in_frame(track.heading, point - track.point[:2])
    turn = atan2(abs(curvature) * forward, 1 - curvature * left)
    # Far ahead of a ladder means one turn earlier.
    turn = where(track.on_ladder & (turn > math.pi / 2), turn - math.tau, turn)
    miss = 0.5 * curvature * (forward * forward + left * left) - left
    return turn * track.path_per_turn, miss


def path_moments(track: Track, path: Tensor) -> Tensor:
    """A track's share of the squared paths, and of the hits before the vertex."""
    ahead = where(track.on_ladder & (path > 0), 1.0, 0.0)
    return where(track.present, tensor([path * path, ahead]), 0.0)


def penalty(vertex: Vertex, moments: Tensor) -> Tensor:
    squares, ahead = moments
    distance = log(_STEP_BACK**2 + squares / vertex.count)
    return _DISTANCE_PENALTY * distance + _AHEAD_PENALTY * ahead


@lanewise
def _reset(search: Search) -> None:
    search.anchor_k = search.cosine = math.inf
    search.misses = search.z_moments = search.path_moments = 0.0
    # A lone track has no partner.
    search.partner_offset = math.nan
    search.partner_curvature = search.partner_normal = 0.0


@lanewise
def _offer_anchor(search: Search, track: Track, index: Uniform) -> None:
    cos_lam, _ = track.dip
    curvature = _curvature(track)
    track.curvature = curvature
    track.path_per_turn = 1 / (abs(curvature) * cos_lam)
    k = abs(track.parameters[2]) / cos_lam
    better = k < search.anchor_k
    search.anchor = where(better, index.lanes, search.anchor)
    search.anchor_k = where(better, k, search.anchor_k)
    search.point = where(better, track.point, search.point)
    search.heading = where(better, track.heading, search.heading)
    search.curvature = where(better, curvature, search.curvature)


@lanewise
def _offer_partner(search: Search, track: Track, index: Uniform) -> None:
    curvature = track.curvature
    place = _in_frame(search.heading, track.point[:2] - search.point[:2])
    cos, sin = _in_frame(search.heading, track.heading)
    left = tensor([-sin, cos])
    normal = left + curvature * place
    offset = (0.5 * curvature * place + left) @ place
    # Of the crossing angle; above one if the circles do not meet.
    cosine = abs(normal[1] - search.curvature * offset)
    better = (
        track.present & ~search.anchor.equals(index.lanes) & (cosine < search.cosine)
    )
    search.cosine = where(better, cosine, search.cosine)
    search.partner_curvature = where(better, curvature, search.partner_curvature)
    search.partner_normal = where(better, normal, search.partner_normal)
    search.partner_offset = where(better, offset, search.partner_offset)


@lanewise
def _intersect(vertex: Vertex, search: Search, tangent: Uniform) -> None:
    """Find the crossings; if there are none, the points where the circles are parallel.

    The anchor's circle is written in w = 2 tan(turn / 2) / curvature, which makes both
    conditions quadratic, and regular for straight tracks.
    """
    half = 0.5 * search.curvature
    forward, left = search.partner_normal
    offset = search.partner_offset
    bend = 0.5 * search.partner_curvature - half * left
    a, b, c = where(
        (search.cosine < 1) & (tangent.lanes.equals(0) | (vertex.count > 2)),
        tensor([bend + half * half * offset, -forward, offset]),
        tensor([half * half * forward, 2 * (bend - half * half * offset), -forward]),
    )
    root = sqrt(maximum(b * b - 4 * a * c, 0.0))
    q = -0.5 * (b + where(b < 0, -root, root))

    cos, sin = search.heading
    crossings = []
    for top, bottom in ((c, q), (q, a)):  # w = top / bottom
        scale = top / (bottom * bottom + (half * top) ** 2)
        local = tensor([bottom, half * top]) * scale
        local = where(is_finite(local), local, tensor([-_STEP_BACK, 0]))
        crossings.append(search.point[:2] + _in_frame((cos, -sin), local))
    search.crossings = crossings


@lanewise
def _vote(search: Search, track: Track) -> None:
    var_u, var_z, var_phi, var_lam, var_k = track.variances
    cos_lam, sin_lam = track.dip
    paths, misses, z_moments = [], [], []
    for crossing in search.crossings:
        path, miss = approach(track, crossing)
        square = path * path + _CROSSING_ERROR**2
        across = var_u + cos_lam**2 * square * (
            var_phi + 0.25 * square * track.bend**2 * var_k
        )
        # The variance of z at a given xy, times cos(lam)^2.
        upright = cos_lam**2 * var_z + square * var_lam + sin_lam**2 * across
        scale = track.weight / (across * upright)
        z = track.point[2] + path * sin_lam - search.point[2]
        paths.append(path)
        misses.append(miss * miss * upright * scale)
        z_moments.append(tensor([1, z, z * z]) * (cos_lam**2 * across * scale))
    track.path, track.other_path = paths
    search.misses += tensor(misses)
    search.z_moments += tensor(z_moments)
    search.path_moments += tensor([path_moments(track, path) for path in paths])


@lanewise
def _elect(vertex: Vertex, search: Search, attempt: Uniform) -> None:
    points, chi2, penalties = [], [], []
    for i, (weight, z, zz) in enumerate(search.z_moments):
        mean = z / weight
        spread = search.misses[i] + zz - mean * z
        mean = where(is_finite(mean), mean, 0.0)
        points.append(tensor([*search.crossings[i], search.point[2] + mean]))
        chi2.append(where(is_finite(spread), spread, math.inf))
        penalties.append(penalty(vertex, search.path_moments[i]))

    second_wins = chi2[1] + penalties[1] < chi2[0] + penalties[0]
    wants_winner = attempt.lanes.equals(BEST_CROSSING)
    second = (second_wins & wants_winner) | (~second_wins & ~wants_winner)
    search.second = second
    vertex.position = where(second, points[1], points[0])

    sine_squared = maximum(1 - search.cosine**2, 0.0)
    trust = _OPTIMISM * maximum(sine_squared, _SHALLOW**2)
    hopes = trust * tensor(chi2) + tensor(penalties)
    vertex.other_hope = where(second, hopes[0], hopes[1])
    vertex.shallow = sine_squared < _SHALLOW**2


@lanewise
def _follow_winner(search: Search, track: Track) -> None:
    track.path = where(search.second, track.other_path, track.path)


@lanewise
def _take_point(vertex: Vertex, search: Search, given: Memory) -> None:
    behind = search.point - _STEP_BACK * tensor([*search.heading, 0])
    vertex.position = choose(
        given.length, lambda: given.gather(vertex.row, 3), lambda: behind
    )
    vertex.other_hope = math.inf
    vertex.shallow = False


@lanewise
def _follow_point(vertex: Vertex, track: Track) -> None:
    path, _ = approach(track, vertex.position[:2])
    track.path = where(abs(path) < 1e-6 * _STEP_BACK, -1e-3 * _STEP_BACK, path)


@inline
def find_start(
    vertex: Any, tracks: Any, search: Any, given: Any, attempt: int, tangent: bool
) -> None:
    """Set the vertex position and each track's path, from ``given`` if it has rows."""
    _reset(search)
    for index, track in enumerate(tracks):
        _offer_anchor(search, track, index)

    if len(given) > 0 or attempt == NEAR_SURFACE:
        _take_point(vertex, search, given)
        for track in tracks:
            _follow_point(vertex, track)
        return

    for index, track in enumerate(tracks):
        _offer_partner(search, track, index)
    _intersect(vertex, search, tangent)
    for track in tracks:
        _vote(search, track)
    _elect(vertex, search, attempt)
    for track in tracks:
        _follow_winner(search, track)
