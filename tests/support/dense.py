"""A plain dense least-squares fit of the paper's chi2, to hold the package against.

The parameters are (x, y, z, phi_1, lam_1, k_1, ...) at the vertex. Each track is
carried forward to its plane, and all derivatives are numerical. With residuals r,
Jacobian J and measurement covariance V, a Gauss-Newton step d solves

    | V   J | | m |   | r |
    | J'  0 | | d | = | 0 |,

and chi2 = m' V m. V is never inverted, so a row of zeros is an equality constraint.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag
from support.helices import numerical_jacobian, on_plane, turn_rate, wrapped


@dataclass(frozen=True)
class DenseFit:
    parameters: np.ndarray
    covariance: np.ndarray
    chi2: float
    track_chi2: np.ndarray
    ndf: int
    paths: np.ndarray  # From the vertex to each track's plane.

    @property
    def vertex(self):
        return self.parameters[:3]

    @property
    def tracks(self):
        """A row of (phi, lam, k) for each track."""
        return self.parameters[3:].reshape(-1, 3)

    @property
    def errors(self):
        return np.sqrt(np.clip(np.diag(self.covariance), 0, None))


def fit_toy(toy, **options):
    """Fit a `ToyVertex`, starting from its truth."""
    return dense_fit(
        toy.columns, bz=toy.bz, start=toy.vertex, paths=toy.paths, **options
    )


def dense_fit(columns, *, bz, start, paths=None, covariance=None, conditions=()):
    """Fit one vertex, refitting every track. Raises if it does not converge.

    ``columns`` maps x, y, z, phi, lam, k and, unless it is passed apart, covariance to
    arrays with a row a track; gamma (phi + pi/2) and charge are optional. ``start`` is
    a guess at the vertex, and ``paths`` at the way from it to each track's plane, by
    default less than half a turn. ``conditions`` are pairs (function, covariance): the
    function of all parameters is measured to be zero with that covariance, which may
    itself be zero.
    """
    names = ("x", "y", "z", "phi", "lam", "k")
    states = np.column_stack([np.asarray(columns[name], float) for name in names])
    count = len(states)
    gammas = np.asarray(columns.get("gamma", states[:, 3] + np.pi / 2), float)
    charges = np.asarray(columns.get("charge", np.ones(count)))
    covariance = columns["covariance"] if covariance is None else covariance
    blocks = list(np.broadcast_to(np.asarray(covariance, float), (count, 5, 5)))
    noise = block_diag(*blocks, *(np.atleast_2d(block) for _, block in conditions))

    rates = np.array(
        [
            turn_rate(k, bz=bz, charge=q)
            for k, q in zip(states[:, 5], charges, strict=True)
        ]
    )
    if paths is None:
        paths = [_path_from(start, *each) for each in zip(states, rates, strict=True)]
    paths = np.array(paths, dtype=float)
    at_vertex = states[:, 3:].copy()
    at_vertex[:, 0] -= rates * paths
    parameters = np.concatenate([start, at_vertex.ravel()])
    steps = np.concatenate(
        [[1e-3] * 3, *([1e-5, 1e-5, 1e-4 * k] for k in states[:, 5])]
    )

    def predict(track, state):
        origin, gamma, charge = states[track], gammas[track], charges[track]
        return on_plane(state, origin, gamma, paths[track], bz=bz, charge=charge)

    def misfit(track, state):
        difference = predict(track, state)[0] - [0, *states[track, 2:]]
        difference[2] = wrapped(difference[2])
        return difference

    # A natural size for each measurement; the solution does not depend on it.
    sizes = np.sqrt(np.diag(noise))
    usual = np.concatenate(
        [[0.01, 0.01, 1e-3, 1e-3, 1e-3 * abs(k)] for k in states[:, 5]]
    )
    usual = np.pad(usual, (0, len(noise) - 5 * count), constant_values=0.01)
    sizes = np.where(sizes > 0, sizes, usual)
    noise = noise / np.outer(sizes, sizes)

    for _ in range(200):
        residuals, rows = [], []
        for track in range(count):
            own = [0, 1, 2, *range(3 + 3 * track, 6 + 3 * track)]
            paths[track] = predict(track, parameters[own])[1]
            function = partial(misfit, track)
            residuals.append(-function(parameters[own]))
            rows.append(np.zeros((5, len(parameters))))
            rows[-1][:, own] = numerical_jacobian(function, parameters[own], steps[own])
        for function, _ in conditions:
            residuals.append(-np.atleast_1d(function(parameters)))
            rows.append(numerical_jacobian(function, parameters, steps))
        jacobian = np.vstack(rows) / sizes[:, None]
        multipliers, step, fitted_covariance = _solve(
            noise, jacobian, np.concatenate(residuals) / sizes
        )
        parameters = parameters + step
        if np.abs(jacobian @ step).max() < 1e-6:
            break
    else:
        raise RuntimeError("the dense fit did not converge")

    parameters[3::3] = wrapped(parameters[3::3])
    shares = multipliers * (noise @ multipliers)
    return DenseFit(
        parameters=parameters,
        covariance=fitted_covariance,
        chi2=shares.sum(),
        track_chi2=shares[: 5 * count].reshape(count, 5).sum(axis=1),
        ndf=len(noise) - len(parameters),
        paths=paths,
    )


def _solve(noise, jacobian, residuals):
    """The multipliers, the step and the parameters' covariance."""
    rows, columns = jacobian.shape
    scale = 1 / np.linalg.norm(jacobian, axis=0)
    scaled = jacobian * scale
    system = np.block([[noise, scaled], [scaled.T, np.zeros((columns, columns))]])
    inverse = np.linalg.inv(system)
    solution = inverse[:, :rows] @ residuals
    covariance = -inverse[rows:, rows:] * np.outer(scale, scale)
    return solution[:rows], solution[rows:] * scale, covariance


def _path_from(point, state, rate):
    """The path to a track's reference point from its closest approach in xy."""
    x, y, _, phi, lam, _ = state
    offset = complex(point[0] - x, point[1] - y) * np.exp(-1j * phi) / np.cos(lam)
    return -offset.real if rate == 0 else -np.angle(1 + 1j * rate * offset) / rate
