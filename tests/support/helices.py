"""Helices and toy vertices that share no code with the package.

A state is (x, y, z, phi, lam, k), and phi is never wrapped.
"""

from dataclasses import dataclass

import numpy as np

# The speed of light in m/ns turns tesla into MeV/mm.
BENDING = 0.299792458
ELECTRON_MASS = 0.51099895


def wrapped(angle):
    return np.angle(np.exp(1j * angle))


def turn_rate(k, *, bz, charge=1):
    return 0.0 if charge == 0 else -BENDING * bz * k


def moved(state, path, *, bz, charge=1):
    """The state after a 3D path: the radius vector, rotated about the centre."""
    x, y, z, phi, lam, k = state
    rate = turn_rate(k, bz=bz, charge=charge)
    velocity = np.cos(lam) * np.exp(1j * phi)
    if rate == 0:
        shift = velocity * path
    else:
        shift = velocity / (1j * rate) * np.expm1(1j * rate * path)
    x, y, z = x + shift.real, y + shift.imag, z + path * np.sin(lam)
    return np.array(np.broadcast_arrays(x, y, z, phi + rate * path, lam, k))


def on_plane(state, origin, gamma, path, *, bz, charge=1):
    """(u, z, phi, lam, k) where a track meets a plane, and the path to it.

    The plane holds ``origin``, from which u is measured; z is global. Newton's method
    finds the crossing nearest to the guess ``path``.
    """
    for _ in range(50):
        x, y, z, phi, lam, k = moved(state, path, bz=bz, charge=charge)
        local = complex(x - origin[0], y - origin[1]) * np.exp(-1j * gamma)
        step = local.imag / (np.cos(lam) * np.sin(phi - gamma))
        if abs(step) < 1e-9:
            # So short a step is straight to rounding.
            u = local.real - step * np.cos(lam) * np.cos(phi - gamma)
            phi -= step * turn_rate(k, bz=bz, charge=charge)
            return np.array([u, z - step * np.sin(lam), phi, lam, k]), path - step
        path -= step
    raise RuntimeError("the track does not meet the plane")


def numerical_jacobian(function, point, steps):
    """Central differences, a column for each element of ``point``."""
    point = np.asarray(point, dtype=float)
    shifts = np.diag(np.broadcast_to(steps, point.shape))
    return np.column_stack(
        [(function(point + h) - function(point - h)) / (2 * h.sum()) for h in shifts]
    )


def toy_covariance(rng, k, errors):
    """A covariance over (u, z, phi, lam, k): "A", "B", "C" or "correlated".

    "A" has errors on the angles alone, "B" adds the position and "C" adds k.
    """
    sigma = np.array([0.025, 0.025, 0.008, 0.006, 0.01 * abs(k)])
    sigma *= rng.uniform(0.7, 1.4, 5)
    if errors == "correlated":
        mixing = rng.normal(size=(5, 8))
        mixing *= (sigma / np.linalg.norm(mixing, axis=1))[:, None]
        return mixing @ mixing.T
    kept = {"A": [0, 0, 1, 1, 0], "B": [1, 1, 1, 1, 0], "C": [1, 1, 1, 1, 1]}[errors]
    return np.diag((sigma * kept) ** 2)


@dataclass(frozen=True)
class ToyVertex:
    """Measured tracks and their truth.

    ``columns`` holds x, y, z, phi, lam, k, gamma, covariance, charge and mass, a row
    a track, ready for ``zip_tracks(**columns)``. ``parameters`` holds each track's
    true (phi, lam, k) at the vertex, and ``paths`` its way from there to its plane.
    """

    columns: dict
    bz: float
    vertex: np.ndarray
    parameters: np.ndarray
    paths: np.ndarray

    @property
    def truth(self):
        """(x, y, z, phi_1, lam_1, k_1, ...)."""
        return np.concatenate([self.vertex, self.parameters.ravel()])

    def rows(self):
        """For each track, the keywords of ``HelixTrack``."""
        return [
            {name: column[index] for name, column in self.columns.items()}
            for index in range(len(self.paths))
        ]


def toy_vertex(
    rng,
    charges=(1, 1, -1),
    *,
    bz=-1.0,
    masses=ELECTRON_MASS,
    vertex=None,
    momenta=(20.0, 60.0),
    paths=(10.0, 30.0),
    errors="C",
    smear=True,
):
    """Tracks from one point, each measured on a tilted plane of its own.

    ``momenta`` and ``paths`` are ranges to draw from. Positive paths put the vertex
    behind the reference points, negative ones ahead. ``errors`` is a kind of
    `toy_covariance`, or a 5x5 matrix for all tracks, or one for each.
    """
    rng = np.random.default_rng(rng)
    charges = np.asarray(charges, dtype=float)
    count = len(charges)
    vertex = rng.uniform(-10, 10, 3) if vertex is None else np.array(vertex, float)
    k = np.where(charges == 0, 1, charges) / rng.uniform(*momenta, count)
    # Spread out in azimuth, so that even two tracks fix the vertex well.
    sector = rng.permutation(count) + rng.uniform(-0.25, 0.25, count)
    phi = wrapped(rng.uniform(-np.pi, np.pi) + 2 * np.pi * sector / (count + 1))
    parameters = np.column_stack([phi, rng.uniform(-0.9, 0.9, count), k])
    lengths = rng.uniform(*sorted(paths), count)
    if isinstance(errors, str):
        errors = [toy_covariance(rng, each, errors) for each in k]
    covariance = np.broadcast_to(errors, (count, 5, 5)).copy()

    rows = []
    for index, charge in enumerate(charges):
        start = [*vertex, *parameters[index]]
        state = moved(start, lengths[index], bz=bz, charge=charge)
        gamma = wrapped(state[3] + np.pi / 2 + rng.uniform(-0.6, 0.6))
        du, *others = _noise(rng, covariance[index]) * smear
        state += [du * np.cos(gamma), du * np.sin(gamma), *others]
        state[3] = wrapped(state[3])
        rows.append([*state, gamma])
    names = ("x", "y", "z", "phi", "lam", "k", "gamma")
    columns = dict(zip(names, np.array(rows).T.copy(), strict=True))
    columns["covariance"] = covariance
    columns["charge"] = charges
    columns["mass"] = np.broadcast_to(masses, count).astype(float)
    return ToyVertex(columns, bz, vertex, parameters, lengths)


def _noise(rng, covariance):
    noise = np.zeros(5)
    free = np.diag(covariance) > 0
    root = np.linalg.cholesky(covariance[np.ix_(free, free)])
    noise[free] = root @ rng.normal(size=free.sum())
    return noise
