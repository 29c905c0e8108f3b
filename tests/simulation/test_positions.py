import numpy as np
import pytest
from scipy import stats

import hepvertex as hv
from hepvertex._simulation.kinematics import mean_bhabha_cross_section
from hepvertex._simulation.positions import position_sampler

MU3E = hv.Detector.mu3e()
RADIUS, HALF_LENGTH, WALLS = 19.0, 50.0, (0.075, 0.085)
SLANT = np.hypot(RADIUS, HALF_LENGTH)
LEVEL = 1e-3


def draw(positions, n=50_000):
    return position_sampler(positions, MU3E.target)(n, np.random.default_rng(1))


def wall_coordinates(points):
    """The share of the way from the tip to the rim, and the depth in wall widths."""
    rho, z = np.hypot(points[..., 0], points[..., 1]), points[..., 2]
    from_tip = HALF_LENGTH - np.abs(z)
    along = (rho * RADIUS + from_tip * HALF_LENGTH) / SLANT**2
    depth = (rho * HALF_LENGTH - from_tip * RADIUS) / SLANT
    return along, depth / np.where(z < 0, *WALLS)


def test_muons_stop_uniformly_over_the_cone_and_through_its_wall():
    points = draw(None)
    along, depth = wall_coordinates(points)
    azimuth = np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi)
    # The area up to a distance from the tip grows as its square.
    area = np.sign(points[:, 2]) * along**2 / 2
    cube = np.column_stack([area, azimuth, depth])
    counts, _ = np.histogramdd(cube, bins=8, range=[(-0.5, 0.5)] * 3)
    # At the rim the two walls overlap, and a few points are given to the wrong one.
    assert counts.sum() > 0.999 * len(points)
    assert stats.chisquare(counts.ravel()).pvalue > LEVEL


def test_a_gaussian_beam_stops_in_the_wall():
    along, depth = wall_coordinates(draw(hv.GaussianBeam(sigma=7.5)))
    beam = np.hypot(*np.random.default_rng(2).normal(0, 7.5, (2, 50_000)))
    assert stats.ks_2samp(along * RADIUS, beam[beam < RADIUS]).pvalue > LEVEL
    assert stats.kstest(depth + 0.5, "uniform").pvalue > LEVEL


def test_given_points_are_used():
    assert draw((1, 2, 3), 2).tolist() == [[1, 2, 3]] * 2
    assert set(draw([(1, 0, 0), (2, 0, 0)], 100)[:, 0]) == {1, 2}
    expected = np.random.default_rng(1).normal(size=(5, 3))
    np.testing.assert_array_equal(
        draw(lambda n, rng: rng.normal(size=(n, 3)), 5), expected
    )


def test_the_bhabha_probability_follows_from_the_material_crossed():
    rng = np.random.default_rng(3)
    starts = draw(None, 40_000)
    directions = stats.uniform_direction(3).rvs(len(starts), random_state=rng)
    # Sample each line at distances spread evenly in their logarithm.
    steps, span = 100, np.log(110 / 1e-4)
    lengths = np.zeros(len(starts))
    for step in range(steps):
        distance = 1e-4 * np.exp(span * (step + rng.random(len(starts))) / steps)
        along, depth = wall_coordinates(starts + distance[:, None] * directions)
        lengths += ((np.abs(depth) < 0.5) & (along > 0)) * distance * span / steps
    # C10 H8 O4 has 100 electrons in 192.17 g/mol, at 1.40 g/cm^3.
    electrons = 1.40e-3 / 192.17 * 100 * 6.022e23
    expected = electrons * lengths.mean() * mean_bhabha_cross_section()
    probability = hv.simulate_frames(MU3E, 0).bhabha_probability
    assert stats.sem(lengths) < 0.02 * lengths.mean()
    assert probability == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("positions", "error", "message"),
    [
        ((0, 0), ValueError, r"not shape \(2,\)"),
        (np.empty((0, 3)), ValueError, "not shape"),
        ((0, 0, np.nan), ValueError, "finite"),
        ("target", TypeError, "not this str"),
        (lambda n, rng: np.zeros((n + 1, 3)), ValueError, "must return n points"),
        (lambda n, rng: np.zeros((3, n)), ValueError, "not shape"),
    ],
)
def test_bad_positions_are_refused(positions, error, message):
    with pytest.raises(error, match=message):
        hv.simulate(MU3E, 5, positions=positions)


def test_a_detector_without_a_target_needs_positions():
    bare = MU3E.replace(target=None)
    with pytest.raises(ValueError, match=r"no target.*positions="):
        hv.simulate(bare, 5)
    assert hv.simulate_frames(bare, 5, positions=(0, 0, 0)).bhabha_probability == 0


def test_a_beam_needs_a_width():
    with pytest.raises(ValueError, match="sigma must be above zero"):
        hv.GaussianBeam(sigma=0)
