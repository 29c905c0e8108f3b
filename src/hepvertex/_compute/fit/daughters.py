"""The tracks' parameters t = (phi, lam, k) at the vertex, and their errors."""

from __future__ import annotations

from hepvertex._compute.fit.state import Settings, Track, frame, times_covariance
from hepvertex._compute.momenta import four_momentum
from hepvertex._compute.simd import Tensor, tensor


def carry(track: Track) -> Tensor:
    """dt/dq at a fixed path."""
    turn_by_k = track.bend * track.path
    return tensor([[0, 0, 1, 0, turn_by_k], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]])


def transport(track: Track) -> Tensor:
    """dt/dq at a fixed vertex, where the path makes up for the slip."""
    matrix = carry(track)
    matrix[0] -= track.turn_rate * track.slip
    return matrix


def set_parameters(track: Track, shift: Tensor) -> None:
    """Carry the track, shifted on its surface, to the vertex."""
    phi, lam, k = track.parameters + shift[2:]
    track.fitted = phi + track.bend * k * track.path, lam, k
    track.momentum, track.momentum_jacobian = four_momentum(
        track.fitted, track.charge, track.mass
    )


def set_errors(track: Track, settings: Settings) -> Tensor:
    """Set the gain and the spread. Returns how t answers to the track's miss."""
    normals, tangent = frame(track)
    matrix = transport(track)
    weighted = times_covariance(matrix, track, settings)
    with_miss = weighted @ track.jacobian.T
    response = with_miss @ (track.weight * track.precision)
    gain = response @ normals
    gain[0] += track.turn_rate * tangent
    track.gain = gain
    track.spread = weighted @ matrix.T - response @ with_miss.T
    return response
