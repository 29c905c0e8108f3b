"""A Gaussian prior on the vertex position."""

from __future__ import annotations

from typing import Any, NamedTuple

from hepvertex._compute import status
from hepvertex._compute.fit import start
from hepvertex._compute.fit.state import Track, Vertex
from hepvertex._compute.simd import (
    Record,
    array,
    invert,
    is_finite,
    lanewise,
    row_numbers,
    symmetric,
    where,
)

_LEAST_PATH = 1e-3  # mm


class Prior(Record):
    row = row_numbers()
    position = array(3)
    information = symmetric(3)


class Priors(NamedTuple):
    rows: Any  # each candidate's row of the next two; empty if there is no prior
    positions: Any
    covariances: Any
    scratch: Any  # one `Prior`


@lanewise
def load(prior: Prior, priors: Priors) -> None:
    prior.position = priors.positions.gather(prior.row, 3)
    prior.information = invert(priors.covariances.gather(prior.row, 3, 3))


@lanewise
def start_lone_track(vertex: Vertex, track: Track, prior: Prior) -> None:
    """One track has no crossing to start from."""
    alone = vertex.count.equals(1)
    path, _ = start.approach(track, prior.position[:2])
    # On the surface itself, scattering gives no error at all.
    moved = alone & (abs(path) > _LEAST_PATH)
    vertex.position = where(moved, prior.position, vertex.position)
    track.path = where(moved, path, track.path)


@lanewise
def add(vertex: Vertex, prior: Prior) -> None:
    offset = prior.position - vertex.position
    pull = prior.information @ offset
    vertex.information += prior.information
    vertex.gradient += pull
    vertex.chi2_here += pull @ offset
    vertex.ndf += 3


@lanewise
def check(vertex: Vertex, prior: Prior) -> None:
    """A prior may be another fit's result, which has NaN if that one failed."""
    known = is_finite([*prior.position, *prior.information.flat])
    vertex.status = where(known, vertex.status, status.BAD_INPUT)
