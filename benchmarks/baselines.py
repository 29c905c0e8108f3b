"""The fits that a physicist would write with NumPy, and with iminuit.

Both have an easier job than hepvertex. They are given the errors and start at the true
vertex; they linearise at the measured tracks, and return the position alone.
"""

import awkward as ak
import numpy as np
from common import DETECTOR, FITTER, decays, interleaved, print_table
from export import as_table

BENDING = 0.299792458  # MeV / (T mm)
ITERATIONS = 3


def misses(table, vertex):
    """Each track's miss along its two normals, those normals, and the miss's weight."""
    x, y, z, phi, lam, k, gamma = np.moveaxis(table[..., :7], -1, 0)
    cos_lam, sin_lam, rate = np.cos(lam), np.sin(lam), -BENDING * DETECTOR.bz * k
    # Points and directions in xy are complex.
    spoke = cos_lam * np.exp(1j * phi) / (1j * rate)
    offset = (vertex[..., 0] + 1j * vertex[..., 1])[..., None] - (x + 1j * y - spoke)
    turn = np.angle(offset / spoke)
    path, heading = turn / rate, np.exp(1j * (phi + turn))
    chord = spoke * np.expm1(1j * turn)

    def project(xy, dz):
        local = xy / heading
        return np.stack([local.imag, cos_lam * dz - sin_lam * local.real], axis=-1)

    miss = project(spoke + chord - offset, z + path * sin_lam - vertex[..., 2, None])
    normals = np.stack([project(1, 0), project(1j, 0), project(0, 1)], axis=-1)
    by_parameter = [
        project(np.exp(1j * gamma), 0),
        normals[..., 2],
        project(1j * chord, 0),
        project(-np.tan(lam) * chord, path * cos_lam),
        project((path * cos_lam * heading - chord) / k, 0),
    ]
    jacobian = np.stack(by_parameter, axis=-1)
    covariance = (jacobian * table[..., None, 9:]) @ jacobian.swapaxes(-1, -2)
    return miss, normals, np.linalg.inv(covariance)


def numpy_fit(table, start):
    vertex = start.copy()
    for _ in range(ITERATIONS):
        miss, normals, weight = misses(table, vertex)
        weighted = normals.swapaxes(-1, -2) @ weight
        information = (weighted @ normals).sum(axis=1)
        gradient = (weighted @ miss[..., None]).sum(axis=1)
        vertex += np.linalg.solve(information, gradient)[..., 0]
    return vertex


def iminuit_fit(table, start):
    from iminuit import Minuit

    def fit_one(tracks, point):
        def chi2(vertex):
            miss, _, weight = misses(tracks, vertex)
            return np.einsum("ti,tij,tj", miss, weight, miss)

        minuit = Minuit(chi2, point)
        minuit.errors, minuit.strategy = 0.3, 0
        return minuit.migrad().values

    return np.array([fit_one(*each) for each in zip(table, start, strict=True)])


def _points(positions):
    return np.column_stack([ak.to_numpy(positions[axis]) for axis in "xyz"])


def baselines():
    """Beside a batched NumPy fit, and an iminuit fit of each vertex."""
    events = decays(100_000)
    table, start = as_table(events.tracks, DETECTOR), _points(events.truth)
    exact = FITTER.fit(events.tracks, start=events.truth.position)
    minimum, covariance = _points(exact.position), ak.to_numpy(exact.covariance)
    calls = {
        "hepvertex": lambda: _points(FITTER.fit(events.tracks).position),
        "NumPy, batched": lambda: numpy_fit(table[:20_000], start[:20_000]),
        "iminuit": lambda: iminuit_fit(table[:200], start[:200]),
    }
    seconds, rows = interleaved(calls, 5), []
    for name, call in calls.items():
        found = call()
        miss = (found - minimum[: len(found)])[..., None]
        squares = miss.mT @ np.linalg.solve(covariance[: len(found)], miss)
        micro = 1e6 * seconds[name] / len(found)
        ratio = micro / rows[0][1] if rows else 1
        rows.append([name, micro, ratio, f"{1 - np.mean(squares <= 1):.2%}"])
    print_table(["Fitter", "µs", "Ratio", "Over one sigma from the minimum"], rows)
