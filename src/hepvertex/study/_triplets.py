"""Signal and accidental triplets from simulated frames."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from hepvertex._behavior import BEHAVIOR
from hepvertex._finding import VertexFinder
from hepvertex._simulation import SimulatedFrames, TrackOrigin, simulate_frames
from hepvertex._simulation.sources import bhabha_probability_in
from hepvertex.study._setup import Setup, as_numpy

RATE, DURATION = 1e8, 64.0  # Muons a second; ns.
FRAMES_PER_CHUNK = 10_000
# Every accidental triplet needs a Bhabha electron, and those are rare. So the frames
# are made with this many, and each triplet is weighted back.
_ENRICHED_BHABHA = 0.2


class Accidentals(NamedTuple):
    """Every (+, +, -) combination in a chunk of frames with no signal."""

    tracks: ak.Array
    weights: Any
    frames: Any
    n_muons: int


def signal_triplets(setup: Setup) -> tuple[ak.Array, ak.Array, int]:
    """The accepted decays' tracks with their times, their truth, and the decays made."""
    wanted = setup.n_decays / setup.decays.acceptance
    n_frames = round(wanted / (RATE * DURATION * 1e-9))
    frames = _simulate(setup, n_frames, setup.seed, signal_fraction=1.0)
    truth = frames.truth[frames.truth.accepted]
    rows, _ = _rows(frames, truth.indices)
    return _gather(frames, rows), ak.flatten(truth), frames.n_muons


def bhabha_probabilities(setup: Setup) -> tuple[float, float]:
    """The true one, and the one that is simulated."""
    true = bhabha_probability_in(setup.detector.target)
    return true, max(true, _ENRICHED_BHABHA)


def weight(setup: Setup, *, bhabha: Any, michel: Any) -> Any:
    """Of a triplet whose tracks come from so many muons of each kind."""
    true, simulated = bhabha_probabilities(setup)
    return (true / simulated) ** bhabha * ((1 - true) / (1 - simulated)) ** michel


def accidental_triplets(setup: Setup) -> Iterator[Accidentals]:
    rng = np.random.default_rng([setup.seed, 1])
    finder = VertexFinder(setup.fitter(max_iterations=1))
    for first in range(0, setup.n_frames, FRAMES_PER_CHUNK):
        frames = _simulate(
            setup,
            min(FRAMES_PER_CHUNK, setup.n_frames - first),
            rng,
            signal_fraction=0.0,
            bhabha_probability=bhabha_probabilities(setup)[1],
        )
        rows, frame = _rows(frames, finder.find(frames.tracks).indices)
        origin = as_numpy(ak.flatten(frames.tracks.mc_origin))[rows]
        muon = as_numpy(ak.flatten(frames.tracks.mc_decay))[rows]
        # Two tracks of one muon are a Bhabha pair, which counts once.
        pairs = (muon == np.roll(muon, 1, axis=1)).sum(axis=1)
        michel = (origin == TrackOrigin.MICHEL).sum(axis=1)
        weights = weight(setup, bhabha=3 - michel - pairs, michel=michel)
        yield Accidentals(_gather(frames, rows), weights, frame, frames.n_muons)


def _simulate(setup: Setup, n_frames: int, rng: Any, **options: Any) -> SimulatedFrames:
    return simulate_frames(
        setup.detector,
        n_frames,
        rate=RATE,
        duration=DURATION,
        positions=setup.positions,
        momentum_resolution=setup.momentum_resolution,
        rng=rng,
        **options,
    )


def _rows(frames: SimulatedFrames, indices: ak.Array) -> tuple[Any, Any]:
    """Each triplet's rows among all the tracks, and its frame."""
    sizes = as_numpy(ak.num(frames.tracks))
    frame = np.repeat(np.arange(len(sizes)), as_numpy(ak.num(indices)))
    places = np.asarray(ak.flatten(indices, axis=None), dtype=np.intp).reshape(-1, 3)
    return places + (np.cumsum(sizes) - sizes)[frame, None], frame


def _gather(frames: SimulatedFrames, rows: Any) -> ak.Array:
    tracks = ak.flatten(frames.tracks)[rows.ravel()]
    return ak.Array(ak.contents.RegularArray(tracks.layout, 3), behavior=BEHAVIOR)
