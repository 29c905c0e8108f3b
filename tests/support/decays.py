"""Decay chains and photon conversions that share no code with the package.

A solenoid tracker measures each charged daughter once, with correlated errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from support.helices import ELECTRON_MASS, moved, wrapped

BZ = 2.0
LIGHT = 299.792458  # mm/ns
MUON, PION, PROTON = 105.6583755, 139.57039, 938.272089
K_SHORT, JPSI, B_ZERO = 497.611, 3096.9, 5279.72
LAMBDA, XI = 1115.683, 1321.71
BEAM_SPOT = np.diag([0.01, 0.01, 0.03]) ** 2


@dataclass(frozen=True)
class Particles:
    """One kind of particle at a point of its flight, a row an event."""

    position: np.ndarray
    momentum: np.ndarray
    mass: float
    charge: int
    path: np.ndarray | float = 0.0  # since it was made

    @property
    def p(self):
        return np.linalg.norm(self.momentum, axis=1)

    @property
    def state(self):
        """Rows of x, y, z, phi, lam and k."""
        px, py, pz = self.momentum.T
        angles = np.arctan2(py, px), np.arcsin(pz / self.p)
        return np.array([*self.position.T, *angles, (self.charge or 1) / self.p])

    @property
    def proper_time(self):
        return self.path * self.mass / (self.p * LIGHT)

    def flown(self, path):
        # A helix scales with 1 / k, so the one of k = 1 serves all rows.
        *_, phi, lam, k = self.state
        *shift, phi, lam, _ = moved(
            (0, 0, 0, phi, lam, 1), path * k, bz=BZ, charge=self.charge
        )
        position = self.position + (shift / k).T
        momentum = self.p[:, None] * _unit(phi, lam)
        return replace(self, position=position, momentum=momentum, path=path)

    def decayed(self, rng, first, second):
        """Two daughters, each given as (mass, charge), isotropic in the rest frame."""
        count, mass = len(self.p), self.mass
        energy = (mass**2 + first[0] ** 2 - second[0] ** 2) / (2 * mass)
        at_rest = np.sqrt(energy**2 - first[0] ** 2) * _unit(
            rng.uniform(-np.pi, np.pi, count), np.arcsin(rng.uniform(-1, 1, count))
        )
        along = np.sum(at_rest * self.momentum, axis=1)
        boost = (along / (np.hypot(self.p, mass) + mass) + energy) / mass
        momentum = at_rest + boost[:, None] * self.momentum
        return (
            Particles(self.position, momentum, *first),
            Particles(self.position, self.momentum - momentum, *second),
        )


def produced(rng, count, mass, charge, momenta):
    """Particles from the beam spot, with a momentum in the given range."""
    heading = _unit(rng.uniform(-np.pi, np.pi, count), rng.uniform(-0.8, 0.8, count))
    position = rng.multivariate_normal(np.zeros(3), BEAM_SPOT, count)
    momentum = rng.uniform(*momenta, (count, 1)) * heading
    return Particles(position, momentum, mass, charge)


def measured(rng, *daughters):
    """Columns for ``zip_tracks``, shaped (events, daughters), 20 to 60 mm downstream.

    The angles have 0.3 mrad, and the scattering in 1% of a radiation length.
    """
    parts = [_measured(rng, each) for each in daughters]
    return {name: np.stack([p[name] for p in parts], axis=1) for name in parts[0]}


def _measured(rng, particles):
    count = len(particles.p)
    x, y, z, phi, lam, k = particles.flown(rng.uniform(20, 60, count)).state
    gamma = wrapped(phi + np.pi / 2 + rng.uniform(-0.5, 0.5, count))
    angle = np.hypot(3e-4, 1.1 * k)
    pixel = np.full(count, 0.015)
    sigma = np.column_stack([pixel, pixel, angle / np.cos(lam), angle, 0.005 * abs(k)])
    correlation = np.identity(5)
    for i, j, value in [(0, 2, -0.6), (1, 3, -0.5), (2, 4, 0.3), (0, 4, -0.2)]:
        correlation[i, j] = correlation[j, i] = value
    du, dz, dphi, dlam, dk = (
        sigma * rng.multivariate_normal(np.zeros(5), correlation, count)
    ).T
    return {
        "x": x + du * np.cos(gamma),
        "y": y + du * np.sin(gamma),
        "z": z + dz,
        "phi": wrapped(phi + dphi),
        "lam": lam + dlam,
        "k": k + dk,
        "gamma": gamma,
        "covariance": correlation * sigma[:, :, None] * sigma[:, None],
        "charge": np.full(count, float(particles.charge)),
        "mass": np.full(count, particles.mass),
    }


@dataclass(frozen=True)
class Chain:
    """A parent decays to a neutral and to tracks; the neutral to two more tracks."""

    origin: np.ndarray
    parent: Particles  # where it decays
    neutral: Particles  # likewise
    prompt: dict
    displaced: dict


def b_decays(seed, count):
    """B0 -> J/psi K0S, with J/psi -> mu+ mu- and K0S -> pi+ pi-."""
    rng = np.random.default_rng(seed)
    born = produced(rng, count, B_ZERO, 0, (15e3, 40e3))
    parent = born.flown(rng.exponential(0.455 * born.p / B_ZERO))
    jpsi, kaon = parent.decayed(rng, (JPSI, 0), (K_SHORT, 0))
    kaon = kaon.flown(rng.exponential(26.8 * kaon.p / K_SHORT))
    muons = jpsi.decayed(rng, (MUON, 1), (MUON, -1))
    pions = kaon.decayed(rng, (PION, 1), (PION, -1))
    return Chain(
        born.position, parent, kaon, measured(rng, *muons), measured(rng, *pions)
    )


def cascades(seed, count):
    """Xi- -> Lambda pi-, with Lambda -> p pi-. The Xi- turns by some 30 mrad."""
    rng = np.random.default_rng(seed)
    born = produced(rng, count, XI, -1, (2e3, 5e3))
    parent = born.flown(20 + rng.exponential(49.1 * born.p / XI))
    baryon, pion = parent.decayed(rng, (LAMBDA, 0), (PION, -1))
    baryon = baryon.flown(rng.exponential(78.9 * baryon.p / LAMBDA))
    pair = baryon.decayed(rng, (PROTON, 1), (PION, -1))
    return Chain(
        born.position, parent, baryon, measured(rng, pion), measured(rng, *pair)
    )


def conversions(seed, count, *, energies=(200.0, 5000.0), opening=1.0):
    """Photons where they convert, 30 to 300 mm out, and the pairs' columns.

    The energy is shared as by Bethe and Heitler, with 10% or more for each lepton. Its
    transverse momentum t follows t / (m^2 + t^2)^2 up to 10 m, times ``opening``.
    """
    rng = np.random.default_rng(seed)
    photon = produced(rng, count, 0.0, 0, energies).flown(rng.uniform(30, 300, count))
    shares = np.linspace(0.1, 0.9, 801)
    density = 1 - 4 / 3 * shares * (1 - shares)
    share = rng.choice(shares, (count, 1), p=density / density.sum())
    quantile = rng.uniform(0, 100 / 101, (count, 1))
    kick = np.cross(photon.momentum, rng.normal(size=(count, 3)))
    kick /= np.linalg.norm(kick, axis=1, keepdims=True)
    kick *= opening * ELECTRON_MASS * np.sqrt(quantile / (1 - quantile))
    positron = share * photon.momentum + kick
    return photon, measured(
        rng,
        Particles(photon.position, positron, ELECTRON_MASS, 1),
        Particles(photon.position, photon.momentum - positron, ELECTRON_MASS, -1),
    )


def _unit(phi, lam):
    return np.column_stack(
        [np.cos(lam) * np.cos(phi), np.cos(lam) * np.sin(phi), np.sin(lam)]
    )
