"""The finder on Mu3e's frames, at 1e8 muons a second."""

import dataclasses
from functools import partial

import awkward as ak
from common import DETECTOR, FITTER, decays, interleaved, print_table

import hepvertex as hv

FRAMES_A_SECOND = 1e9 / 64
NO_CUTS = hv.PreCuts(
    max_time_difference=None, max_momentum=None, max_distance=None, recurler_cosine=None
)


def _combinations(frames):
    positive = ak.combinations(frames[frames.charge > 0], 2)
    return ak.cartesian([positive, frames[frames.charge < 0]])


def finder():
    """Time a combination, and frames a second."""
    frames = hv.simulate_frames(DETECTOR, 300_000, signal_fraction=0, rng=1).tracks
    triplets = _combinations(frames)
    count = ak.sum(ak.num(triplets))
    own_tracks = ak.to_packed(triplets)
    signal = decays(int(count)).tracks
    calls = {
        "`fit`, as many true decays": partial(FITTER.fit, signal),
        "`fit`, the frames' combinations": partial(FITTER.fit, own_tracks),
        "`find`": partial(hv.VertexFinder(FITTER).find, frames),
        "`find`, with `PreCuts()`": partial(
            hv.VertexFinder(FITTER, precuts=hv.PreCuts()).find, frames
        ),
    }
    rows = []
    for name, seconds in interleaved(calls, 11).items():
        rate = len(frames) / seconds
        per_frame = [rate, FRAMES_A_SECOND / rate] if "find" in name else ["", ""]
        rows.append([name, 1e6 * seconds / count, *per_frame])
    print(f"\n{ak.mean(ak.num(frames)):.2f} tracks and ", end="")
    print(f"{count / len(frames):.2f} combinations a frame")
    print_table(["Call", "µs a combination", "Frames a second", "Cores for Mu3e"], rows)


def precuts():
    """What each pre-cut loses of the signal that the fit accepts, and lets through."""
    options = {"momentum_resolution": "long", "rng": 1}
    mixed = hv.simulate_frames(DETECTOR, 100_000, signal_fraction=0.1, **options)
    background = hv.simulate_frames(DETECTOR, 100_000, signal_fraction=0, **options)

    def counts(cuts):
        good = hv.VertexFinder(FITTER, precuts=cuts, max_chi2=15).find(mixed.tracks)
        fitted = hv.VertexFinder(FITTER, precuts=cuts).find(background.tracks)
        return ak.sum(mixed.is_signal(good.indices)), ak.sum(ak.num(fitted))

    defaults = hv.PreCuts()
    alone = {
        f"`{name}`": dataclasses.replace(NO_CUTS, **{name: getattr(defaults, name)})
        for name, limit in dataclasses.asdict(NO_CUTS).items()
        if limit is None
    }
    signal, combinations = counts(None)
    rows = []
    for name, cuts in (alone | {"All": defaults}).items():
        kept, passed = counts(cuts)
        rows.append([name, f"{1 - kept / signal:.3%}", f"{passed / combinations:.1%}"])
    print(f"\n{signal:,} signal triplets, {combinations:,} background combinations")
    print_table(["Cut", "Signal lost", "Background passed"], rows)
