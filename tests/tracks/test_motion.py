import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.helices import (
    moved,
    numerical_jacobian,
    on_plane,
    toy_covariance,
    turn_rate,
    wrapped,
)

import hepvertex as hv
from hepvertex._compute.helix import path_to_plane

NAMES = ("x", "y", "z", "phi", "lam", "k")
STEPS = [1e-4, 1e-4, 1e-4, 1e-6, 1e-6, 1e-7]
SENSOR = {"width": 20, "length": 120, "pitch": 0.08, "thickness": 0.001}

coordinates = st.floats(-20, 20)
curvatures = st.floats(0.005, 0.05) | st.floats(-0.05, -0.005)
dips = st.floats(-1.3, 1.3).map(lambda lam: round(lam, 6))
states = st.tuples(*[coordinates] * 3, st.floats(-7, 7), dips, curvatures)
fields = st.sampled_from([-1.0, 2.0, 0.0, 1e-9])


def track_of(state, **options):
    return hv.HelixTrack(**dict(zip(NAMES, state, strict=True)), **options)


def assert_at(track, state):
    miss = np.array([getattr(track, name) for name in NAMES]) - state
    miss[3] = wrapped(miss[3])
    np.testing.assert_allclose(miss, 0, atol=1e-8)
    assert -np.pi < track.phi <= np.pi


@given(states, st.floats(-2000, 2000), fields, st.booleans())
def test_propagate_follows_the_helix(state, path, bz, neutral):
    track = track_of(state, charge=0 if neutral else None)
    expected = moved(state, path, bz=bz, charge=track.charge)
    assert_at(track.propagate(path, bz=bz), expected)


@given(states, st.floats(-500, 500))
def test_the_track_keeps_its_radius_from_the_center(state, path):
    track = track_of(state)
    center, (x, y, *_) = track.center(bz=2), moved(state, path, bz=2)
    assert np.hypot(x - center.x, y - center.y) == pytest.approx(track.radius(bz=2))


def test_a_straight_track_has_no_center():
    track = track_of([0, 0, 0, 0, 0, 0.1])
    assert track.radius(bz=0) == np.inf
    assert np.isnan(track.center(bz=0).x)


def test_propagate_keeps_the_particle_and_advances_the_time():
    track = track_of([0, 0, 0, 1, 0.5, 1 / 300], mass=400, time=1, composite=True)
    later = track.propagate(0.6 * 299.792458, bz=1)
    assert (later.time, later.mass, later.composite) == (pytest.approx(2), 400, True)
    assert track_of([0] * 5 + [1], particle="p").propagate(1, bz=1).particle == "p"


@given(states, st.floats(-200, 200), fields, st.none() | st.floats(-1, 1))
def test_covariance_is_transported(state, path, bz, tilt):
    gamma = state[3] + np.pi / 2 + (tilt or 0)
    covariance = toy_covariance(np.random.default_rng(1), state[5], "correlated")
    track = track_of(
        state, covariance=covariance, gamma=None if tilt is None else gamma
    )
    end = track.propagate(path, bz=bz)

    def forward(shift):
        du, *others = shift
        start = np.add(state, [du * np.cos(gamma), du * np.sin(gamma), *others])
        return on_plane(start, (end.x, end.y), end.gamma, path, bz=bz)[0]

    jacobian = numerical_jacobian(forward, np.zeros(5), STEPS[1:])
    expected = jacobian @ covariance @ jacobian.T
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    np.testing.assert_allclose(end.covariance / scale, expected / scale, atol=1e-5)


@pytest.mark.parametrize("gamma", [0, np.pi / 2, np.pi, -np.pi / 2, 0.7])
@pytest.mark.parametrize("incidence", [np.pi / 2, -np.pi / 2 + 0.01, 0.9])
@pytest.mark.parametrize(
    ("bz", "charge"), [(-1, 1), (2, -2), (0, 1), (1e-9, 1), (1, 0)]
)
@pytest.mark.parametrize("path", [14.0, -3.0])
def test_crossing_and_its_jacobians(gamma, incidence, bz, charge, path):
    ladder = hv.Ladder(center=(5, -30, 10), gamma=gamma, **SENSOR)
    end = [*ladder.to_global(4, -7), gamma + incidence, 0.6, (charge or 1) / 40]
    start = moved(end, -path, bz=bz, charge=charge)
    hit = track_of(start, charge=charge).cross(ladder, bz=bz, backward=path < 0)
    assert_at(hit.track, end)
    assert [hit.path, *hit.local, hit.track.gamma] == pytest.approx(
        [path, 4, -7, gamma]
    )

    def forward(state):
        return on_plane(state, ladder.center, gamma, path, bz=bz, charge=charge)[0]

    expected = np.hsplit(numerical_jacobian(forward, start, STEPS), [3, 5])
    for found, numerical in zip((hit.D, hit.E, hit.F), expected, strict=True):
        np.testing.assert_allclose(found, numerical, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("backward", [False, True])
def test_the_first_hit_is_that_of_a_walk_in_small_steps(backward):
    rng = np.random.default_rng(2)
    paths = np.linspace(0, -3000 if backward else 3000, 60001)
    ladder = hv.Ladder(center=(15, 0, 0), gamma=1.2, **SENSOR | {"width": 60})
    late_hits = misses = 0
    for _ in range(100):
        lam, k = rng.choice([-1, 1], 2) * rng.uniform([0.1, 0.05], [0.4, 0.2])
        state = [0, 0, rng.uniform(-200, 200), rng.uniform(-4, 4), lam, k]
        x, y, z, *_ = moved(state, paths, bz=1)
        u, height = ladder.to_local(x, y, z)
        side = np.sign((x - 15) * np.sin(1.2) - y * np.cos(1.2))
        inside = (np.abs(u) < 30) & (np.abs(height) < 60)
        crossings = paths[1:][(side[1:] != side[:-1]) & inside[1:]]
        hit = track_of(state).cross(ladder, bz=1, backward=backward)
        if len(crossings):
            assert hit.path == pytest.approx(crossings[0], abs=0.051)
            late_hits += abs(hit.path * turn_rate(k, bz=1)) > 2 * np.pi
        else:
            assert hit is None
            misses += 1
    assert min(late_hits, misses) > 3


def test_straight_tracks_that_miss():
    ladder = hv.Ladder(center=(0, 30, 0), gamma=0, **SENSOR)
    assert track_of([0, 0, 0, np.pi / 2, 0, 0.1]).cross(ladder, bz=0).path == 30
    for z, phi, lam in [
        (0, 0, 0),
        (0, -1.5, 0),
        (0, 1, 0),
        (0, 1.5, 1.4),
        (61, 1.5, 0),
    ]:
        assert track_of([0, 0, z, phi, lam, 0.1]).cross(ladder, bz=0) is None


@given(st.floats(-9, 9), st.floats(0.3, 2.8), st.booleans())
def test_a_track_on_a_ladder_crosses_it_there(u, incidence, backward):
    ladder = hv.Detector.mu3e().ladders[2]
    track = track_of([*ladder.to_global(u, 1), ladder.gamma - incidence, 0.1, 0.05])
    assert abs(track.cross(ladder, bz=-1, backward=backward).path) < 1e-9


def test_both_crossings_of_a_plane():
    # A circle of radius 10 about (0, 10), and the planes x = 5, x = 11 and y = 0.
    near, far = path_to_plane(0, 0, 0, 0, 0.1, np.array([5, 11]), 0, np.pi / 2)
    np.testing.assert_allclose(near, [10 * np.pi / 6, np.nan])
    np.testing.assert_allclose(far, [50 * np.pi / 6, np.nan])
    assert path_to_plane(0, 0, 0, 0, 0.1, 0, 0, 0)[0] == 0


@given(states, st.tuples(*[st.floats(-200, 200)] * 3), fields, st.booleans())
def test_closest_approach_is_a_minimum(state, point, bz, any_turn):
    closest = track_of(state).closest_approach(point, bz=bz, any_turn=any_turn)
    at = [getattr(closest, name) for name in NAMES]
    paths = np.linspace(-2000, 2000, 401) if any_turn else [-0.01, 0, 0.01]
    others = [np.linalg.norm(moved(at, path, bz=bz)[:3] - point) for path in paths]
    assert np.linalg.norm(np.subtract(at[:3], point)) <= min(others) + 1e-9
    offset, p = np.subtract(at[:3], point), closest.momentum
    assert abs(offset @ [p.x, p.y, p.z] / p.p) < 1e-6


def test_closest_approach_stays_on_its_turn_unless_asked():
    state = [0, 0, 0, 1, 0.001, 0.05]
    period = 2 * np.pi / abs(turn_rate(0.05, bz=1))
    above = moved(state, 20 + 3 * period, bz=1)
    track = track_of(state)
    assert track.closest_approach(above[:3], bz=1).z == pytest.approx(0.02, rel=1e-3)
    assert_at(track.closest_approach(above[:3], bz=1, any_turn=True), above)


def test_closest_approach_of_a_steep_track_leaves_its_turn():
    state = [0, 0, 0, 1, 1.2, 0.05]
    far = moved(state, 2000, bz=1)
    assert_at(track_of(state).closest_approach(far[:3], bz=1), far)
