import dataclasses

import awkward as ak
import numpy as np
import pytest
from support.helices import moved

import hepvertex as hv

OFF = hv.PreCuts(
    max_time_difference=None,
    max_total_momentum=None,
    max_distance=None,
    recurler_cosine=None,
)
ERRORS = np.diag([0.02, 0.02, 2e-3, 2e-3, 1e-5]) ** 2


def kept(births, bz=-1.0, times=None, **cuts):
    """Whether tracks born with these (x, y, z, phi, lam, k) pass these cuts alone."""
    tracks = [
        hv.HelixTrack(
            **dict(zip(("x", "y", "z", "phi", "lam", "k"), state, strict=True)),
            gamma=state[3] + np.pi / 2,
            covariance=ERRORS,
            time=None if times is None else times[i],
        )
        for i, state in enumerate(moved(birth, 25.0, bz=bz) for birth in births)
    ]
    finder = hv.VertexFinder(
        hv.BilloirFitter(bz=bz),
        charges=[track.charge for track in tracks],
        precuts=dataclasses.replace(OFF, **cuts),
    )
    return len(finder.find(tracks)) == 1


def test_the_defaults_keep_the_signal_that_the_plain_fit_accepts(fitter):
    sample = hv.simulate_frames(
        fitter.detector,
        10_000,
        rate=1e8,
        signal_fraction=0.1,
        momentum_resolution="long",
        rng=5,
    )
    counts = []
    for precuts in None, hv.PreCuts():
        finder = hv.VertexFinder(fitter, precuts=precuts, max_chi2=15)
        counts.append(ak.sum(sample.is_signal(finder.find(sample.tracks).indices)))
    assert counts[0] > 3000
    assert counts[1] >= 0.99 * counts[0]


def test_cuts_remove_candidates_and_change_none(fitter, frames):
    every = hv.VertexFinder(fitter).find(frames)
    off = hv.VertexFinder(fitter, precuts=OFF).find(frames)
    assert off.indices.tolist() == every.indices.tolist()
    some = hv.VertexFinder(fitter, precuts=hv.PreCuts()).find(frames)
    assert 0 < ak.sum(ak.num(some)) < 0.1 * ak.sum(ak.num(every))
    for few, many in zip(
        some[["indices", "chi2"]].tolist(),
        every[["indices", "chi2"]].tolist(),
        strict=True,
    ):
        assert all(candidate in many for candidate in few)


@pytest.mark.parametrize(
    ("times", "passes"),
    [((0, 1.4), True), ((0, 1.6), False), ((1.6, 0), False), ((0, None), True)],
)
def test_time_difference(times, passes):
    pair = [(0, 0, 0, 0, 0, 0.02), (0, 0, 0, 2, 0.3, -0.03)]
    assert kept(pair, times=times, max_time_difference=1.5) == passes


@pytest.mark.parametrize("bz", [-1.0, 0.0, 2.0])
def test_momentum_is_that_on_the_axis(bz):
    births = [(0, 0, 5, 0.3, 0.2, 1 / 40), (0, 0, 5, 2.5, -0.4, -1 / 30)]
    total = np.linalg.norm(
        sum(
            np.array(
                [np.cos(phi) * np.cos(lam), np.sin(phi) * np.cos(lam), np.sin(lam)]
            )
            / abs(k)
            for *_, phi, lam, k in births
        )
    )
    assert kept(births, bz, max_total_momentum=total + 1e-6)
    assert not kept(births, bz, max_total_momentum=total - 1e-6)


@pytest.mark.parametrize("bz", [-1.0, 0.0, 2.0])
@pytest.mark.parametrize(
    "births",
    [
        [(3, 4, 0, 0, 0, 0.02), (3, 4, 2, 1.5, 0, -0.03)],
        [(3, 4, 0, 2, 0, 0.02), (3, 4, -2, -0.5, 0, 0.05)],
    ],
)
def test_distance_of_tracks_that_cross_one_above_the_other(births, bz):
    assert kept(births, bz, max_distance=2.01)
    assert not kept(births, bz, max_distance=1.99)


def test_distance_of_circles_that_do_not_meet():
    # In this field a positive track turns left, so these curve apart.
    births = [(0, 1, 0, 0, 0, 0.02), (0, -2, 0, 0, 0, -0.03)]
    assert kept(births, max_distance=3.01)
    assert not kept(births, max_distance=2.99)


@pytest.mark.parametrize(
    ("second", "passes"),
    [
        ((0.31, 0.2, 1 / 40.5), False),
        ((0.3 + np.pi, -0.2, -1 / 40.5), False),  # the same, read backwards
        ((0.31, 0.2, 1 / 42), True),
        ((0.6, 0.2, 1 / 40), True),
        ((0.31, 0.2, -1 / 40), True),
    ],
)
def test_one_particle_seen_twice(second, passes):
    births = [(0, 0, 0, 0.3, 0.2, 1 / 40), (0, 0, 9, *second)]
    assert kept(births, recurler_cosine=0.99) == passes
    assert kept(births, recurler_cosine=0.99, recurler_momentum_difference=None)


def test_a_bad_track_reaches_the_fit_which_reports_it(fitter):
    tracks = hv.simulate(fitter.detector, 3, rng=1).tracks
    spoilt = ak.with_field(tracks, ak.where(tracks.k < 0, np.nan, tracks.x), "x")
    found = hv.VertexFinder(fitter, precuts=hv.PreCuts()).find(spoilt)
    assert found.status.tolist() == [[hv.FitStatus.BAD_INPUT]] * 3


@pytest.mark.parametrize(
    "options",
    [{"max_distance": -1}, {"recurler_cosine": 1.1}, {"max_total_momentum": np.nan}],
)
def test_a_bad_limit_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        hv.PreCuts(**options)
