import numpy as np
import pytest
from particle import Particle
from scipy import constants, integrate, stats

from hepvertex._simulation import kinematics

MUON = Particle.from_pdgid(13).mass
ELECTRON = Particle.from_pdgid(11).mass
EDGE = (MUON**2 + ELECTRON**2) / (2 * MUON)
THRESHOLD = 5.0
N = 100_000
# A correct generator fails each comparison of distributions once in 1,000 seeds.
LEVEL = 1e-3


def energy_of(momenta):
    return np.sqrt((momenta**2).sum(axis=-1) + ELECTRON**2)


def assert_isotropic(vectors):
    x, y, z = (vectors / np.linalg.norm(vectors, axis=1)[:, None]).T
    for flat in (x, y, z, np.arctan2(y, x) / np.pi):
        assert stats.kstest(flat, stats.uniform(-1, 2).cdf).pvalue > LEVEL


@pytest.fixture(scope="module")
def decays():
    return kinematics.three_body_momenta(N, np.random.default_rng(1))


@pytest.fixture(scope="module")
def pairs():
    return kinematics.bhabha_momenta(N, np.random.default_rng(2))


def test_three_body_decays_conserve_the_four_momentum(decays):
    np.testing.assert_allclose(decays.sum(axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(energy_of(decays).sum(axis=1), MUON, rtol=1e-8)


def dalitz_limits(s12):
    """The range of s23 at a given s12, from the energies in the rest frame of 1 + 2."""
    e2 = np.sqrt(s12) / 2
    e3 = (MUON**2 - s12 - ELECTRON**2) / (2 * np.sqrt(s12))
    p2, p3 = (np.sqrt(np.maximum(e**2 - ELECTRON**2, 0)) for e in (e2, e3))
    return (e2 + e3) ** 2 - (p2 + p3) ** 2, (e2 + e3) ** 2 - (p2 - p3) ** 2


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 0, 1)])
def test_the_dalitz_plot_is_flat(decays, order):
    first, second, third = np.moveaxis(decays[:, order], 1, 0)
    s12, s23 = (
        (energy_of(a) + energy_of(b)) ** 2 - ((a + b) ** 2).sum(axis=1)
        for a, b in [(first, second), (second, third)]
    )
    grid = np.linspace(4 * ELECTRON**2, (MUON - ELECTRON) ** 2, 20_001)
    low, high = dalitz_limits(grid)
    area = integrate.cumulative_trapezoid(high - low, grid, initial=0)
    low, high = dalitz_limits(s12)
    # These map the allowed region on the unit square, and keep areas in proportion.
    square = np.interp(s12, grid, area / area[-1]), (s23 - low) / (high - low)
    counts, *_ = np.histogram2d(*square, bins=20, range=[(0, 1), (0, 1)])
    assert counts.sum() == N
    assert stats.chisquare(counts.ravel()).pvalue > LEVEL


def test_daughters_and_decay_planes_are_isotropic(decays):
    for daughter in range(3):
        assert_isotropic(decays[:, daughter])
    assert_isotropic(np.cross(decays[:, 0], decays[:, 1]))


def test_michel_positrons_follow_the_closed_form():
    momenta = kinematics.michel_momenta(N, np.random.default_rng(3))
    x = energy_of(momenta) / EDGE
    # The integral of 2 x^2 (3 - 2 x). The electron's mass changes it by under 1e-3.
    assert stats.kstest(x, lambda x: x**3 * (2 - x)).pvalue > LEVEL
    assert 0.999 < x.max() <= 1
    assert_isotropic(momenta)


def bhabha_cross_section(energy, transfer):
    """dsigma/dT in mm^2/MeV, from the QED matrix element in Mandelstam variables."""
    m2 = ELECTRON**2
    s = 2 * m2 + 2 * ELECTRON * energy
    t = -2 * ELECTRON * transfer
    u = 4 * m2 - s - t
    squared = (
        ((s - 2 * m2) ** 2 + (u - 2 * m2) ** 2 + 4 * m2 * t) / t**2
        + ((t - 2 * m2) ** 2 + (u - 2 * m2) ** 2 + 4 * m2 * s) / s**2
        + 2 * (u - 2 * m2) * (u - 6 * m2) / (s * t)
    )
    hbar_c = constants.hbar * constants.c / constants.e * 1e-3
    by_t = 2 * np.pi * (constants.alpha * hbar_c) ** 2 * squared / (s * (s - 4 * m2))
    return 2 * ELECTRON * by_t


def bhabha_rate(energies, shares):
    """Integrate over the Michel spectrum, and over shares of the range of transfers."""

    def integrand(share, energy):
        span = energy - ELECTRON - THRESHOLD
        x = energy / EDGE
        michel = 2 * x**2 * (3 - 2 * x) / EDGE
        return michel * span * bhabha_cross_section(energy, THRESHOLD + share * span)

    return integrate.dblquad(integrand, *energies, *shares, epsabs=0, epsrel=1e-6)[0]


def test_the_mean_bhabha_cross_section_is_that_of_qed():
    expected = bhabha_rate((THRESHOLD + ELECTRON, EDGE), (0, 1))
    assert kinematics.mean_bhabha_cross_section() / expected == pytest.approx(1, 1e-3)


def test_bhabha_pairs_come_from_a_positron_and_an_electron_at_rest(pairs):
    incoming = pairs.sum(axis=1)
    np.testing.assert_allclose(
        energy_of(pairs).sum(axis=1), energy_of(incoming) + ELECTRON, rtol=1e-7
    )
    assert energy_of(pairs[:, 1]).min() - ELECTRON == pytest.approx(THRESHOLD, abs=1e-2)
    assert_isotropic(incoming)
    assert_isotropic(np.cross(pairs[:, 0], pairs[:, 1]))


def test_bhabha_pairs_follow_the_cross_section(pairs):
    energy = energy_of(pairs.sum(axis=1))
    transfer = energy_of(pairs[:, 1]) - ELECTRON
    share = (transfer - THRESHOLD) / (energy - ELECTRON - THRESHOLD)
    energies = [THRESHOLD + ELECTRON, 15, 25, 35, 45, EDGE]
    shares = [0, 0.05, 0.1, 0.2, 0.4, 0.7, 1]
    counts, *_ = np.histogram2d(energy, share, bins=[energies, shares])
    rates = np.array(
        [
            bhabha_rate(energies[i : i + 2], shares[j : j + 2])
            for i, j in np.ndindex(counts.shape)
        ]
    )
    assert stats.chisquare(counts.ravel(), N * rates / rates.sum()).pvalue > LEVEL
